"""Solving the rest of one day again and again as it is played, each time from the last plan."""

import math

import numpy as np

from v2g_baselines.solvers.exact.best import Candidate, Flow, as_candidate, bound_after_step, stays_optimal
from v2g_baselines.solvers.exact.search import Search
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.problem import Problem, fixed_windows
from v2g_env._support.arrays import Floats, Ints


class Replanner:
    """`plan` is the best plan for the problem of the last call, and `proved` says whether it is within the gap."""

    plan: Candidate

    def __init__(
        self, gap: float, seconds: float = math.inf, most_relaxations: float = math.inf, polish: bool = True
    ) -> None:
        """The last two are those of `Search.run`."""
        self._polish = polish
        self._prices: Floats | None = None
        self.proved = True
        self._gap = gap
        self._seconds = seconds
        self._most_relaxations = most_relaxations
        self._cars: Ints | None = None
        self._steps_left = 0
        self._lower_bound = -math.inf

    def replan(self, problem: Problem, cars: Ints, step_cost: float = math.inf) -> Candidate:
        """The best plan for what is left of the day.

        Args:
            problem: What is left.
            cars: The index in the day of each of its cars, in rising order. They were all in the last problem.
            step_cost: What the last step cost, if it is known and the problem is the last one less that step.
        """
        near = None if self._cars is None else self._rest_of_plan(problem, cars, self._cars)
        is_next_step = len(problem.price) == self._steps_left - 1
        self._lower_bound = bound_after_step(self._lower_bound, step_cost) if is_next_step else -math.inf
        self._cars = cars
        self._steps_left = len(problem.price)
        search = Search(problem, self._gap, Limit(self._seconds))
        if near is not None and stays_optimal(near.cost, self._lower_bound, search.scales.small_cost):
            self.plan = near
            self.proved = True
            return near
        prices = None if self._prices is None else self._prices[:, self._prices.shape[1] - self._steps_left :]
        search.run(self._most_relaxations, near, prices, self._polish)
        self._prices = search.useful_prices()
        self.plan = search.plan
        self.proved = search.status in ("optimal", "gap_limit")
        self._lower_bound = search.lower_bound
        return self.plan

    def _rest_of_plan(self, problem: Problem, cars: Ints, cars_before: Ints) -> Candidate:
        """The last plan, for these cars and from now on, made feasible."""
        played = self._steps_left - len(problem.price)
        energy, value, mu = self.plan.flow
        departures = self.plan.departures
        if len(cars) < len(cars_before):
            rows = cars_before.searchsorted(cars)
            energy = energy.take(rows, axis=0)
            value = value.take(rows, axis=0)
            departures = departures.take(rows)
        flow = Flow(energy[:, played:].copy(), value[:, played:], mu[played:])
        departures = np.maximum(departures - played, problem.windows[:, 0])
        return as_candidate(problem, flow, fixed_windows(departures))
