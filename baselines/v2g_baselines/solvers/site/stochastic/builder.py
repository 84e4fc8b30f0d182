"""A `Program` put together from whole arrays of variables and rows, and its solution."""

import math

import numpy as np
from numpy.typing import ArrayLike

from v2g_baselines.solvers.site.convex.cholesky import analyse
from v2g_baselines.solvers.site.convex.interior import MOST_ITERATIONS, advance, iterate_space
from v2g_baselines.solvers.site.convex.program import NARROWEST, NONE, WIDTH, Program, Row, Sizes, Variable
from v2g_env._support.arrays import Array, Floats, Ints

_GAP = 1e-6


class Builder:
    """Arguments broadcast against each other, and indices come back in their shape. `NONE` is an index of nothing."""

    def __init__(self) -> None:
        self._variables: list[Array] = []
        self._sides: list[Floats] = []
        self._ranks: list[Ints] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def variables(self, low: ArrayLike, high: ArrayLike, cost: ArrayLike = 0.0, square: ArrayLike = 0.0) -> Ints:
        """Add variables. One whose bounds coincide must be zero, and is left out."""
        columns = dict(
            zip(("low", "high", "cost", "square"), np.broadcast_arrays(low, high, cost, square), strict=True)
        )
        is_kept = columns["high"] - columns["low"] > NARROWEST
        added = np.zeros(np.count_nonzero(is_kept), Variable.dtype)
        for name, values in columns.items():
            added[name] = values[is_kept]
        indices = _numbered(is_kept, first=sum(map(len, self._variables)))
        self._variables.append(added)
        return indices

    def rows(self, where: ArrayLike, side: ArrayLike, rank: ArrayLike) -> Ints:
        """Add equations with these right sides. They are eliminated by rank, and else in the order of adding."""
        is_kept, sides, ranks = np.broadcast_arrays(where, side, rank)
        indices = _numbered(is_kept, first=sum(map(len, self._sides)))
        self._sides.append(sides[is_kept])
        self._ranks.append(ranks[is_kept])
        return indices

    def enter(self, variables: Ints, rows: Ints, factor: ArrayLike = 1.0) -> None:
        """Add each variable times its factor to the left side of its row. It can be in `WIDTH` rows at most."""
        variables, rows, factors = np.broadcast_arrays(variables, rows, factor)
        both = (variables != NONE) & (rows != NONE)
        self._entries.append((variables[both], rows[both], factors[both]))

    def solve(self) -> tuple[Floats, Floats, float]:
        """The variables' best values, the rows' duals, and the cost. A last entry of zero is what `NONE` reads."""
        order = np.concatenate(self._ranks).argsort(kind="stable")
        program = self._program(order)
        duals = np.zeros(len(order) + 1)
        if not len(program.variables):
            return np.zeros(1), duals, 0.0
        factor = analyse(program.rows_of, program.counts, len(program.rows))
        iterate = iterate_space(program, regularisation=0.0)
        advance((tuple(program), tuple(factor), tuple(iterate)), MOST_ITERATIONS, math.inf, _GAP, 1.0)
        values = iterate.best_values
        cost = (program.variables["cost"] + program.variables["square"] * values) @ values
        duals[order] = iterate.best_duals
        return np.append(values, 0.0), duals, float(cost)

    def _program(self, order: Ints) -> Program:
        variables = np.concatenate(self._variables, dtype=Variable.dtype)
        rows = np.zeros(len(order), Row.dtype)
        rows["side"] = np.concatenate(self._sides)[order]
        new_numbers = np.empty_like(order)
        new_numbers[order] = np.arange(len(order))

        of_variable, in_row, factors = map(np.concatenate, zip(*self._entries, strict=True))
        in_row = new_numbers[in_row]
        by_variable = (of_variable * len(rows) + in_row).argsort()  # and then by row, as the factor needs them
        of_variable = of_variable[by_variable]
        counts = np.bincount(of_variable, minlength=len(variables))
        slots = np.arange(len(of_variable)) - (counts.cumsum() - counts)[of_variable]
        rows_of = np.zeros((len(variables), WIDTH), np.uint32)
        entries = np.zeros((len(variables), WIDTH))
        rows_of[of_variable, slots] = in_row[by_variable]
        entries[of_variable, slots] = factors[by_variable]

        sizes = np.array([(len(variables), len(rows), 0.0)], Sizes.dtype)
        no_node_rows = np.zeros((0, 0), np.int64)
        no_peak_rows = np.zeros(0, np.int64)
        return Program(variables, counts.astype(np.uint32), rows_of, entries, rows, no_node_rows, no_peak_rows, sizes)


def _numbered(is_kept: Array, first: int) -> Ints:
    indices = np.full(is_kept.shape, NONE)
    indices[is_kept] = np.arange(first, first + np.count_nonzero(is_kept))
    return indices
