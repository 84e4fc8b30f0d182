import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from days import random_day
from v2g_env import StationEnv, StationVectorEnv

SOURCES = [{}, {"preset": "workplace", "n_evs": 3}, {"scenarios": [random_day(seed) for seed in range(8)]}]


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("arguments", SOURCES)
def test_the_native_batch_is_sync_vector_env(mode, arguments):
    native = gymnasium.make_vec("v2g_env:V2GStation-v0", 4, autoreset_mode=mode, **arguments)
    sync = SyncVectorEnv([lambda: StationEnv(**arguments)] * 4, autoreset_mode=mode)
    assert isinstance(native, StationVectorEnv) and native.metadata["autoreset_mode"] is mode
    assert data_equivalence(native.reset(seed=5), sync.reset(seed=5), exact=True)
    native.action_space.seed(0)
    for _ in range(140):
        actions = native.action_space.sample()
        ours = native.step(actions)
        assert data_equivalence(ours, sync.step(actions), exact=True)
        if mode is AutoresetMode.DISABLED and ours[2].any():
            with pytest.raises(ValueError, match="reset_mask"):
                native.step(actions)
            assert data_equivalence(*(e.reset(options={"reset_mask": ours[2]}) for e in (native, sync)), exact=True)


def test_a_copy_of_the_batch_goes_on_alike():
    envs = StationVectorEnv(3)
    actions = np.full((3, 10), 0.4)
    envs.reset(seed=[4, 9, 2])
    for _ in range(48):
        envs.step(actions)
    other = copy.deepcopy(envs)
    assert data_equivalence([envs.step(actions) for _ in range(3)], [other.step(actions) for _ in range(3)], exact=True)


def test_one_bad_action_stops_every_copy():
    envs = StationVectorEnv(3)
    actions = np.zeros((3, 10))
    envs.reset(seed=0)
    actions[2, 4] = np.nan
    with pytest.raises(ValueError, match="entry 4 of the action of copy 2"):
        envs.step(actions)
    assert envs.state(0).step == 0


def test_a_batch_beyond_the_limit_is_refused():
    with pytest.raises(ValueError, match="lower num_envs"):
        StationVectorEnv(10**6, n_evs=1000)
