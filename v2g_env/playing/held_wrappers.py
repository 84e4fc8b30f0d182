"""The wrappers that a model still holds. One may change what observations or actions mean, and keep their spaces.

Most wrappers of users only log or change rewards, and refusing them all would refuse most models. So a copy of each
is tried for one day, to see whether observations and actions pass through it as they are.
"""

import copy
import sys
import weakref
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from v2g_env.days.random_numbers import pcg64
from v2g_env.playing.adapters import adapter_for, layers_of
from v2g_env.playing.recorder import Recorder
from v2g_env.playing.training_traces import WRAP_IT, held_env

_LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib", "supersuit", "v2g_env", "v2g_baselines")
_found_harmless: "weakref.WeakSet[Any]" = weakref.WeakSet()


def refuse_unstated_wrappers(policy: Any, make_station: Callable[[], Any]) -> None:
    """Refuse a model that would not be played as it was trained."""
    for layer in layers_of(held_env(policy)):
        is_wrapper = isinstance(layer, gymnasium.Wrapper) or "venv" in vars(layer)
        is_users = is_wrapper and type(layer).__module__.partition(".")[0] not in _LIBRARIES
        transforms = isinstance(layer, gymnasium.ObservationWrapper | gymnasium.ActionWrapper)
        if transforms or (is_users and layer not in _found_harmless and not _is_harmless(layer, make_station)):
            raise ValueError(f"the model was trained under {type(layer).__name__}; {WRAP_IT}")
        if is_users:
            _found_harmless.add(layer)


def _is_harmless(layer: Any, make_station: Callable[[], Any]) -> bool:
    recorder = Recorder(make_station())
    bare = make_station()
    rng = pcg64(0)
    try:
        adapter = adapter_for(_copy_around(layer, recorder))
        seen = adapter.reset(0)[0]
        expected = bare.reset()[0]
        sent = []
        while recorder.played is None:
            if not np.array_equal(seen, expected):
                return False
            sent.append(rng.uniform(-1, 1, bare.action_space.shape).astype(np.float32))
            expected = bare.step(sent[-1])[0]
            seen = adapter.step([sent[-1].copy()])[0][0]
    except Exception:  # What cannot be tried cannot be trusted.
        return False
    return np.array_equal(sent, recorder.actions)


def _copy_around(layer: Any, env: Recorder) -> Any:
    """A copy of one wrapper, with its own state, around another environment."""
    link = "env" if isinstance(layer, gymnasium.Wrapper) else "venv"
    inner = env if link == "env" else sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv([lambda: env])
    clone = object.__new__(type(layer))
    replaced = {id(layer): clone, id(vars(layer)[link]): inner}
    state = {name: value for name, value in vars(layer).items() if name != "class_attributes"}
    vars(clone).update(vars(layer) | copy.deepcopy(state, replaced))
    if link == "venv":
        clone.num_envs = 1
    return clone
