"""The paper's ADMM, and the repair of its last iterate.

In each round the cars, in turn, minimise their own cost plus

    1 / (2 nu) * sum over t of max(0, lambda[t] + nu (|bus load[t]| - bus_kw))^2

and then lambda[t] = max(0, lambda[t] + nu (|bus load[t]| - bus_kw)), with loads in kW.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from v2g_baselines.solvers.admm.best_reply import Plans, Terms, reply_in_turn
from v2g_baselines.solvers.exact.search import Search
from v2g_baselines.solvers.problem import Problem, plan_costs
from v2g_env._support.arrays import Floats, Ints
from v2g_env._support.checks import number, whole

_CARS_BETWEEN_CLOCK_READINGS = 200


@dataclass(frozen=True)
class AdmmOptions:
    """The defaults are those of the authors' code."""

    penalty: float = 0.1
    penalty_growth: float = 1.1
    max_rounds: int = 100
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        number("penalty", self.penalty, 1e-9, 1e9)
        number("penalty_growth", self.penalty_growth, 1, 10)
        object.__setattr__(self, "max_rounds", whole("max_rounds", self.max_rounds, 1, 100_000))
        number("tolerance", self.tolerance, 0, 1e9)


@dataclass(frozen=True, eq=False)
class Iterates:
    """The last iterate, and each round's cost and overload."""

    energy: Floats
    departures: Ints
    costs: Floats
    overloads_kw: Floats


def iterate(problem: Problem, step_hours: float, options: AdmmOptions, deadline: float = math.inf) -> Iterates:
    """Run the rounds."""
    energy = np.zeros((len(problem.cars), len(problem.price)))
    plans = Plans(energy, departures=problem.windows[:, 0].copy())
    multipliers = np.zeros(len(problem.price))
    nu = float(options.penalty)
    costs = []
    overloads_kw = []
    for _ in range(options.max_rounds):
        # In kWh a step, a multiplier acts as a narrower bus.
        terms = Terms(problem.price, room=problem.bus - multipliers / nu * step_hours, penalty=nu / step_hours**2)
        _let_cars_reply(problem, terms, plans, deadline)
        excess_kw = (np.abs(plans.energy.sum(axis=0)) - problem.bus) / step_hours
        costs.append(plan_costs(problem.cars, problem.price, plans.energy, plans.departures).sum())
        overloads_kw.append(excess_kw.max(initial=0.0))
        previous = multipliers
        multipliers = np.maximum(0, multipliers + nu * excess_kw)
        nu = min(nu * options.penalty_growth, 1e12)
        if np.linalg.norm(multipliers - previous) < options.tolerance or time.perf_counter() > deadline:
            break
    return Iterates(plans.energy, plans.departures, np.array(costs), np.array(overloads_kw))


def repair(problem: Problem, iterates: Iterates, deadline: float = math.inf) -> Search:
    """A feasible plan near the last iterate; see `Search.repair`."""
    return Search(problem, 0.0, deadline).repair(iterates.energy, iterates.departures)


def _let_cars_reply(problem: Problem, terms: Terms, plans: Plans, deadline: float) -> None:
    for first in range(0, len(problem.cars), _CARS_BETWEEN_CLOCK_READINGS):
        reply_in_turn(problem.cars, problem.windows, terms, plans, first, first + _CARS_BETWEEN_CLOCK_READINGS)
        if time.perf_counter() > deadline:
            break
