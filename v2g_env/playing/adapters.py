"""One way to talk to whatever a user's wrappers return: a list of observations in, and a list of actions out.

Other libraries' environments are told by their attributes, so that this package need not import them.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Protocol

import gymnasium
import numpy as np

from v2g_env._support.checks import show


class Adapter(Protocol):
    """An environment seen as a list of agents. Each copy of a vector environment counts as one."""

    env: Any
    spaces: tuple[Any, Any]  # of one agent's observations and actions

    def reset(self, seed: int) -> list[Any]:
        """Each agent's first observation."""

    def step(self, actions: list[Any]) -> tuple[list[Any], bool]:
        """Each agent's next observation, and whether the episode is over."""


def adapter_for(env: Any) -> Adapter:
    """The adapter for this kind of environment."""
    if isinstance(env, gymnasium.Env):
        return _Single(env)
    if hasattr(env, "possible_agents") and not hasattr(env, "agent_iter"):
        return _Agents(env)
    if hasattr(env, "num_envs"):
        return _Copies(env)
    raise ValueError(
        f"wrap returned {show(env)}; it must return a Gymnasium environment, a PettingZoo parallel one or a VecEnv"
    )


def layers_of(env: Any) -> Iterator[Any]:
    """An environment and all that it wraps, from the outside in. Of several copies it follows the first."""
    while env is not None:
        yield env
        own = vars(env)
        inner = [own[name] for name in ("venv", "env", "par_env") if name in own]
        env = next(iter(inner or own.get("envs") or own.get("vec_envs") or ()), None)


class _Single:
    def __init__(self, env: Any) -> None:
        self.env = env
        self.spaces = (env.observation_space, env.action_space)

    def reset(self, seed: int) -> list[Any]:
        return [self.env.reset(seed=seed)[0]]

    def step(self, actions: list[Any]) -> tuple[list[Any], bool]:
        observation, _, terminated, truncated, _ = self.env.step(actions[0])
        return [observation], terminated or truncated


class _Agents:
    def __init__(self, env: Any) -> None:
        self.env = env
        self.agents = list(env.possible_agents)
        self.spaces = (env.observation_space(self.agents[0]), env.action_space(self.agents[0]))

    def reset(self, seed: int) -> list[Any]:
        observations, _ = self.env.reset(seed=seed)
        return [observations[agent] for agent in self.agents]

    def step(self, actions: list[Any]) -> tuple[list[Any], bool]:
        observations = self.env.step(dict(zip(self.agents, actions, strict=True)))[0]
        return [observations.get(agent) for agent in self.agents], not self.env.agents


class _Copies:
    """A Gymnasium vector environment, or a ``VecEnv``, which has no truncations and takes its seed apart."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self.is_gymnasium = isinstance(env, gymnasium.vector.VectorEnv)
        prefix = "single_" if hasattr(env, "single_action_space") else ""
        self.spaces = (getattr(env, f"{prefix}observation_space"), getattr(env, f"{prefix}action_space"))

    def reset(self, seed: int) -> list[Any]:
        if self.is_gymnasium:
            return self._rows(self.env.reset(seed=seed)[0])
        with suppress(AttributeError):  # SuperSuit's VecEnv cannot be seeded.
            self.env.seed(seed)
        return self._rows(self.env.reset())

    def step(self, actions: list[Any]) -> tuple[list[Any], bool]:
        observations, _, *endings, _ = self.env.step(np.array(actions))
        return self._rows(observations), bool(np.any(endings))

    def _rows(self, batch: Any) -> list[Any]:
        if isinstance(batch, dict):
            return [{key: values[row] for key, values in batch.items()} for row in range(self.env.num_envs)]
        return list(batch)
