import shutil
from pathlib import Path

import minari
import numpy as np
import pytest

from days import random_day
from shared_files import STORED
from v2g_baselines import solve
from v2g_env import save_scenarios


@pytest.mark.parametrize("days", ["--days 3 --bus-kw 10", "--scenarios days.json"])
def test_a_dataset_loads_and_replays(v2g, monkeypatch, days):
    save_scenarios([random_day(seed) for seed in range(3)], "days.json")
    v2g(f"dataset {days} --out data")
    monkeypatch.setenv("MINARI_DATASETS_PATH", "data")
    dataset = minari.load_dataset("v2g/station-v0")
    env = dataset.recover_environment()
    assert dataset.total_episodes == 3
    assert env.spec.max_episode_steps > max(map(len, dataset))  # d3rlpy needs a limit, and none may be reached.
    for episode, stored in zip(dataset, dataset.storage.get_episode_metadata(range(3)), strict=True):
        first, _ = env.reset(seed=stored.get("seed"), options=stored.get("options"))
        observations, rewards, *_ = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal([first, *observations], episode.observations)
        np.testing.assert_array_equal(rewards, episode.rewards)
        assert -sum(rewards) == pytest.approx(solve(env.unwrapped.scenario).cost, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("policy", "flag", "env_id"),
    [
        ("bidder:ZEROS", "", "V2GDispatch-v0"),
        ("bidder:ZEROS", "--env V2GStation-v0", "V2GStation-v0"),
        ("oracle", "--env V2GDispatch-v0", "V2GDispatch-v0"),
        ("oracle", "--env V2GDispatch-v1", "V2GDispatch-v1"),
        ("pace", "", "V2GDispatch-v1"),
    ],
)
def test_any_policy_is_recorded_in_either_environment_at_its_own_cost(v2g, monkeypatch, policy, flag, env_id):
    Path("bidder.py").write_text(
        "import v2g_env\nZEROS = v2g_env.WrappedPolicy(lambda _: [0] * 6, env_id='V2GDispatch-v0')"
    )
    days = "--days 2 --scenarios days.json"
    v2g("sample --days 2 --n-evs 3 --bus-kw 5 --step-minutes 60 --out days.json")
    written = v2g(f"dataset {days} --policy {policy} {flag} --out data --json").json
    monkeypatch.setenv("MINARI_DATASETS_PATH", "data")
    dataset = minari.load_dataset("v2g/station-v0")
    env = dataset.recover_environment()
    assert env.spec.id == env_id
    env.reset(options={"scenario": 1})
    assert [env.step(action)[1] for action in dataset[1].actions] == pytest.approx(dataset[1].rewards)
    scored = v2g(f"compare {days} --policies {policy} --json").json["summary"][0]
    assert written["mean_cost"] == pytest.approx(scored["cost"], rel=1e-5)


def test_a_run_is_recorded_as_it_was_trained_whatever_the_flag_says(v2g):
    shutil.copytree(STORED / "run-1-sac", "run")
    line = "dataset --policy run --days 3 --n-evs 2 --bus-kw 5 --step-minutes 120 --json"
    assert v2g(f"{line} --early-departure").json["mean_cost"] == v2g(line).json["mean_cost"]
