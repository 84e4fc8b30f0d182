"""Solving a site's `Program`, and reading a schedule and prices from it."""

import math
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.site.convex.cholesky import Factor, analyse
from v2g_baselines.solvers.site.convex.interior import Iterate, advance, iterate_space
from v2g_baselines.solvers.site.convex.ordering import estimate_work, in_order
from v2g_baselines.solvers.site.convex.program import CHARGE, NONE, SPARE_POWER, Program, build
from v2g_baselines.solvers.site.pricing import Prices, idle_prices
from v2g_baselines.solvers.site.problem import SiteProblem
from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel

_FEWEST_ITERATIONS = 20  # that are worth building a program for
_ITERATIONS_TO_BUILD = 5  # which take as long as building a program and reading its solution
_MOST_BYTES = 2.5e9
_SECONDS_BETWEEN_CLOCK_READINGS = 0.02
_REGULARISATION = 1.0  # of a second attempt. It draws free multipliers to about the price of a kWh.
_TRUSTED = 1e-7  # the share of the cost by which a solution may be in doubt, however small the gap that is asked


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


class Relaxation:
    """Solves a problem's convex relaxations."""

    def __init__(self, problem: SiteProblem, limit: Limit) -> None:
        self.problem = problem
        self.solved = 0
        self.seconds = 0.0  # that its work is estimated to have taken. Unlike a clock's, they repeat.
        self.idle_prices = idle_prices(problem)  # the multipliers in steps without cars
        self._limit = limit
        self._may_waste = bool(problem.steps["sell"].min(initial=0.0) < 0)

    def solve(self, windows: Ints, directions: Array, goal: Goal, tie_wear: float = 0.0) -> Relaxed | None:
        """Solve with `tie_wear` added to each kWh's wear cost. ``None`` if it would not fit the time or the memory."""
        problem = self.problem
        seconds, memory, by_step = estimate_work(problem, windows)
        if memory > _MOST_BYTES or _FEWEST_ITERATIONS * seconds > self._limit.seconds_left():
            return None
        if tie_wear:
            problem = problem._replace(cars=problem.cars.copy())
            problem.cars["wear"] += tie_wear
        program = in_order(build(problem, windows, directions, self._may_waste), by_step)
        factor = analyse(program.rows_of, program.counts, len(program.rows))
        iterate = self._iterate(program, factor, goal, 0.0, seconds)
        if not (_is_trusted(iterate, goal) or self._limit.is_up()):
            iterate = min(iterate, self._iterate(program, factor, goal, _REGULARISATION, seconds), key=_uncertainty)
        self.solved += 1
        by_kind = np.zeros((4, len(windows), len(problem.steps)))
        prices = Prices(self.idle_prices.at_nodes.copy(), np.zeros(len(problem.steps)))
        _read(tuple(program), iterate.best_values, iterate.best_duals, by_kind, *prices)
        charge, discharge, presence, direction_prices = by_kind
        return Relaxed(charge, discharge, presence, direction_prices, prices, float(iterate.progress[0]["bound"]))

    def _iterate(self, program: Program, factor: Factor, goal: Goal, regularisation: float, seconds: float) -> Iterate:
        """Iterate until the method ends or the time is up. `seconds` is the estimated time of an iteration."""
        iterate = iterate_space(program, regularisation)
        arrays = (tuple(program), tuple(factor), tuple(iterate))
        while True:
            advance(arrays, math.ceil(_SECONDS_BETWEEN_CLOCK_READINGS / seconds), *goal)
            if iterate.progress[0]["ended"] or self._limit.is_up():
                self.seconds += (iterate.progress[0]["iterations"] + _ITERATIONS_TO_BUILD) * seconds
                return iterate


def _is_trusted(iterate: Iterate, goal: Goal) -> bool:
    """Whether its multipliers are good enough for a proof."""
    progress = iterate.progress[0]
    if progress["bound"] - progress["rounding"] >= goal.cutoff:
        return True
    return _uncertainty(iterate) <= max(2 * goal.gap, _TRUSTED) * max(goal.small_cost, abs(progress["bound"]))


def _uncertainty(iterate: Iterate) -> float:
    progress = iterate.progress[0]
    return float(progress["error"] + progress["rounding"])


@borrowing_kernel
def _read(
    arrays: tuple[Array, ...], values: Floats, duals: Floats, by_kind: Floats, at_nodes: Floats, of_peak: Floats
) -> None:
    program = Program(*arrays)
    for k in range(len(values)):
        variable = program.variables[k]
        if variable.kind >= CHARGE:
            value = -duals[program.rows_of[k, 0]] if variable.kind == SPARE_POWER else values[k]
            by_kind[variable.kind - CHARGE, variable.car, variable.step] = value
    for t in range(len(of_peak)):
        if program.peak_rows[t] != NONE:
            of_peak[t] = -duals[program.peak_rows[t]]
        for node in range(len(at_nodes)):
            if program.node_rows[node, t] != NONE:
                at_nodes[node, t] = -duals[program.node_rows[node, t]]
