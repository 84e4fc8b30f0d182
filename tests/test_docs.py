"""The examples in the README, the docs and examples/ run."""

import json
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from shared_files import ROOT
from v2g_cli.app import app
from v2g_env import Scenario
from v2g_training.learning.recipe import load_recipe

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_each_pages_python_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("prices.csv").write_text("time,EUR/MWh\n" + "".join(f"2024-01-13 {h}:00,{40 + h}\n" for h in range(24)))
    Path("pv.csv").write_text("time,kW\n" + "".join(f"2024-01-13 {h}:00,{h % 5}\n" for h in range(24)))
    Path("log.csv").write_text("start,end,kWh\n2024-01-13 08:00,2024-01-13 12:30,7.5\n")
    Path("page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    runpy.run_path("page.py", run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


def test_command_lines_parse():
    commands = typer.main.get_command(app).commands
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    lines += [line for command in commands.values() for line in command.help.splitlines()]
    called = [shlex.split(line, comments=True)[1:] for line in lines if line.strip().startswith("v2g ")]
    for name, *arguments in called:
        commands[name].make_context(name, arguments)
    assert {name for name, *_ in called} == set(commands)


def test_the_files_shown_are_valid(tmp_path):
    assert Scenario.from_dict(json.loads(blocks(ROOT / "docs/model.md", "json")[0])).name == "demo"
    (tmp_path / "recipe.toml").write_text(blocks(ROOT / "docs/learning.md", "toml")[0])
    assert load_recipe(tmp_path / "recipe.toml").shaping == "cheap"


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("train_an_agent", "cost after 700 steps"),
        ("compare_with_the_optimum", "0.00% above the optimum"),
        ("audit_a_mechanism", "vcg: a liar gains up to 0.00"),
    ],
)
def test_each_example_runs_and_prints_its_result(script, printed, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, "700"])
    runpy.run_path(str(ROOT / f"examples/{script}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out


def test_each_shared_flag_is_in_every_command_that_the_table_does_not_except():
    commands = typer.main.get_command(app).commands
    table = (ROOT / "docs/commands.md").read_text(encoding="utf-8").split("## Shared flags")[1].split("##")[0]
    rows = [line.split("|") for line in table.splitlines() if line.startswith("| `--")]
    assert len(rows) > 10
    for _, flags, _, excepted, _ in rows:
        for flag in re.findall("`(.*?)`", flags):
            lacking = {name for name, command in commands.items() if all(flag not in p.opts for p in command.params)}
            assert lacking == set(re.findall("`(.*?)`", excepted)), flag


def test_the_small_install_needs_no_other_package():
    absent = [
        "torch",
        "cvxpy",
        "pandas",
        "matplotlib",
        "pettingzoo",
        "scipy",
        "filelock",
        "stable_baselines3",
        "typer",
        "PIL",
    ]
    code = f"""
import sys
sys.modules.update(dict.fromkeys({absent}))
import gymnasium, v2g_baselines as baselines, v2g_env
env = baselines.RecordRegret(baselines.ShapeReward(gymnasium.make("V2GStation-v0", step_minutes=720), "cheap"))
env.reset(seed=0)
v2g_env.rollout(baselines.make_policy("mpc"), env.unwrapped.scenario)
print(env.step(env.action_space.sample())[4]["regret"] >= 0)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "True"
