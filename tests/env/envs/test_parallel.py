import warnings

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from v2g_env import StationParallelEnv, evaluate, parse_observation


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
