"""What the commands tell a planner of its days."""

import sys
from pathlib import Path

import pytest

from days import small_day
from v2g_env import Context, save_scenarios

LISTENER = """
import v2g_env

TOLD = set()

class Idle(v2g_env.Planner):
    def begin(self, context):
        TOLD.add(context)

    def plan(self, known):
        return [0.0] * (2 * len(known.present))
"""
DATED = [small_day(name=f"2024-03-0{date}") for date in range(1, 6)]


@pytest.mark.parametrize(
    "command",
    [
        "compare --policies listener:Idle",
        "dataset --policy listener:Idle",
        "audit --mechanism energy-listener:Idle --drivers 1 --pairs 0 --rounds 0 --quick",
    ],
)
@pytest.mark.parametrize(
    ("days", "context"),
    [
        ("--preset congested --step-minutes 240", Context("congested", options={"step_minutes": 240})),
        ("--scenarios dated.json --split test", Context(examples=DATED[:4])),
        ("--scenarios dated.json --split train", Context()),
        ("--scenarios undated.json", Context()),
        ("--scenarios undated.json --split test", Context(examples=[small_day()])),
    ],
)
def test_a_planner_is_told_the_source_and_never_a_day_that_it_plays(v2g, command, days, context):
    Path("listener.py").write_text(LISTENER)
    save_scenarios(DATED, "dated.json")
    save_scenarios([small_day(), small_day(bus_kw=2)], "undated.json")
    v2g(f"{command} {days} --days 1 --out out")
    told = sys.modules.pop("listener").TOLD
    assert told == {context}


def test_a_result_says_if_the_hedged_mpc_had_nothing_to_learn_from(v2g):
    save_scenarios(DATED, "dated.json")
    line = "compare --policies mpc-hedged --scenarios dated.json --days 1 --explain 0 --json"
    assert "no example days" in v2g(f"{line} --split all").json["about"]
    assert "no example days" not in v2g(line).json["about"]


def test_a_policy_that_lacks_a_preset_warns_once_and_plainly(v2g):
    save_scenarios(DATED, "dated.json")
    run = v2g("compare --policies mpc-sampled --scenarios dated.json --split all --out out")
    assert run.err.count("warning: mpc-sampled does not know its days' preset") == 1
