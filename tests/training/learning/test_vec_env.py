import warnings

import gymnasium
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv

from v2g_baselines import ShapeReward
from v2g_env import StationEnv
from v2g_training import StationVecEnv


@pytest.mark.parametrize("env_id", ["V2GStation-v0", "V2GReporting-v0"])
def test_the_checker_passes_without_warning(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(env_id))


@pytest.mark.parametrize("shaping", [None, "cheap"])
def test_the_adapter_is_dummy_vec_env(shaping):
    ours = StationVecEnv(3, shaping=shaping)
    theirs = DummyVecEnv([lambda: ShapeReward(StationEnv(), shaping) if shaping else StationEnv()] * 3)
    ours.seed(4), theirs.seed(4)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (100, 3, 10)):
        first, second = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(first[:3], second[:3])
        for key in ("cost", "terminal_observation"):
            np.testing.assert_equal([info.get(key) for info in first[3]], [info.get(key) for info in second[3]])
