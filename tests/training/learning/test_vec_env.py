import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from v2g_baselines import ShapeReward
from v2g_env import StationEnv, sample_days
from v2g_training import StationVecEnv


@pytest.mark.parametrize("env_id", ["V2GStation-v0", "V2GReporting-v0"])
def test_the_checker_passes_without_warning(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(env_id))


def both(shaping=None):
    ours = StationVecEnv(3, shaping=shaping, step_minutes=120)
    wrap = partial(ShapeReward, shaping=shaping) if shaping else lambda env: env
    theirs = DummyVecEnv([lambda: Monitor(wrap(StationEnv(step_minutes=120)))] * 3)
    ours.seed(4)
    theirs.seed(4)
    return ours, theirs


@pytest.mark.parametrize("shaping", [None, "cheap", "vcg"])
def test_the_adapter_is_dummy_vec_env_over_monitor(shaping):
    ours, theirs = both(shaping)
    (day,) = sample_days(1, n_evs=2, step_minutes=180)
    for envs in (ours, theirs):
        envs.set_options([{}, {"scenario": day}, {}])
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (20, 3, 10)):
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)
        results = [ours.step(actions), theirs.step(actions)]
        for info in (*results[0][3], *results[1][3]):
            info.get("episode", {}).pop("t", None)
        np.testing.assert_equal(*results)


def test_attributes_are_each_copys_own():
    ours, theirs = both()
    for envs in (ours, theirs):
        envs.reset()
        envs.set_attr("note", "all")
        envs.set_attr("note", "mine", indices=1)
    for name in ("observation_space", "action_space", "scenario", "metadata", "early_departure", "note"):
        assert ours.get_attr(name) == theirs.get_attr(name)
    assert (
        ours.get_attr("state", [2])[0]().soc_kwh.tolist() == theirs.env_method("state", indices=2)[0].soc_kwh.tolist()
    )
    assert not ours.has_attr("nothing")
    ours.set_options({"scenaro": 0})
    with pytest.raises(ValueError, match="Did you mean 'scenario'"):
        ours.reset()


def test_a_learner_logs_the_episodes_returns():
    model = PPO("MlpPolicy", StationVecEnv(2, step_minutes=120), n_steps=12, batch_size=24).learn(24)
    assert [episode["l"] for episode in model.ep_info_buffer] == [6] * 4
