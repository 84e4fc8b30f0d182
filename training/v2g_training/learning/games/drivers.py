"""The task in which all drivers learn at once what to report, with one policy."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from v2g_baselines import ReportingParallelEnv, solve
from v2g_baselines.incentives.driver_types import checked_report, reported_day
from v2g_baselines.incentives.game import TIME_LIMIT
from v2g_baselines.incentives.lie_search import Reach, best_lie
from v2g_baselines.incentives.mechanisms import settle
from v2g_baselines.sweeps.estimates import mean_estimate, never_negative, percent_estimate
from v2g_env import Scenario
from v2g_env._support.arrays import Array, Floats, Floats32
from v2g_training.evaluation.lookup import mechanism_named
from v2g_training.learning.games.reporting import mean_reports, plot_reports, require_a_drivers_recipe
from v2g_training.learning.recipe import Recipe
from v2g_training.learning.tasks import Curve, column_of
from v2g_training.pages.charts import new_figure

_SCORED_CARS = 500  # in all the scored days together
_BEST_RESPONSES = 30  # one a day


class DriversVecEnv(VecEnv):
    """Games side by side, with an agent for each place. That of an empty place sees zeros and earns nothing."""

    def __init__(self, games: list[ReportingParallelEnv]) -> None:
        self._games = games
        self._agents = games[0].possible_agents
        self._actions: Array = np.zeros(0)
        agent = self._agents[0]
        super().__init__(
            len(games) * len(self._agents), games[0].observation_space(agent), games[0].action_space(agent)
        )

    def reset(self) -> Array:
        seeds = self._seeds[:: len(self._agents)]
        self._reset_seeds()
        nobody = np.zeros(self.observation_space.shape or (), np.float32)
        views = [game.reset(seed=seed)[0] for game, seed in zip(self._games, seeds, strict=True)]
        return np.array([own.get(agent, nobody) for own in views for agent in self._agents])

    def step_async(self, actions: Array) -> None:
        self._actions = actions.reshape(len(self._games), len(self._agents), -1)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        rewards = []
        for game, actions in zip(self._games, self._actions, strict=True):
            _, gains, *_ = game.step(dict(zip(game.agents, actions, strict=False)))
            rewards += [gains.get(agent, 0.0) for agent in self._agents]
        infos: list[dict[str, Any]] = [{} for _ in rewards]
        return self.reset(), np.array(rewards, np.float32), np.ones(self.num_envs, np.bool_), infos

    def close(self) -> None:
        """The games hold nothing open."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._game_of(agent), attr_name) for agent in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        for agent in self._get_indices(indices):
            setattr(self._game_of(agent), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _game_of(self, agent: int) -> ReportingParallelEnv:
        return self._games[agent // len(self._agents)]


class DriversTask:
    """Each driver earns its gain over the truth, while the others report as the policy does."""

    def __init__(
        self, environment: dict[str, Any], held_out: Sequence[Scenario], mechanism: str, late_arrival: bool
    ) -> None:
        self._mechanism = mechanism_named(mechanism)
        self._arguments: dict[str, Any] = environment | {"reward": "gain", "late_arrival": late_arrival}
        self._reach = Reach(late_arrival=late_arrival)
        unseen: dict[str, Any] = {"scenarios": held_out} if held_out else {"split": "validation"}
        game = ReportingParallelEnv(self._mechanism, **(self._arguments | unseen))
        self._scored: list[tuple[Scenario, Floats32]] = []
        for episode in range(max(2, _SCORED_CARS // len(game.possible_agents))):
            views, _ = game.reset(seed=episode)
            self._scored.append((game.scenario, np.array(list(views.values()))))

    def make_env(self, recipe: Recipe) -> VecEnv:
        """The environment for reinforcement learning. A step is one game."""
        require_a_drivers_recipe(recipe)
        return DriversVecEnv([ReportingParallelEnv(self._mechanism, **self._arguments) for _ in range(recipe.copies)])

    def score(self, policy: BasePolicy) -> dict[str, Any]:
        """The true social cost when all report by the policy, and what one driver's best response still gains."""
        costs = []
        gains = []
        all_reports: list[Floats] = []
        for episode, (day, views) in enumerate(self._scored):
            actions, _ = policy.predict(views, deterministic=True)
            reports = {car: checked_report(action, self._reach.late_arrival) for car, action in enumerate(actions)}
            costs.append(settle(self._mechanism, day, reported_day(day, reports), []).social_cost)
            all_reports += reports.values()
            if episode < _BEST_RESPONSES:
                gains.append(best_lie(self._mechanism, day, (episode % day.n_evs,), reports, self._reach).gain)
        optima, truthful_costs = self._references
        excess = never_negative(percent_estimate(np.array(costs) - optima, optima))
        gain = never_negative(mean_estimate(gains))
        return {
            "cost": float(np.mean(costs)),
            "truthful_cost": float(truthful_costs.mean()),
            "optimum": float(optima.mean()),
            "excess_percent": excess.value,
            "excess_low": excess.low,
            "excess_high": excess.high,
            "best_response_gain": gain.value,
            "best_response_low": gain.low,
            "best_response_high": gain.high,
            **mean_reports(all_reports),
        }

    @cached_property
    def _references(self) -> Floats:
        """(2, days): the optimum, and the social cost when all tell the truth."""
        days = [day for day, _ in self._scored]
        optima = [solve(day, time_limit=TIME_LIMIT).cost for day in days]
        return np.array([optima, [settle(self._mechanism, day, day, []).social_cost for day in days]])

    def plot(self, curve: Curve) -> Figure:
        """Cost, remaining gain and reports against games."""
        figure, (cost, gain, reports) = new_figure(3)
        steps = column_of(curve, "step")
        cost.plot(steps, column_of(curve, "cost"), marker="o", label="all report by the policy")
        cost.axhline(curve[-1]["truthful_cost"], color="tab:orange", linestyle=":", label="all tell the truth")
        cost.axhline(curve[-1]["optimum"], color="0.2", linestyle="--", label="optimum")
        cost.set(xlabel="games", ylabel=f"mean of {len(self._scored)} scored episodes", title="True social cost")
        cost.legend(frameon=False)
        gain.fill_between(
            steps, column_of(curve, "best_response_low"), column_of(curve, "best_response_high"), alpha=0.2
        )
        gain.plot(steps, column_of(curve, "best_response_gain"), marker="o")
        gain.set(xlabel="games", ylabel="money per episode, with 95% interval", title="Gain of one more best response")
        gain.set_ylim(bottom=0)
        plot_reports(reports, curve, "games")
        return figure
