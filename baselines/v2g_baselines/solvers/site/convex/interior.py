"""Mehrotra's predictor-corrector method for a `Program`.

Each variable has a positive slack s to either bound, with a multiplier z. The method drives the products s z to zero,
and need not start from a point that meets the equations. Since all variables are bounded, the equations' multipliers,
the duals, give a lower bound at every iterate. It only says when to stop: `pricing` proves the bound from the duals.

Where a limit leaves no interior, the duals can grow without end and still be optimal. Their bound is then mostly
rounding error, so iterates are compared by their bound less an estimate of that error. Dual regularisation keeps the
duals small: each equation may miss by regularisation * mean product * its dual, which vanishes at the optimum. It is
for a second attempt, since it takes more iterations where large duals are right.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import linked_kernel
from v2g_baselines.solvers.site.convex.cholesky import Factor, factorise, substitute
from v2g_baselines.solvers.site.convex.program import Program, Variable
from v2g_env._support.arrays import Array, Floats, Record, borrowing

MOST_ITERATIONS = 200
_SHARE = 0.99  # of the way to the nearest bound, or more once the steps are long
_PATIENCE = 8  # iterations without a gain
_ROUNDING = 1e-13  # of the bound, for each unit of a dual
_LEAST_CURVATURE = 1e-10  # It keeps the normal equations solvable where a variable is free of both its bounds.


class _Progress(Record):
    iterations: int
    last_gain: int  # the last iteration that improved `bound` or `error`
    ended: int
    regularisation: float
    bound: float  # the best so far, from `Iterate.best_duals`
    rounding: float  # an estimate of that bound's rounding error
    error: float  # of `Iterate.best_values`: their cost's distance from the bound, plus their priced residuals


class Iterate(NamedTuple):
    """The arrays before `duals` have an entry for each variable, and the others one for each equation."""

    s_low: Floats
    s_high: Floats  # Both slacks are kept, since a difference would lose the digits of the smaller.
    z_low: Floats
    z_high: Floats
    gradient: Floats  # of the Lagrangian, without the bounds' terms
    weights: Floats  # in the normal equations: the inverse of the curvature, with the barrier's
    d_values: Floats  # Each name with a d is a part of the Newton direction.
    dz_low: Floats
    dz_high: Floats
    best_values: Floats
    duals: Floats
    residuals: Floats
    d_duals: Floats
    best_duals: Floats
    progress: Array  # (1,) of _Progress


def iterate_space(program: Program, regularisation: float) -> Iterate:
    """Working arrays for `advance`."""
    by_variable = np.zeros((10, len(program.variables)))
    by_row = np.zeros((4, len(program.rows)))
    progress = np.zeros(1, _Progress.dtype)
    progress["regularisation"] = regularisation
    return Iterate(*by_variable, *by_row, progress)  # type: ignore[call-arg]


@linked_kernel
def advance(
    arrays: tuple[tuple[Array, ...], ...], iterations: int, cutoff: float, gap: float, small_cost: float
) -> None:
    """Make so many more iterations. It ends when the bound reaches the cutoff, or is within the gap of the cost."""
    program_arrays, factor_arrays, iterate_arrays = arrays
    program = Program(*program_arrays)
    factor = Factor(*factor_arrays)
    it = Iterate(*iterate_arrays)
    progress = it.progress[0]
    if progress.iterations == 0:
        _start(program, it)
    for _ in range(iterations):
        progress.iterations += 1
        product = _measure(program, it)
        is_close = progress.error <= gap * max(small_cost, abs(progress.bound))
        is_stuck = progress.iterations >= min(progress.last_gain + _PATIENCE, MOST_ITERATIONS)
        if is_close or is_stuck or progress.bound - progress.rounding >= cutoff or not product > 1e-200:
            progress.ended = 1
            return
        diagonal = progress.regularisation * product
        factorise(factor, program.rows_of, program.entries, program.counts, it.weights, diagonal)
        target = primal = dual = 0.0
        for is_corrector in range(2):
            primal, dual = _find_direction(program, factor, it, target, is_corrector)
            if not is_corrector:
                left = _product_after(it, min(primal, 1.0), min(dual, 1.0)) / product
                target = product * max(left**3, 1e-6)
        share = max(_SHARE, 1 - 100 * target / product)
        _take_step(it, min(share * primal, 1.0), min(share * dual, 1.0))


@borrowing
def _start(program: Program, it: Iterate) -> None:
    """Start halfway between the bounds, with multipliers z that are large beside the costs."""
    variables = program.variables
    stake = 0.0
    for k in range(len(variables)):
        variable = variables[k]
        it.s_low[k] = it.s_high[k] = (variable.high - variable.low) / 2
        it.gradient[k] = variable.cost + variable.square * (variable.low + variable.high)
        stake += abs(it.gradient[k]) * it.s_low[k] / len(variables)
    for k in range(len(variables)):
        it.z_low[k] = max(it.gradient[k], 0.0) + (1 + stake) / it.s_low[k]
        it.z_high[k] = max(-it.gradient[k], 0.0) + (1 + stake) / it.s_high[k]
    it.progress[0].bound = -np.inf
    it.progress[0].error = np.inf


@borrowing
def _measure(program: Program, it: Iterate) -> float:
    """Write the gradient, weights and residuals, and keep the best values and duals. Returns the mean of s z."""
    cost = bound = program.sizes[0].constant
    rounding = 0.0
    for row in range(len(program.rows)):
        it.residuals[row] = program.rows[row].side
        bound += it.duals[row] * program.rows[row].side
        rounding += _ROUNDING * abs(it.duals[row])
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
        products += it.z_low[k] * it.s_low[k] + it.z_high[k] * it.s_high[k]
        it.gradient[k] = linear + 2 * variable.square * value
        curvature = 2 * variable.square + it.z_low[k] / it.s_low[k] + it.z_high[k] / it.s_high[k]
        it.weights[k] = 1 / (curvature + _LEAST_CURVATURE)

    progress = it.progress[0]
    if bound - rounding > progress.bound - progress.rounding:
        progress.bound = bound
        progress.rounding = rounding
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
def _value(variable: Variable, it: Iterate, k: int) -> float:
    """The variable's value, from its nearer bound."""
    return float(variable.low + it.s_low[k] if it.s_low[k] < it.s_high[k] else variable.high - it.s_high[k])


@borrowing
def _find_direction(
    program: Program, factor: Factor, it: Iterate, target: float, is_corrector: int
) -> tuple[float, float]:
    """Write the Newton direction towards s z = target. Returns the step lengths at which an s and a z reach zero."""
    for row in range(len(it.residuals)):
        it.d_duals[row] = it.residuals[row] - it.progress[0].regularisation * target * it.duals[row]
    for k in range(len(it.d_values)):
        # The corrector subtracts the predictor's ds dz. Until the solve, dz holds the z that is aimed at.
        it.dz_low[k] = (target - is_corrector * it.d_values[k] * it.dz_low[k]) / it.s_low[k]
        it.dz_high[k] = (target + is_corrector * it.d_values[k] * it.dz_high[k]) / it.s_high[k]
        it.d_values[k] = it.weights[k] * (it.dz_low[k] - it.dz_high[k] - it.gradient[k])
        for i in range(program.counts[k]):
            it.d_duals[program.rows_of[k, i]] -= program.entries[k, i] * it.d_values[k]
    substitute(factor, it.d_duals)

    fastest = fastest_z = 1e-10  # the largest share of its distance from zero that anything loses in a whole step
    for k in range(len(it.d_values)):
        pull = 0.0
        for i in range(program.counts[k]):
            pull += program.entries[k, i] * it.d_duals[program.rows_of[k, i]]
        it.d_values[k] += it.weights[k] * pull
        rising = it.d_values[k] / it.s_low[k]
        closing = it.d_values[k] / it.s_high[k]
        it.dz_low[k] -= it.z_low[k] * (1 + rising)
        it.dz_high[k] -= it.z_high[k] * (1 - closing)
        of_z = max(-it.dz_low[k] / it.z_low[k], -it.dz_high[k] / it.z_high[k])
        fastest = max(fastest, max(-rising, closing))
        fastest_z = max(fastest_z, of_z)
    return 1 / fastest, 1 / fastest_z


@borrowing
def _product_after(it: Iterate, primal: float, dual: float) -> float:
    products = 0.0
    for k in range(len(it.d_values)):
        products += (it.z_low[k] + dual * it.dz_low[k]) * (it.s_low[k] + primal * it.d_values[k])
        products += (it.z_high[k] + dual * it.dz_high[k]) * (it.s_high[k] - primal * it.d_values[k])
    return products / (2 * len(it.d_values))


@borrowing
def _take_step(it: Iterate, primal: float, dual: float) -> None:
    for k in range(len(it.d_values)):
        it.s_low[k] += primal * it.d_values[k]
        it.s_high[k] -= primal * it.d_values[k]
        it.z_low[k] += dual * it.dz_low[k]
        it.z_high[k] += dual * it.dz_high[k]
    for row in range(len(it.duals)):
        it.duals[row] += dual * it.d_duals[row]
