"""Stable-Baselines3 ``VecEnv`` classes whose rows are agents, several of which share an environment."""

from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from v2g_baselines import DispatchVectorEnv
from v2g_env._support.arrays import Array
from v2g_env.envs.actions import action_space
from v2g_env.envs.agents.views import agent_views, car_costs, joint_actions
from v2g_env.envs.station import batch_of
from v2g_training.learning.reinforcement.groups import group_seeds


class AgentsVecEnv(VecEnv):
    """A subclass gives ``reset`` and ``step_wait``. The agents' attributes are those of `shared`."""

    def __init__(self, shared: Any, n_agents: int, observations: Space[Any], actions: Space[Any]) -> None:
        self._shared = shared
        super().__init__(n_agents, observations, actions)

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute that all agents share."""
        return [getattr(self._shared, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Agents have no attributes of their own."""
        raise AttributeError(f"an agent has no attribute {attr_name!r} to set")

    def env_method(self, method_name: str, *_: Any, indices: VecEnvIndices = None, **__: Any) -> list[Any]:
        """Agents have no methods of their own."""
        raise AttributeError(f"an agent has no method {method_name!r}")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """No agent has a wrapper."""
        return [False for _ in self._get_indices(indices)]


class CarsVecEnv(AgentsVecEnv):
    """Self-interested cars: the native form of ``StationParallelEnv("per_car")``.

    There is an agent for each place of each copy of ``V2GDispatch-v0``, place by place, so that groups stay together.
    An agent's reward is its car's VCG reward under that shaping, and otherwise minus its own cost, energy included.
    """

    def __init__(self, copies: int, shaping: str, group_size: int, **arguments: Any) -> None:
        # A reset would wipe the cars' last costs, so it comes apart from the step.
        arguments |= {"autoreset_mode": AutoresetMode.DISABLED, "group_size": group_size}
        self._envs = DispatchVectorEnv(copies, shaping=shaping, **arguments)
        self._batch = batch_of(self._envs)
        self._places = self._batch.source.places
        super().__init__(self._envs, copies * self._places, self._envs.single_observation_space, action_space(1))

    def reset(self) -> Array:
        """Reset every copy."""
        seeds = group_seeds(self._seeds[: self._envs.num_envs], self._envs.group_size)
        self._reset_seeds()
        return self._agent_views(self._envs.reset(seed=seeds)[0])

    def step_wait(self) -> VecEnvStepReturn:
        """Step, and reset finished copies."""
        by_copy = self._actions.reshape(self._places, -1, 2).transpose(1, 0, 2)
        observations, _, ended, _, info = self._envs.step(joint_actions(self._batch, by_copy))
        rewards = info.get("car_rewards", -car_costs(self._batch) / self._batch.money_units()[:, None])
        dones = np.tile(ended, self._places)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if ended.any():
            last_views = self._agent_views(observations)
            for agent in np.flatnonzero(dones):
                infos[agent]["terminal_observation"] = last_views[agent]
            observations, _ = self._envs.reset(options={"reset_mask": ended})
        return self._agent_views(observations), rewards.T.ravel().astype(np.float32), dones, infos

    def _agent_views(self, observations: Array) -> Array:
        return agent_views(self._batch, observations).transpose(1, 0, 2).reshape(self.num_envs, -1)
