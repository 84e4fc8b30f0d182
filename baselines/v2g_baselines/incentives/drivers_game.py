"""The reporting game as a PettingZoo parallel environment, in which all drivers report at once."""

from collections.abc import Iterable
from typing import Any

from gymnasium.spaces import Space
from pettingzoo import ParallelEnv

from v2g_baselines.incentives.driver_types import DIMENSIONS, checked_report, reported_day
from v2g_baselines.incentives.game import TIME_LIMIT, GameDays, driver_info, report_space
from v2g_baselines.incentives.lie_search import LieSearch, Reach
from v2g_baselines.incentives.mechanisms import Mechanism, make_mechanism, settle
from v2g_env import Scenario
from v2g_env._support.arrays import Floats32
from v2g_env._support.checks import choice
from v2g_env._support.exports import exported
from v2g_env.envs.batch import ResetNeededError
from v2g_env.envs.parallel import own_options, stacked_actions


@exported
class ReportingParallelEnv(ParallelEnv):  # type: ignore[misc]
    """Agents ``driver_0``, ``driver_1``, ... each see and report as in ``V2GReporting-v0``.

    It takes that environment's arguments, but for ``driver`` and ``others``. A day with fewer cars than
    there are places has fewer agents.
    """

    metadata = {"name": "v2g_reporting_v0", "render_modes": []}  # noqa: RUF012 - PettingZoo declares it so
    render_mode = None
    _late_arrival = False  # in a pickle of the first release

    def __init__(
        self,
        mechanism: Any = "vcg",
        *,
        reward: str = "utility",
        time_limit: float | None = TIME_LIMIT,
        late_arrival: bool = False,
        **options: Any,
    ) -> None:
        self._mechanism = make_mechanism(mechanism, time_limit=time_limit)
        self._reward = choice("reward", reward, ("utility", "gain"))
        self._days = GameDays(**options)
        self.possible_agents = [f"driver_{n}" for n in range(self._days.places)]
        self.agents: list[str] = []
        self._late_arrival = bool(late_arrival)
        self._action_spaces = {agent: report_space(self._late_arrival) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> Space[Any]:
        """A driver's own type and the public facts."""
        return self._days.observation_space

    def action_space(self, agent: str) -> Space[Any]:
        """A report; zeros are the truth."""
        return self._action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], dict[str, Any]]:
        """Draw a day, or take ``options["scenario"]``."""
        self.scenario = self._days.next(seed, own_options(options))
        self.agents = self.possible_agents[: self.scenario.n_evs]
        return self._views(), {agent: {} for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """Take every driver's report, and end the episode."""
        if not self.agents:
            raise ResetNeededError("an episode has one step; call reset() before each step()")
        agents = self.agents
        views = self._views()
        rows = stacked_actions(actions, agents, len(DIMENSIONS) + self._late_arrival)
        reports = {car: checked_report(row, self._late_arrival) for car, row in enumerate(rows)}
        infos = dict(zip(agents, driver_info(self._mechanism, self.scenario, reports, list(reports)), strict=True))
        self.agents = []
        rewards = {agent: info[self._reward] for agent, info in infos.items()}
        return views, rewards, dict.fromkeys(agents, True), dict.fromkeys(agents, False), infos

    def _views(self) -> dict[str, Floats32]:
        return {agent: self._days.view(self.scenario, car) for car, agent in enumerate(self.agents)}


class ReportProfile:
    """A report for each driver of a day, from their actions in order. Drivers without an action tell the truth."""

    def __init__(self, mechanism: Mechanism, day: Scenario, actions: Iterable[Any], late_arrival: bool) -> None:
        self._mechanism = mechanism
        self._day = day
        self._reach = Reach(late_arrival=late_arrival)
        self.reports = {car: checked_report(action, late_arrival) for car, action in enumerate(actions)}
        reported = reported_day(day, self.reports, mechanism.hears_announcements)
        self.social_cost = settle(mechanism, day, reported, []).social_cost

    def best_response_gain(self, car: int) -> float:
        """The most that a search finds this driver to gain by another report."""
        return LieSearch(self._mechanism, self._day, (car,), self.reports, self._reach).run().gain
