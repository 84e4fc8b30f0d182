"""The paper's ADMM, and the repair of its last iterate.

In each round the cars, in turn, minimise their own cost plus

    1 / (2 nu) * sum over t of max(0, lambda[t] + nu (|bus load[t]| - bus_kw))^2

and then lambda[t] = max(0, lambda[t] + nu (|bus load[t]| - bus_kw)), with loads in kW.
"""

import itertools
import math
import time
from dataclasses import dataclass

import numpy as np

from v2g_baselines.solvers.admm.best_reply import sweep
from v2g_baselines.solvers.exact.graph import idle_flow
from v2g_baselines.solvers.exact.search import LARGE, Search
from v2g_baselines.solvers.problem import Problem, fixed_windows, plan_costs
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
    cars, price = problem.cars, problem.price
    energy, departures = np.zeros((len(cars), len(price))), problem.windows[:, 0].copy()
    multipliers, nu = np.zeros(len(price)), float(options.penalty)
    costs, overloads = [], []
    for _ in range(options.max_rounds):
        room = problem.bus - multipliers / nu * step_hours
        for first in range(0, len(cars), _CARS_BETWEEN_CLOCK_READINGS):
            last = first + _CARS_BETWEEN_CLOCK_READINGS
            sweep(cars, price, problem.windows, room, nu / step_hours**2, energy, departures, first, last)
            if time.perf_counter() > deadline:
                break
        excess_kw = (np.abs(energy.sum(axis=0)) - problem.bus) / step_hours
        costs.append(plan_costs(cars, price, energy, departures).sum())
        overloads.append(excess_kw.max(initial=0.0))
        previous, multipliers = multipliers, np.maximum(0, multipliers + nu * excess_kw)
        nu = min(nu * options.penalty_growth, 1e12)
        if np.linalg.norm(multipliers - previous) < options.tolerance or time.perf_counter() > deadline:
            break
    return Iterates(energy, departures, np.array(costs), np.array(overloads))


def repair(problem: Problem, iterates: Iterates, deadline: float = math.inf) -> Search:
    """Give the iterate's departures their best feasible powers, then let each car try one step either way."""
    search = Search(problem, 0.0, deadline)
    cold = idle_flow(*iterates.energy.shape)
    search.offer(cold._replace(energy=iterates.energy.copy()), fixed_windows(iterates.departures))
    bound, table = search.price(search.fix(iterates.departures, cold).mu, problem.windows)
    search.lower_bound = max(bound, search.price(cold.mu, problem.windows)[0])
    everyone = np.arange(len(problem.cars))
    for car, move in itertools.product(everyone if len(everyone) < LARGE else (), (-1, 1)):
        trial = search.departures.copy()
        trial[car] += move
        allowed = problem.windows[car, 0] <= trial[car] <= problem.windows[car, 1]
        if allowed and bound + table[everyone, trial].sum() < search.cutoff and not search.timed_out():
            search.fix(trial, search.flow)
    search.lower_bound = min(search.lower_bound, search.cost)
    return search
