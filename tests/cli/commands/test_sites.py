"""The commands on a file of sites."""

from pathlib import Path

import minari
import pytest

from days import small_day
from sites import random_site
from v2g_baselines import solve
from v2g_env import save_scenarios

DAYS = [random_site(seed, 3, 8, every_field=True).replace(solar_kw=3) for seed in (3, 5)]


@pytest.fixture(autouse=True)
def _sites(v2g):
    save_scenarios([*DAYS, small_day()], "sites.jsonl")


def test_solve_vcg_and_compare_show_the_bill(v2g):
    assert "without cars" in v2g("solve sites.jsonl --index 0 --plot site.png").out
    assert "%" in v2g("solve sites.jsonl").out.partition("with cars")[2]
    assert v2g("vcg sites.jsonl --index 1 --json").json["cost"] == pytest.approx(solve(DAYS[1]).cost)
    assert "without cars" in v2g("compare --policies oracle --scenarios sites.jsonl --out out").out
    assert "peak (kW)" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("flag", ["", "--env V2GDispatch-v0", "--env V2GDispatch-v1"])
def test_a_dataset_of_sites_costs_the_optimum_and_replays(v2g, flag, monkeypatch):
    written = v2g(f"dataset --scenarios sites.jsonl --out data {flag} --json").json
    assert written["mean_cost"] == pytest.approx(sum(solve(day).cost for day in [*DAYS, small_day()]) / 3, rel=1e-4)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("data").resolve()))
    dataset = minari.load_dataset("v2g/station-v0")
    env = dataset.recover_environment()
    assert (env.reset(options={"scenario": 0})[0] == dataset[0].observations[0]).all()


def test_recipes_train_on_sites_and_an_agent_of_the_station_is_refused(v2g):
    v2g("train --algo dagger --steps 100 --checkpoint-every 100 --scenarios sites.jsonl --out imitator")
    v2g("train --algo ppo --steps 2000 --scenarios sites.jsonl --out run")
    assert v2g("compare --policies run,imitator --scenarios sites.jsonl --json").json["summary"][0]["days"] == 3
    assert "cannot see all of" in v2g("compare --policies pretrained --scenarios sites.jsonl", code=2).err
    assert "V2GSite-v0" in v2g("dataset --scenarios sites.jsonl --env V2GStation-v0", code=2).err
