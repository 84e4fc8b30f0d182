"""The task in which one driver learns what to report, among truthful ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from v2g_baselines import ReportingEnv
from v2g_baselines.sweeps.estimates import mean_estimate
from v2g_env import Scenario
from v2g_env._support.arrays import Array
from v2g_training.evaluation.lookup import mechanism_named
from v2g_training.learning.recipe import Recipe
from v2g_training.learning.tasks import Curve, column_of
from v2g_training.pages.charts import new_figure

_SCORED_EPISODES = 200
_REPORTS = ("departure", "wanted_charge", "delay_weight", "shortfall_weight", "arrival")


class ReportingTask:
    """The driver earns its gain over the truth."""

    def __init__(
        self, environment: dict[str, Any], held_out: Sequence[Scenario], mechanism: str, late_arrival: bool
    ) -> None:
        self._mechanism = mechanism_named(mechanism)
        self._arguments: dict[str, Any] = environment | {"reward": "gain", "late_arrival": late_arrival}
        unseen: dict[str, Any] = {"scenarios": held_out} if held_out else {"split": "validation"}
        self._scored = ReportingEnv(self._mechanism, **(self._arguments | unseen))

    def make_env(self, recipe: Recipe) -> VecEnv:
        """The environment for reinforcement learning."""
        require_a_drivers_recipe(recipe)
        return DummyVecEnv([lambda: ReportingEnv(self._mechanism, **self._arguments)] * recipe.copies)

    def score(self, policy: BasePolicy) -> dict[str, Any]:
        """Mean gain over the truth, with its interval, and the mean report."""
        gains = []
        reports = []
        for episode in range(_SCORED_EPISODES):
            observation, _ = self._scored.reset(seed=episode)
            report, _ = policy.predict(observation, deterministic=True)
            _, gain, *_ = self._scored.step(report)
            reports.append(report)
            gains.append(gain)
        estimate = mean_estimate(gains)
        scores = {"gain": estimate.value, "gain_low": estimate.low, "gain_high": estimate.high, "max_gain": max(gains)}
        return scores | mean_reports(reports)

    def plot(self, curve: Curve) -> Figure:
        """Gain and reports against steps."""
        figure, (gain, reports) = new_figure(2)
        steps = column_of(curve, "step")
        gain.fill_between(steps, column_of(curve, "gain_low"), column_of(curve, "gain_high"), alpha=0.2)
        gain.plot(steps, column_of(curve, "gain"), marker="o")
        gain.axhline(0, color="0.2", linewidth=0.8)
        gain.set(xlabel="episodes", ylabel="money per episode, with 95% interval", title="Gain over the truth")
        plot_reports(reports, curve, "episodes")
        return figure


def require_a_drivers_recipe(recipe: Recipe) -> None:
    """Refuse one that is made for a station."""
    if recipe.network != "mlp" or recipe.shaping != "none" or recipe.environment != "station":
        raise ValueError("a driver learns with the flat network and no shaping; use the recipe reporting, sac or td3")


def mean_reports(reports: Sequence[Array]) -> dict[str, float]:
    """Columns of the curve."""
    return {f"report_{name}": mean for name, mean in zip(_REPORTS, np.mean(reports, axis=0).tolist(), strict=False)}


def plot_reports(axes: Any, curve: Curve, steps_are: str) -> None:
    """A line for each number of the mean report."""
    for name in _REPORTS:
        if f"report_{name}" in curve[-1]:
            axes.plot(
                column_of(curve, "step"), column_of(curve, f"report_{name}"), marker=".", label=name.replace("_", " ")
            )
    axes.axhline(0, color="0.2", linewidth=0.8)
    axes.set(xlabel=steps_are, ylabel="mean action (0 is the truth)", title="Reports", ylim=(-1.05, 1.05))
    axes.legend(frameon=False)
