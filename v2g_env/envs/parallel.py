"""The station as a PettingZoo parallel environment, with one agent a charging place."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from v2g_env._support.arrays import Floats32
from v2g_env._support.checks import choice, listing
from v2g_env._support.exports import exported
from v2g_env.days.sources import UnknownOptionError, listed_days
from v2g_env.envs.actions import as_floats
from v2g_env.envs.agents import agent_views, car_costs, joint_actions
from v2g_env.envs.batch import ResetNeededError
from v2g_env.envs.site import SiteEnv
from v2g_env.envs.station import StationEnv, batch_of
from v2g_env.model.site.table import SiteRefusedError


@exported
class StationParallelEnv(ParallelEnv):  # type: ignore[misc]
    """Agents ``place_0``, ``place_1``, ... each choose ``[power, hold]`` for their car.

    An agent sees the station's observation with the rows rotated so that its own comes first. Every agent
    stays for the whole day, and its action has no effect while its place is empty.

    Args:
        rewards: ``"team"`` gives every agent the station's reward. ``"per_car"`` gives each minus its own
            car's cost, energy included, or ``info["car_rewards"]`` if the wrapped environment reports it.
        env: ``V2GStation-v0``, ``V2GSite-v0`` or ``V2GDispatch-v0``, wrapped or not. In the last an agent chooses
            ``[bid, hold]``. At a site, an agent has a charger, and so its cars in turn.
        **arguments: The arguments of `StationEnv`, if ``env`` is not given. Site days get ``V2GSite-v0``.
    """

    metadata = {**StationEnv.metadata, "name": "v2g_station_v0"}  # noqa: RUF012

    def __init__(self, rewards: str = "team", *, env: gymnasium.Env[Any, Any] | None = None, **arguments: Any) -> None:
        if env is not None and arguments:
            raise ValueError(f"give {listing(arguments)} to the environment passed as env, not beside it")
        self._team = choice("rewards", rewards, ("team", "per_car")) == "team"
        self.env = _station_or_site(arguments) if env is None else env
        self.render_mode = self.env.render_mode
        self.possible_agents = [f"place_{n}" for n in range(batch_of(self.env).source.places)]
        if self.env.observation_space.shape != self.env.unwrapped.observation_space.shape:
            raise ValueError("a wrapper of env changes the observation's shape; put it around the parallel environment")
        self.agents: list[str] = []
        self.state_space = self.env.observation_space
        self._action_spaces = {agent: Box(-1.0, 1.0, (2,), np.float32) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> gymnasium.Space[Any]:
        """The station's observation space."""
        return self.state_space

    def action_space(self, agent: str) -> Box:
        """``[power, hold]``, each from -1 to 1."""
        return self._action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], dict[str, Any]]:
        """Start the next day, or ``options["scenario"]``. PettingZoo requires other options to be ignored."""
        observation, info = self.env.reset(seed=seed, options=scenario_option(options))
        self.agents = list(self.possible_agents)
        return self._views(observation), {agent: dict(info) for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """Step the station with every agent's action."""
        if not self.agents:
            raise ResetNeededError("the episode has ended or has not begun; call reset() before step()")
        agents = self.possible_agents
        batch = batch_of(self.env)
        action = joint_actions(batch, stacked_actions(actions, agents, 2)[None])[0]
        observation, reward, terminated, truncated, info = self.env.step(action)
        costs = car_costs(batch)[0]
        own_rewards = info.get("car_rewards", -costs / batch.money_units()[0])
        rewards = np.full(len(agents), reward) if self._team else own_rewards
        if terminated or truncated:
            self.agents = []
        return (
            self._views(observation),
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, bool(terminated)),
            dict.fromkeys(agents, bool(truncated)),
            {agent: {**info, "car_cost": cost} for agent, cost in zip(agents, costs.tolist(), strict=True)},
        )

    def state(self) -> Floats32:
        """The station's observation, unrotated."""
        observation: Floats32 = batch_of(self.env).observe()[0]
        return observation

    def render(self) -> Any:
        """The station's frame."""
        return self.env.render()

    def close(self) -> None:
        """Close the station and its wrappers."""
        self.env.close()

    def _views(self, observation: Floats32) -> dict[str, Floats32]:
        views = agent_views(batch_of(self.env), observation[None])[0]
        return dict(zip(self.possible_agents, views, strict=True))


def _station_or_site(arguments: dict[str, Any]) -> StationEnv:
    scenarios = arguments.get("scenarios")
    if scenarios is not None and not callable(scenarios):  # An iterator can be read only once.
        arguments = arguments | {"scenarios": listed_days(scenarios)}
    try:
        return StationEnv(**arguments)
    except (SiteRefusedError, UnknownOptionError):  # The days, or an argument such as the window, are a site's.
        return SiteEnv(**arguments)


def scenario_option(options: dict[str, Any] | None) -> dict[str, Any] | None:
    """Reset options without those that only PettingZoo's tests pass."""
    return {"scenario": options["scenario"]} if options and "scenario" in options else None


def stacked_actions(actions: dict[str, Any], agents: list[str], size: int) -> Any:
    """(agents, size): every agent's action, in order."""
    if set(actions) != set(agents):
        raise ValueError(f"give one action for each of {listing(agents)}; got: {listing(actions) or 'none'}")
    rows = [as_floats(actions[agent]) for agent in agents]
    for agent, row in zip(agents, rows, strict=True):
        if row.shape != (size,):
            raise ValueError(f"the action of {agent} has shape {row.shape}; it must be ({size},)")
    return np.array(rows)
