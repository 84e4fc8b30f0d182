"""The choice among equal optima: the least energy through the batteries, and then the earliest departures."""

from collections.abc import Callable

import numpy as np

from v2g_baselines.solvers.exact.best import ROUNDING, Best, Candidate, as_candidate, cutoff_for
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.problem import Problem
from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel

TIE_WEAR = 2e-7
"""A tie-breaking wear cost, as a share of a kWh's price. It is too small to outweigh a real saving."""

_SAME_THROUGHPUT = 1e-6

Fix = Callable[[Ints], Candidate | None]
"""Gives some departures their best powers, or ``None`` if there is no time."""


def without_waste(problem: Problem, best: Best, plan: Candidate, fix_with_tie_wear: Fix) -> Candidate:
    """Of the powers that are as cheap as the plan's, those that move the least energy.

    The tie-breaking wear also moves each shortfall by a trace, so a plan that wastes nothing is kept as it is.
    """
    if not _discharges_or_charges_free(problem.cars, problem.price, plan.flow.energy):
        return plan
    leaner = fix_with_tie_wear(plan.departures)
    if leaner is None or cutoff_for(leaner.cost, ROUNDING, best.small_cost) > plan.cost:
        return plan
    return leaner if _throughput(leaner) < (1 - _SAME_THROUGHPUT) * _throughput(plan) else plan


def release_early(problem: Problem, best: Best, fix: Fix | None, limit: Limit) -> None:
    """Let cars whose delay is free leave after their last transfer.

    With `fix`, whose powers must waste nothing, they leave at the earliest step that needs no more cost or throughput.
    It is found by bisection.
    """
    earliest = problem.windows[:, 0]
    plan = best.plan
    best.take(as_candidate(problem, plan.flow, np.column_stack([earliest, plan.departures]), plan.polished))
    if fix is None:
        return
    most_throughput = _throughput(plan) * (1 + _SAME_THROUGHPUT)
    for car in np.flatnonzero(problem.cars["delay"] == 0):
        low = earliest[car]
        while low < best.plan.departures[car] and not limit.is_up():
            trial = best.plan.departures.copy()
            trial[car] = (low + trial[car]) // 2
            sooner = fix(trial)
            if sooner and best.is_matched_by(sooner.cost) and _throughput(sooner) <= most_throughput:
                best.take(sooner)
            else:
                low = trial[car] + 1


def _throughput(plan: Candidate) -> float:
    return float(np.abs(plan.flow.energy).sum())


@borrowing_kernel
def _discharges_or_charges_free(cars: Array, price: Floats, energy: Floats) -> bool:
    """If the cars only charge, and every kWh costs, no plan of equal cost moves less."""
    for n in range(len(cars)):
        for t in range(len(price)):
            is_free = price[t] + cars[n].wear <= 1e-9 * cars[n].wear
            if energy[n, t] < 0 or (energy[n, t] > 0 and is_free):
                return True
    return False
