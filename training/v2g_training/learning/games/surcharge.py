"""Learning the menu's surcharge by evolution strategies. The menu is truthful all along, so drivers tell the truth.

A day is played twice, with opposite random changes to the weights, and the difference of its costs gives the slope.
A few crowded days carry the cost, so days are drawn by what is at stake in them, which is then divided out.
"""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3.common.logger import Logger

from v2g_baselines import Solution, make_mechanism, solve
from v2g_baselines.incentives.menu.log_linear import DEFAULT, SURCHARGE_FILE, LogLinear, save_surcharge
from v2g_env import Scenario, evaluate
from v2g_env._support.arrays import Floats
from v2g_env._support.checks import choice, number, whole
from v2g_env.days.random_numbers import pcg64
from v2g_env.days.sources import Source
from v2g_training.learning.run_folder import CHECKPOINTS, Run
from v2g_training.learning.tasks import Curve, plot_costs, scores_of
from v2g_training.pages.charts import new_figure

_SETTINGS = {"learning_rate": 0.03, "n_steps": 16}
_CANDIDATES = 24  # for each day that is played
_SCORED_CARS = 1000  # in all the scored days together
_SECONDS = 2  # for a day's optimum


class SurchargeLearner:
    """Learns the surcharge's weights, starting from the default's. A step is one play of a day."""

    def __init__(self, run: Run, saved: dict[str, Any]) -> None:
        for name in run.recipe.settings:
            choice("setting of evolution", name, _SETTINGS)
        settings = _SETTINGS | run.recipe.settings
        self._run = run
        self._first_rate = number("learning_rate", settings["learning_rate"], 0, 1)
        self._pairs = whole("n_steps", settings["n_steps"], 2, 10**5) // 2
        self._source = Source(**run.environment)
        count = max(2, min(100, _SCORED_CARS // self._source.places))
        self._scored = run.held_out[:count] or self._source.sample(count, 0, "validation")
        self._weights = saved["weights"].clone() if saved else torch.tensor(DEFAULT.weights)
        self._optimizer = torch.optim.Adam([self._weights])
        if saved:
            self._optimizer.state[self._weights] = saved["moments"]

    def log_to(self, logger: Logger) -> None:
        """It has nothing to log but its scores."""

    def advance(self, step: int, until: int, on_progress: Callable[[int], None]) -> int:
        """Train until at least so many days have been played, and return their number."""
        recipe = self._run.recipe
        noise = np.exp(recipe.log_std)
        while step < until:
            rng = pcg64([self._run.seed, step])
            days = self._source.sample(_CANDIDATES * self._pairs, int(rng.integers(2**32)), "train")
            stakes = np.array([_stake(day) for day in days])
            weights = self._weights.numpy()
            slope = np.zeros(weights.shape)
            for index in rng.choice(len(days), self._pairs, p=stakes / stakes.sum()):
                change = noise * rng.standard_normal(weights.shape)
                rise = _cost(days[index], weights + change) - _cost(days[index], weights - change)
                slope += change * rise * stakes.mean() / stakes[index]
            self._weights.grad = torch.from_numpy(slope)
            self._optimizer.param_groups[0]["lr"] = self._first_rate * (1 - 0.9 * min(step / recipe.steps, 1))
            self._optimizer.step()
            step += 2 * self._pairs
            on_progress(step)
        return step

    def score(self) -> dict[str, Any]:
        """Mean cost, beside the optimum and the default surcharge."""
        costs = np.array([_cost(day, self._weights.numpy()) for day in self._scored])
        solutions, default_costs = self._references
        return scores_of(costs, solutions, default=default_costs)

    def plot(self, curve: Curve) -> Figure:
        """Cost against days played."""
        figure, (axes,) = new_figure()
        plot_costs(axes, curve, cost="learned surcharge", default="default surcharge", optimum="optimum with hindsight")
        axes.set(xlabel="episodes played", ylabel=f"mean of {len(self._scored)} scored episodes", title="Social cost")
        return figure

    def save_weights(self, folder: Path, step: int) -> None:
        """Write the surcharge as a checkpoint, and as the run's latest."""
        for name in (f"{CHECKPOINTS}/step-{step}.json", SURCHARGE_FILE):
            save_surcharge(folder / name, LogLinear(self._weights.numpy()))

    def state(self) -> dict[str, Any]:
        """What a resume needs."""
        return {"weights": self._weights, "moments": dict(self._optimizer.state[self._weights])}

    @cached_property
    def _references(self) -> tuple[list[Solution], Floats]:
        """Each scored day's solution, and its cost with the default surcharge."""
        solutions = [solve(day, time_limit=_SECONDS) for day in self._scored]
        return solutions, np.array([_cost(day, DEFAULT.weights) for day in self._scored])


def _cost(day: Scenario, weights: Floats) -> float:
    return evaluate(day, make_mechanism("menu", surcharge=LogLinear(weights)).allocate(day)).total


def _stake(day: Scenario) -> float:
    """With hindsight: what the day would lose on a bus that is a tenth smaller, and a little of its cost."""
    tighter = day.replace(bus_kw=0.9 * day.bus_kw)
    cost, on_less = (solve(each, time_limit=_SECONDS, gap=1e-2).cost for each in (day, tighter))
    return max(on_less - cost, 0.0) + 0.05 * abs(cost) + 1e-9
