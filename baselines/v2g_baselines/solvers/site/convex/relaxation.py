"""Solving a site's `Program`, and reading a schedule and prices from it."""

import math
from typing import Any, NamedTuple

import numpy as np

from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.site.convex.cholesky import Factor, analyse
from v2g_baselines.solvers.site.convex.interior import Iterate, advance, iterate_space
from v2g_baselines.solvers.site.convex.program import CHARGE, LOCAL, NONE, OTHER, SHARED, SPARE_POWER, Program, build
from v2g_baselines.solvers.site.pricing import Prices
from v2g_baselines.solvers.site.problem import SiteProblem
from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel

_PRODUCTS_A_SECOND = 1e9
_FEWEST_ITERATIONS = 8  # that are worth building a program for
_MOST_ENTRIES = 6e7  # of the factor, at 16 bytes each
_SECONDS_BETWEEN_CLOCK_READINGS = 0.02
_REGULARISATIONS = (0.0, 1.0)
_TRUSTED = 1e-7  # the share of the cost by which a solution may be in doubt, however small the gap that is asked
_STRIDE = 2**20  # above any number of cars or steps


class Relaxed(NamedTuple):
    """A solution, or what there was of one when it was broken off. The first four are (N, T)."""

    charge: Floats
    discharge: Floats
    presence: Floats  # within the windows, and else zero
    direction_prices: Floats  # see `Directions`
    prices: Prices
    estimate: float  # of the bound, which only `pricing` can prove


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
        factor = analyse(program.rows_of, program.counts, len(program.rows))
        attempts = []
        for regularisation in _REGULARISATIONS:
            attempts.append(self._iterate(program, factor, goal, regularisation, seconds))
            if self._limit.is_up() or _is_trusted(attempts[-1], goal):
                break
        iterate = min(attempts, key=_uncertainty)
        progress = iterate.progress[0]
        self.solved += 1
        by_kind = np.zeros((4, len(windows), len(problem.steps)))
        prices = Prices(self._idle_prices.at_nodes.copy(), np.zeros(len(problem.steps)))
        _read(tuple(program), iterate.best_values, iterate.best_duals, by_kind, tuple(prices))
        return Relaxed(by_kind[0], by_kind[1], by_kind[2], by_kind[3], prices, float(progress["bound"]))

    def _iterate(self, program: Program, factor: Factor, goal: Goal, regularisation: float, seconds: float) -> Iterate:
        """Until the method ends, or the time. An iteration takes about so many seconds."""
        iterate = iterate_space(program, regularisation)
        arrays = (tuple(program), tuple(factor), tuple(iterate))
        while True:
            advance(arrays, math.ceil(_SECONDS_BETWEEN_CLOCK_READINGS / seconds), *goal)
            if iterate.progress[0]["ended"] or self._limit.is_up():
                return iterate


def _is_trusted(iterate: Iterate, goal: Goal) -> bool:
    """Whether its multipliers are good enough for a proof."""
    progress = iterate.progress[0]
    if progress["bound"] - progress["doubt"] >= goal.cutoff:
        return True
    return _uncertainty(iterate) <= max(2 * goal.gap, _TRUSTED) * max(goal.small_cost, abs(progress["bound"]))


def _uncertainty(iterate: Iterate) -> float:
    progress = iterate.progress[0]
    return float(progress["error"] + progress["doubt"])


def _least_effort(problem: SiteProblem, windows: Ints) -> _Effort:
    """By step, a factor is dense in the cars that are present together. By car, its shared rows are dense in a stay."""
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
    entries_by_car = 2 * stays @ np.log2(stays + 1) + shared_rows * band / 2
    by_car = _Effort(for_the_rest + 4 * stays @ stays + shared_rows * band**2 / 8, entries_by_car, by_step=False)
    return min(by_step, by_car)


def _in_order(program: Program, by_step: bool) -> Program:
    """With its rows in the order of elimination. Local rows come first, since they fill in next to nothing.

    By car, each car's steps are in the order of nested dissection: every other step, then every other of the rest, and
    so on. The work for a stay then grows with the square of its length, where in order of time it grows with the cube.
    """
    rows = program.rows
    reach = rows["reach"].astype(np.int64)
    if by_step:
        keys = np.where(reach == LOCAL, -1, 4 * rows["step"] + reach)
    else:
        steps = rows["step"].astype(np.int64) + 1
        level = steps & -steps  # the largest power of 2 that divides it
        of_cars = (rows["car"] * np.int64(_STRIDE) + level) * _STRIDE + steps
        keys = np.where(reach == LOCAL, -1, np.where(reach == SHARED, _STRIDE**3 + steps, of_cars))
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
            value = -duals[program.rows_of[k, 0]] if variable.kind == SPARE_POWER else values[k]
            by_kind[variable.kind - CHARGE, variable.car, variable.step] = value
    for t in range(len(of_peak)):
        if program.peak_rows[t] != NONE:
            of_peak[t] = -duals[program.peak_rows[t]]
        for node in range(len(at_nodes)):
            if program.node_rows[node, t] != NONE:
                at_nodes[node, t] = -duals[program.node_rows[node, t]]
