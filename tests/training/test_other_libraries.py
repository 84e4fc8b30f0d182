"""The environments under the libraries that users bring."""

import gymnasium
import numpy as np
import pytest
import supersuit
from torchrl.envs import GymEnv, PettingZooWrapper
from torchrl.envs.utils import check_env_specs

from v2g_env import StationParallelEnv


def test_supersuits_copies_play_different_days():
    agents = supersuit.pettingzoo_env_to_vec_env_v1(StationParallelEnv(n_evs=2))
    observations = supersuit.concat_vec_envs_v1(agents, 8, base_class="stable_baselines3").reset()
    assert len(np.unique(observations, axis=0)) == 16


@pytest.mark.parametrize(("env_id", "steps"), [("V2GStation-v0", 12), ("V2GDispatch-v1", 12), ("V2GReporting-v0", 1)])
def test_torchrl_plays_a_whole_episode(env_id, steps):
    env = GymEnv(f"v2g_env:{env_id}", n_evs=2, step_minutes=60)
    check_env_specs(env)
    assert env.rollout(100)["next", "terminated"].flatten().tolist() == [False] * (steps - 1) + [True]


@pytest.mark.parametrize("shaping", ["cheap", "vcg"])
def test_torchrl_plays_the_cars_of_a_site(shaping):
    site = gymnasium.make("V2GDispatch-v1", preset="office", n_evs=2, step_minutes=120, shaping=shaping)
    env = PettingZooWrapper(StationParallelEnv("per_car", env=site), categorical_actions=False)
    check_env_specs(env)
    assert len(env.rollout(100)) == 8
