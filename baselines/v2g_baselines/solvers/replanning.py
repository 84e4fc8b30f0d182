"""Solving the rest of one day again and again as it is played, each time from the last plan."""

import math

from v2g_baselines.solvers.exact.best import bound_after_step, stays_optimal
from v2g_baselines.solvers.exact.flows.rolling import MOST_SECONDS, RollingTree
from v2g_baselines.solvers.exact.search import LARGE
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.problem import Problem, problem_of_batch
from v2g_baselines.solvers.scales import scales_of
from v2g_baselines.solvers.search import Effort, Plan, rest_of_plan, search
from v2g_env._support.arrays import Ints
from v2g_env.envs.batch import Batch


class Replanner:
    """For one day. Each of its searches has this effort, and so many seconds."""

    def __init__(self, effort: Effort, seconds: float = math.inf) -> None:
        self._effort = effort
        self._seconds = seconds
        self._last: tuple[Plan, Ints] | None = None  # with the index in the day of each of its cars
        self._rolling: RollingTree | None = None

    def replan(self, problem: Problem, cars: Ints, step_cost: float = math.inf) -> Plan:
        """The best plan for what is left of the day.

        Args:
            problem: What is left.
            cars: The index in the day of each of its cars, in rising order. They were all in the last problem.
            step_cost: What the last step cost, if it is known and the problem is the last one less that step.
        """
        near = None
        if self._last is not None:
            plan, cars_before = self._last
            is_next_step = len(problem.price) == plan.energy.shape[1] - 1
            lower_bound = bound_after_step(plan.lower_bound, step_cost) if is_next_step else -math.inf
            near = rest_of_plan(plan, problem, cars_before.searchsorted(cars), lower_bound)
        if near is not None and stays_optimal(near.cost, near.lower_bound, scales_of(problem).small_cost):
            plan = near._replace(status="optimal")
        else:
            plan = search(problem, self._effort, Limit(self._seconds), near)
        self._last = (plan, cars)
        return plan

    def cost_to_go(self, batch: Batch, row: int) -> tuple[float, bool]:
        """The least cost of the rest of a copy's day, and whether that is proved. Call it after every step.

        A small day of the paper's model gets a compiled tree that keeps its arrays, until that once gives no proof.
        """
        now, _, n_evs, step_hours, *_ = batch.days.item(row)
        if now == 0 and n_evs < LARGE and self._seconds >= MOST_SECONDS and batch.holds_a_station(row):
            self._rolling = RollingTree(problem_of_batch(batch, row)[0], step_hours)
        if self._rolling is not None:
            cost = self._rolling.cost_to_go(batch.places[row, :n_evs], now)
            if cost is not None:
                return cost, True
            self._rolling = None
        problem, cars = problem_of_batch(batch, row)
        if len(cars) == 0:
            return 0.0, True
        plan = self.replan(problem, cars, batch.last_step_cost(row))
        return plan.cost, plan.status in ("optimal", "gap_limit")
