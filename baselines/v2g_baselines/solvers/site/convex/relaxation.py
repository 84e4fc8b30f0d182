"""Solving a site's `Program`, and reading a schedule and prices from it."""

import math
from typing import Any, NamedTuple

import numpy as np

from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.site.convex.cholesky import analyse
from v2g_baselines.solvers.site.convex.interior import advance, iterate_space
from v2g_baselines.solvers.site.convex.program import CHARGE, LOCAL, NONE, OTHER, SHARED, Program, build
from v2g_baselines.solvers.site.pricing import Prices
from v2g_baselines.solvers.site.problem import SiteProblem
from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel

_PRODUCTS_A_SECOND = 1e9
_FEWEST_ITERATIONS = 8  # that are worth building a program for
_MOST_ENTRIES = 6e7  # of the factor, at 16 bytes each
_SECONDS_BETWEEN_CLOCK_READINGS = 0.02


class Relaxed(NamedTuple):
    """A solution, or what there was of one when it was broken off. The first three are (N, T)."""

    charge: Floats
    discharge: Floats
    presence: Floats  # within the windows, and else zero
    prices: Prices
    bound: float


class Goal(NamedTuple):
    """When a solve may end."""

    cutoff: float  # a bound that is high enough
    gap: float
    small_cost: float


class _Effort(NamedTuple):
    """Estimates for one factorisation."""

    products: float
    entries: float
    by_step: bool  # whether the rows are in the order of the steps, or else of the cars


class Relaxation:
    """For one problem, with the prices that hold in steps without cars."""

    def __init__(self, problem: SiteProblem, idle_prices: Prices, limit: Limit) -> None:
        self.problem = problem
        self.solved = 0
        self._idle_prices = idle_prices
        self._limit = limit
        self._may_burn = bool(problem.steps["sell"].min(initial=0.0) < 0)

    def solve(self, windows: Ints, ways: Array, goal: Goal, thrift: float = 0.0) -> Relaxed | None:
        """As if each kWh wore the batteries by `thrift` more. ``None`` if it would not fit the time or the memory."""
        problem = self.problem
        effort = _least_effort(problem, windows)
        seconds = effort.products / _PRODUCTS_A_SECOND
        if effort.entries > _MOST_ENTRIES or not self._limit.allows(_FEWEST_ITERATIONS * seconds):
            return None
        if thrift:
            problem = problem._replace(cars=problem.cars.copy())
            problem.cars["wear"] += thrift
        program = _in_order(build(problem, windows, ways, self._may_burn), effort.by_step)
        iterate = iterate_space(program)
        arrays = (tuple(program), tuple(analyse(program.rows_of, program.counts, len(program.rows))), tuple(iterate))
        progress = iterate.progress[0]
        while True:
            advance(arrays, math.ceil(_SECONDS_BETWEEN_CLOCK_READINGS / seconds), *goal)
            if progress["ended"] or self._limit.is_up():
                break
        self.solved += 1
        by_kind = np.zeros((3, len(windows), len(problem.steps)))
        prices = Prices(self._idle_prices.at_nodes.copy(), np.zeros(len(problem.steps)))
        _read(tuple(program), iterate.best_values, iterate.best_duals, by_kind, tuple(prices))
        return Relaxed(by_kind[0], by_kind[1], by_kind[2], prices, float(progress["bound"]))


def _least_effort(problem: SiteProblem, windows: Ints) -> _Effort:
    """By step, a factor is dense in the cars that are present together. By car, it is dense in the steps of a stay."""
    first = problem.cars["first"]
    edges = len(problem.steps) + 1
    present = np.cumsum(np.bincount(first, minlength=edges) - np.bincount(windows[:, 1], minlength=edges))
    stays = (windows[:, 1] - first).astype(float)
    shared = len(problem.parents) + 2
    for_the_rest = 1e4 + 300 * stays.sum()
    entries_by_step = (present + shared) * (present + 2.0 * shared) * (present > 0)
    by_step = _Effort(for_the_rest + entries_by_step @ present / 2, entries_by_step.sum(), by_step=True)
    band = shared * stays.max(initial=0.0)
    shared_rows = shared * np.count_nonzero(present)
    by_car = _Effort(
        for_the_rest + (stays**3).sum() + shared_rows * band**2 / 4, stays @ stays + shared_rows * band, False
    )
    return min(by_step, by_car)


def _in_order(program: Program, by_step: bool) -> Program:
    """With its rows in the order of elimination. Local rows come first, since they fill in next to nothing."""
    rows = program.rows
    reach = rows["reach"].astype(np.int64)
    if by_step:
        keys = np.where(reach == LOCAL, -1, 4 * rows["step"] + reach)
    else:
        owners = np.where(reach == SHARED, 2**20, rows["car"].astype(np.int64))
        keys = np.where(reach == LOCAL, -1, owners * 2**20 + rows["step"])
    order = keys.argsort(kind="stable")
    ranks = np.full(len(order) + 1, NONE)  # The last entry is that of NONE.
    ranks[order] = np.arange(len(order))
    _renumber(program.rows_of, program.entries, program.counts, ranks)
    return program._replace(
        rows=rows.take(order), node_rows=ranks[program.node_rows], peak_rows=ranks[program.peak_rows]
    )


@borrowing_kernel
def _renumber(rows_of: Array, entries: Floats, counts: Array, ranks: Ints) -> None:
    """Give each variable's rows their new numbers, in rising order."""
    for k in range(len(counts)):
        for i in range(np.int64(counts[k])):
            row = ranks[rows_of[k, i]]
            entry = entries[k, i]
            at = i
            while at > 0 and rows_of[k, at - 1] > row:
                rows_of[k, at] = rows_of[k, at - 1]
                entries[k, at] = entries[k, at - 1]
                at -= 1
            rows_of[k, at] = row
            entries[k, at] = entry


@borrowing_kernel
def _read(arrays: tuple[Any, ...], values: Floats, duals: Floats, by_kind: Floats, multipliers: Any) -> None:
    program = Program(*arrays)
    at_nodes, of_peak = multipliers
    for k in range(len(values)):
        variable = program.variables[k]
        if variable.kind != OTHER:
            by_kind[variable.kind - CHARGE, variable.car, variable.step] = values[k]
    for t in range(len(of_peak)):
        if program.peak_rows[t] != NONE:
            of_peak[t] = -duals[program.peak_rows[t]]
        for node in range(len(at_nodes)):
            if program.node_rows[node, t] != NONE:
                at_nodes[node, t] = -duals[program.node_rows[node, t]]
