"""Mehrotra's predictor-corrector method for a `Program`.

The variables stay strictly between their bounds, and reach the equations on the way. Since all are bounded, the
multipliers of every iterate give a lower bound. It only tells the method when to end, and proves nothing: `pricing`
works the bound out again from the multipliers, and allows for rounding.

Where a limit leaves no room, the multipliers can grow without end and still be optimal. Their bound is then mostly
rounding, so iterates are compared by their bound less a doubt that grows with the multipliers. Dual regularisation
keeps them small: each equation may miss by regularisation * tightness * its multiplier, which vanishes with the
tightness. It is for a second attempt, since it takes more iterations where large multipliers are right.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from v2g_baselines.solvers.site.convex.cholesky import Factor, factorise, substitute
from v2g_baselines.solvers.site.convex.program import Program
from v2g_env._support.arrays import Array, Floats, borrowing, borrowing_kernel, linked

PROGRESS = np.dtype(
    [
        ("iterations", np.int64),
        ("last_gain", np.int64),  # the last iteration that came closer
        ("ended", np.int64),
        ("regularisation", np.float64),
        ("bound", np.float64),  # the best so far, from `Iterate.best_duals`
        ("doubt", np.float64),  # of that bound
        ("error", np.float64),  # the least so far, of `Iterate.best_values`
    ]
)
_MOST_ITERATIONS = 200
_SHARE = 0.99  # of the way to the nearest bound, or more once the steps are long
_PATIENCE = 8  # iterations without a gain
_DOUBT = 1e-13  # for each unit of a multiplier
_LEAST_CURVATURE = 1e-10  # It keeps the normal equations solvable where a variable is free of both its bounds.


class Iterate(NamedTuple):
    """The first rows have one entry a variable, and the last one a row."""

    above: Floats  # its distance from its lower bound
    under: Floats  # and from its upper one. Both are kept, since a difference would lose the smaller.
    push_up: Floats  # the multiplier of the lower bound
    push_down: Floats
    slope: Floats  # of the Lagrangian, without those two
    weights: Floats
    move: Floats
    up_move: Floats
    down_move: Floats
    best_values: Floats
    duals: Floats
    residuals: Floats
    dual_move: Floats
    best_duals: Floats
    progress: Array  # (1,) of PROGRESS


def iterate_space(program: Program, regularisation: float) -> Iterate:
    """Working arrays for `advance`."""
    by_variable = np.zeros((10, len(program.variables)))
    by_row = np.zeros((4, len(program.rows)))
    progress = np.zeros(1, PROGRESS)
    progress["regularisation"] = regularisation
    return Iterate(*by_variable, *by_row, progress)  # type: ignore[call-arg]


@borrowing_kernel
@linked(Path(__file__).parent)
def advance(arrays: tuple[Any, ...], iterations: int, cutoff: float, gap: float, small_cost: float) -> None:
    """Make so many more iterations. It ends when the bound reaches the cutoff, or is within the gap of the cost.

    `arrays` holds a `Program`, its `Factor` and its `Iterate`, as plain tuples.
    """
    program = Program(*arrays[0])
    factor = Factor(*arrays[1])
    it = Iterate(*arrays[2])
    progress = it.progress[0]
    if progress.iterations == 0:
        _start(program, it)
    for _ in range(iterations):
        progress.iterations += 1
        tightness = _measure(program, it)
        is_close = progress.error <= gap * max(small_cost, abs(progress.bound))
        is_stuck = progress.iterations >= min(progress.last_gain + _PATIENCE, _MOST_ITERATIONS)
        if is_close or is_stuck or progress.bound - progress.doubt >= cutoff or not tightness > 1e-200:
            progress.ended = 1
            return
        diagonal = progress.regularisation * tightness
        factorise(factor, program.rows_of, program.entries, program.counts, it.weights, diagonal)
        target = primal = dual = 0.0
        for is_corrector in range(2):
            primal, dual = _find_moves(program, factor, it, target, is_corrector)
            if not is_corrector:
                target = tightness * max(
                    (_tightness_after(it, min(primal, 1.0), min(dual, 1.0)) / tightness) ** 3, 1e-6
                )
        share = max(_SHARE, 1 - 100 * target / tightness)
        _take_step(it, min(share * primal, 1.0), min(share * dual, 1.0))


@borrowing
def _start(program: Program, it: Iterate) -> None:
    """Halfway between the bounds, with pushes that are large beside the costs."""
    variables = program.variables
    stake = 0.0
    for k in range(len(variables)):
        variable = variables[k]
        it.above[k] = it.under[k] = (variable.high - variable.low) / 2
        it.slope[k] = variable.cost + variable.square * (variable.low + variable.high)
        stake += abs(it.slope[k]) * it.above[k] / len(variables)
    for k in range(len(variables)):
        it.push_up[k] = max(it.slope[k], 0.0) + (1 + stake) / it.above[k]
        it.push_down[k] = max(-it.slope[k], 0.0) + (1 + stake) / it.under[k]
    it.progress[0].bound = -np.inf
    it.progress[0].error = np.inf


@borrowing
def _measure(program: Program, it: Iterate) -> float:
    """Write the slopes, weights and residuals, and keep what is best. Returns the mean product of push and distance."""
    cost = bound = program.sizes[0].constant
    doubt = 0.0
    for row in range(len(program.rows)):
        it.residuals[row] = program.rows[row].side
        bound += it.duals[row] * program.rows[row].side
        doubt += _DOUBT * abs(it.duals[row])
    products = 0.0
    for k in range(len(program.variables)):
        variable = program.variables[k]
        value = _value(variable, it, k)
        linear = variable.cost
        for i in range(program.counts[k]):
            row = program.rows_of[k, i]
            it.residuals[row] -= program.entries[k, i] * value
            linear -= program.entries[k, i] * it.duals[row]
        best = variable.low if linear > 0 else variable.high
        if variable.square > 0:
            best = min(max(-linear / (2 * variable.square), variable.low), variable.high)
        cost += (variable.cost + variable.square * value) * value
        bound += (linear + variable.square * best) * best
        products += it.push_up[k] * it.above[k] + it.push_down[k] * it.under[k]
        it.slope[k] = linear + 2 * variable.square * value
        curvature = 2 * variable.square + it.push_up[k] / it.above[k] + it.push_down[k] / it.under[k]
        it.weights[k] = 1 / (curvature + _LEAST_CURVATURE)

    progress = it.progress[0]
    if bound - doubt > progress.bound - progress.doubt:
        progress.bound = bound
        progress.doubt = doubt
        progress.last_gain = progress.iterations
        for row in range(len(it.duals)):
            it.best_duals[row] = it.duals[row]
    error = abs(cost - progress.bound)
    for row in range(len(it.duals)):
        error += abs(it.residuals[row]) * (1 + abs(it.duals[row]))
    if error < progress.error:
        progress.error = error
        progress.last_gain = progress.iterations
        for k in range(len(program.variables)):
            it.best_values[k] = _value(program.variables[k], it, k)
    return products / (2 * len(program.variables))


@borrowing
def _value(variable: Any, it: Iterate, k: int) -> float:
    value: float = variable.low + it.above[k] if it.above[k] < it.under[k] else variable.high - it.under[k]
    return value


@borrowing
def _find_moves(program: Program, factor: Factor, it: Iterate, target: float, is_corrector: int) -> tuple[float, float]:
    """Newton's moves towards products of `target`. Returns the lengths at which a variable, and a push, would end."""
    for row in range(len(it.residuals)):
        it.dual_move[row] = it.residuals[row] - it.progress[0].regularisation * target * it.duals[row]
    for k in range(len(it.move)):
        # The corrector makes up for the products of the predictor's moves. These two are the pushes that it aims at.
        it.up_move[k] = (target - is_corrector * it.move[k] * it.up_move[k]) / it.above[k]
        it.down_move[k] = (target + is_corrector * it.move[k] * it.down_move[k]) / it.under[k]
        it.move[k] = it.weights[k] * (it.up_move[k] - it.down_move[k] - it.slope[k])
        for i in range(program.counts[k]):
            it.dual_move[program.rows_of[k, i]] -= program.entries[k, i] * it.move[k]
    substitute(factor, it.dual_move)

    fastest = fastest_push = 1e-10  # the largest share of its distance from zero that anything loses in a whole step
    for k in range(len(it.move)):
        pull = 0.0
        for i in range(program.counts[k]):
            pull += program.entries[k, i] * it.dual_move[program.rows_of[k, i]]
        it.move[k] += it.weights[k] * pull
        rising = it.move[k] / it.above[k]
        closing = it.move[k] / it.under[k]
        it.up_move[k] -= it.push_up[k] * (1 + rising)
        it.down_move[k] -= it.push_down[k] * (1 - closing)
        of_pushes = max(-it.up_move[k] / it.push_up[k], -it.down_move[k] / it.push_down[k])
        fastest = max(fastest, max(-rising, closing))
        fastest_push = max(fastest_push, of_pushes)
    return 1 / fastest, 1 / fastest_push


@borrowing
def _tightness_after(it: Iterate, primal: float, dual: float) -> float:
    products = 0.0
    for k in range(len(it.move)):
        products += (it.push_up[k] + dual * it.up_move[k]) * (it.above[k] + primal * it.move[k])
        products += (it.push_down[k] + dual * it.down_move[k]) * (it.under[k] - primal * it.move[k])
    return products / (2 * len(it.move))


@borrowing
def _take_step(it: Iterate, primal: float, dual: float) -> None:
    for k in range(len(it.move)):
        it.above[k] += primal * it.move[k]
        it.under[k] -= primal * it.move[k]
        it.push_up[k] += dual * it.up_move[k]
        it.push_down[k] += dual * it.down_move[k]
    for row in range(len(it.duals)):
        it.duals[row] += dual * it.dual_move[row]
