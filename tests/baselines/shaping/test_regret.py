import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from days import random_day, small_day
from v2g_baselines import RecordRegret, ShapeReward, make_policy, solve
from v2g_env import StationEnv, StationVectorEnv, sample_days

KEYS = ("episode_cost", "optimum", "lower_bound", "regret")


def test_the_last_info_has_the_true_regret_whatever_the_rewards():
    station = gymnasium.make("V2GStation-v0", scenarios=[small_day()])
    env = copy.deepcopy(RecordRegret(gymnasium.wrappers.NormalizeReward(ShapeReward(station, "cheap"))))
    best = solve(small_day()).cost
    for _ in range(2):
        env.reset()
        *earlier, last = (env.step(np.zeros(2, np.float32))[4] for _ in range(4))
        assert [last[key] for key in KEYS] == pytest.approx([200, best, best, 200 - best])
        assert not any(key in info for key in KEYS for info in earlier)


def test_an_episode_that_beats_an_unfinished_solve_is_its_own_yardstick():
    (day,) = sample_days(1, n_evs=8, bus_kw=16)
    env = RecordRegret(StationEnv(scenarios=[day]), time_limit=0)
    env.reset()
    policy = make_policy("mpc")
    last = [env.step(policy.plan(env.unwrapped.known()))[4] for _ in range(day.n_steps)][-1]
    assert last["regret"] == 0 and last["lower_bound"] < last["optimum"] == last["episode_cost"]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_batch_records_what_single_copies_do(mode):
    days = [random_day(seed, 3, 6) for seed in range(6)]
    native = RecordRegret(StationVectorEnv(3, scenarios=days, autoreset_mode=mode))
    sync = SyncVectorEnv([lambda: RecordRegret(StationEnv(scenarios=days))] * 3, autoreset_mode=mode)
    native.reset(seed=1)
    sync.reset(seed=1)
    episodes = 0
    for actions in np.random.default_rng(0).uniform(-1, 1, (30, *native.action_space.shape)):
        ours, theirs = (info.get("final_info", info) for *_, info in (native.step(actions), sync.step(actions)))
        episodes += np.sum(ours.get("_regret", 0))
        for key in KEYS:
            assert ours.get(key, 0) == pytest.approx(theirs.get(key, 0), abs=1e-9)
    assert episodes > 10
