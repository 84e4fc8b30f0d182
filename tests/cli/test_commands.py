import csv
import re
import subprocess
import sys
from pathlib import Path

import minari
import numpy as np
import pytest

from days import random_day, small_day
from shared_files import shared
from v2g_baselines import solve
from v2g_env import load_scenarios, sample_days, save_scenarios

COMMANDS = ["train", "compare", "solve", "vcg", "audit", "sample", "import", "dataset", "reproduce"]


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_help_is_light():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "v2g_cli", "--help"], capture_output=True, text=True
    )
    assert all(command in run.stdout for command in COMMANDS)
    assert not re.search(r"\| +(torch|cvxpy|numba)\b", run.stderr)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples(v2g, command):
    assert f"v2g {command} " in v2g(f"{command} --help").out.partition("Examples:")[2]


def test_sample_solve_and_vcg(v2g):
    v2g("sample --days 3 --bus-kw 10 --seed 4 --out days.jsonl")
    days = load_scenarios("days.jsonl")
    assert days == sample_days(3, bus_kw=10, seed=4)
    assert [r["cost"] for r in v2g("solve days.jsonl --json").json] == pytest.approx([solve(d).cost for d in days])
    assert v2g("solve paper --seed 4 --json").json["name"] == days[0].name
    assert "160.3435" in v2g("solve jan17-congested --plot a.png").out and Path("a.png").exists()
    assert v2g("solve days.jsonl --index 1 --method admm --json").json["raw_overload_kw"] >= 0
    assert v2g("vcg jan17-full-battery --json").json["payments"][0] == pytest.approx(-129.5, abs=1)
    assert "Not every solve was proved" in v2g("vcg jan17-congested --method admm").out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve missing.json", "no such file"),
        ("solve cut.json", "cut off"),
        ("solve jan17-regular --plot cut.json", "exists"),
        ("solve jan17-regular --plot a.txt", "file ending"),
        ("solve jan17-regular --index 4", "--index is 4"),
        ("sample --out cut.json", "--force"),
        ("sample --n-evs 9999 --out x.json", "5,000"),
        ("compare --policies lff", "Did you mean 'llf'"),
        ("compare --policies no_module:act", "cannot import"),
        ("compare --policies math:sqrt --days 2", "policy math:sqrt"),
        ("compare --policies llf --out .", "not empty"),
        ("compare --scenarios jan17-regular --bus-kw 3", "cannot be given"),
        ("audit --mechanism vcg-nothing", "unknown policy"),
        ("train --out run --resume", "no run to resume"),
        ("train --out run --algo dqn", "unknown recipe"),
        ("train --out run --mechanism none", "--task reporting"),
        ("import --out x.jsonl", "--prices"),
        ("import --prices prices.csv --out x.jsonl", "--price-unit"),
        ("dataset --id ../x", "must look like"),
        ("reproduce waer", "Did you mean 'wear'"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(v2g, line, cause):
    Path("cut.json").write_text('{"format": 1')
    Path("prices.csv").write_text("time,price\n2024-01-13 10:00,25")
    assert cause in v2g(line, code=2).err
    assert sorted(path.name for path in Path().iterdir()) == ["cut.json", "prices.csv"]


def test_compare_keeps_going_after_a_failed_day_and_keeps_names_as_text(v2g):
    name = "=1+1 <script>x</script> [/bold] $\\frac{"
    save_scenarios([small_day(name=name), small_day({}, {}, name="two"), small_day(bus_kw=2)], "days.json")
    Path("one_car.py").write_text("def idle(observation):\n    return [0, 0]\n")
    run = v2g("compare --policies llf,oracle,one_car:idle --scenarios days.json --out out --json", code=1)
    assert "day 1 two failed" in run.err and [failure["day"] for failure in run.json["failures"]] == [1]
    _, oracle, idle, optimum = run.json["summary"]
    assert (idle["cost"], idle["shortfall_kwh"], idle["days"], oracle["excess_percent"]) == (200, 10, 2, 0)
    assert idle["excess_percent"] == pytest.approx(100 * (200 / optimum["cost"] - 1))
    assert rows("out/days.csv")[0]["name"] == "'" + name
    page = Path("out/report.html").read_text()
    assert "&lt;script&gt;" in page and "<script" not in page and "Failed days" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert "[/bold]" in v2g("solve days.json").out


def test_audit_of_a_users_mechanism(v2g):
    save_scenarios([small_day({}, {"delay_weight": 1})], "day.json")
    Path("free_rules.py").write_text("import v2g_baselines\nFREE = v2g_baselines.make_mechanism('none')\n")
    found = v2g("audit --mechanism free_rules:FREE --scenarios day.json --json").json
    assert found["max_gain"] == max(float(row["gain"]) for row in rows("runs/audit-1/lies.csv")) > 0
    assert Path("runs/audit-1/report.html").read_text().count("<img") == 2


@pytest.mark.parametrize("days", ["--days 3 --bus-kw 10", "--scenarios days.json"])
def test_a_dataset_loads_and_replays(v2g, monkeypatch, days):
    save_scenarios([random_day(seed) for seed in range(3)], "days.json")
    v2g(f"dataset {days} --out data")
    monkeypatch.setenv("MINARI_DATASETS_PATH", "data")
    dataset = minari.load_dataset("v2g/station-v0")
    env = dataset.recover_environment()
    assert dataset.total_episodes == 3
    for episode, stored in zip(dataset, dataset.storage.get_episode_metadata(range(3)), strict=True):
        first, _ = env.reset(seed=stored.get("seed"), options=stored.get("options"))
        observations, rewards, *_ = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal([first, *observations], episode.observations)
        np.testing.assert_array_equal(rewards, episode.rewards)
        assert -sum(rewards) == pytest.approx(solve(env.unwrapped.scenario).cost, rel=1e-5, abs=1e-5)


def test_from_the_real_samples_to_a_comparison(v2g):
    prices, log = (
        shared("samples/prices/caiso_PRC_LMP_DAM_2019-11.csv"),
        shared("samples/sessions/acn_caltech_2020.json"),
    )
    assert "choose --zone from" in v2g(f"import --prices {prices} --out days.jsonl", code=2).err
    run = v2g(f"import --prices {prices} --zone NP15SLAK_5_N001 --sessions {log} --out days.jsonl --compare llf")
    assert all(text in run.out for text in ("293 of 293", "in turn", "capacity is 40 kWh", "above the optimum"))
    days = load_scenarios("days.jsonl")
    assert len({day.n_evs for day in days}) > 3
    v2g("compare --scenarios days.jsonl --policies llf --out test")
    assert {row["name"] for row in rows("test/days.csv")} == {day.name for day in days[-round(len(days) / 5) :]}


def test_reproduce(v2g):
    claims = v2g("reproduce --days 2 --out paper --json").json["claims"]
    figures = {int(re.match(r"figure-(\d+)", path.name)[1]) for path in Path("paper").glob("figure-*.png")}
    assert figures == set(range(1, 11)) and len(rows("paper/published.csv")) == len(claims)
    study = v2g("reproduce schedules --values study --json").json["claims"]
    delays = [next(c for c in found if c["published"] == "24 min") for found in (claims, study)]
    assert [(claim["ours"]["value"], claim["agrees"]) for claim in delays] == [(30, False), (24, True)]
    assert "30.00 min" in Path("paper/report.html").read_text()
