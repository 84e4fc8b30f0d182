"""The native vector environment as Stable-Baselines3 wants it."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from v2g_baselines import ShapeVectorReward
from v2g_env import StationVectorEnv
from v2g_env._support.arrays import Array
from v2g_env._support.exports import exported


@exported
class StationVecEnv(VecEnv):
    """A Stable-Baselines3 ``VecEnv`` on the native batch.

    Args:
        num_envs: The number of copies.
        shaping: A shaping of `ShapeVectorReward`, or ``None``.
        gamma: The learner's discount, for the shaping.
        **arguments: The arguments of ``V2GStation-v0``.
    """

    def __init__(self, num_envs: int = 8, *, shaping: str | None = None, gamma: float = 1.0, **arguments: Any) -> None:
        self._station = StationVectorEnv(num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
        self._envs: Any = self._station if shaping is None else ShapeVectorReward(self._station, shaping, gamma)
        super().__init__(num_envs, self._station.single_observation_space, self._station.single_action_space)

    def reset(self) -> Array:
        """Reset every copy, with the seeds and options that were set."""
        days = [options.get("scenario") for options in self._options]
        given = {"scenario": days} if any(day is not None for day in days) else None
        observations, _ = self._envs.reset(seed=list(self._seeds), options=given)
        self._reset_seeds()
        self._reset_options()
        return np.asarray(observations)

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step, and reset finished copies in the same step."""
        observations, rewards, ended, _, info = self._envs.step(self._actions)
        infos = _by_copy(info, self.num_envs)
        if ended.any():
            final = _by_copy(info["final_info"], self.num_envs)
            for row in np.flatnonzero(ended):
                infos[row] = final[row] | {
                    "terminal_observation": info["final_obs"][row],
                    "TimeLimit.truncated": False,
                }
        return observations, rewards.astype(np.float32), ended, infos

    def get_images(self) -> list[Any]:
        """One frame a copy."""
        return list(self._station.render() or [None] * self.num_envs)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """A copy's ``scenario``, or an attribute that all copies share."""
        if attr_name == "scenario":
            return self.env_method("scenario", indices=indices)
        return [getattr(self._station, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute for all copies."""
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError("the copies share their attributes; leave out indices")
        setattr(self._station, attr_name, value)

    def env_method(self, method_name: str, *_: Any, indices: VecEnvIndices = None, **__: Any) -> list[Any]:
        """Call ``scenario``, ``schedule``, ``state`` or ``render`` for some copies."""
        if method_name == "render":
            frames = self.get_images()
            return [frames[row] for row in self._get_indices(indices)]
        if method_name not in ("scenario", "schedule", "state"):
            raise AttributeError(f"a copy has no method {method_name!r}; it has scenario, schedule, state and render")
        return [getattr(self._station, method_name)(row) for row in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """No copy has a wrapper of its own."""
        return [False for _ in self._get_indices(indices)]


def _by_copy(info: dict[str, Any], copies: int) -> list[dict[str, Any]]:
    names = [name for name in info if not name.startswith(("_", "final_"))]
    columns = [info[name].tolist() for name in names]
    return [{name: column[row] for name, column in zip(names, columns, strict=True)} for row in range(copies)]
