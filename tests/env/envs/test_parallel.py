import warnings

import gymnasium
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from v2g_env import StationEnv, StationParallelEnv, evaluate, parse_observation


@pytest.mark.parametrize("rewards", ["team", "per_car"])
def test_the_checkers_pass_and_rewards_sum_to_the_costs(rewards):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(StationParallelEnv(rewards, preset="workplace", n_evs=4), num_cycles=200)
        parallel_seed_test(lambda: StationParallelEnv(rewards))
    env = StationParallelEnv(rewards)
    totals = np.zeros(5)
    views, _ = env.reset(seed=0)
    assert parse_observation(views["place_3"]).soc_kwh[0] == pytest.approx(env.env.scenario.evs[3].initial_soc_kwh)
    while env.agents:
        totals += list(env.step({agent: [0.3 * n - 0.1, n % 2] for n, agent in enumerate(env.agents)})[1].values())
    costs = evaluate(env.env.scenario, env.env.schedule())
    assert -totals == pytest.approx([costs.total] * 5 if rewards == "team" else costs.driver + costs.energy)


def test_a_wrappers_truncation_info_and_close_get_through():
    class Closing(gymnasium.Wrapper):
        closed = False

        def close(self):
            self.closed = True

    inner = Closing(gymnasium.wrappers.RecordEpisodeStatistics(gymnasium.wrappers.TimeLimit(StationEnv(), 1)))
    env = StationParallelEnv(env=inner)
    env.reset(seed=0)
    _, _, terminated, truncated, infos = env.step(dict.fromkeys(env.agents, (1, 0)))
    assert all(truncated.values()) and not any(terminated.values()) and not env.agents
    assert infos["place_1"]["episode"]["l"] == 1
    env.close()
    assert inner.closed
