"""The normal equations of a `Program`, factored as L D L' in the order of their rows.

SciPy has no sparse Cholesky factor, and the small install has no SciPy. The pattern is worked out once for a program,
from its elimination tree, and each iteration fills it column by column.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.site.convex.program import WIDTH
from v2g_env._support.arrays import Array, Floats, borrowing, borrowing_kernel

_PAIRS = WIDTH * (WIDTH - 1) // 2
_LOST = 1e-15  # A pivot below this share of its first value is rounding: its row repeats earlier ones.


class Factor(NamedTuple):
    """L by column, without its unit diagonal. Indices are unsigned, which spares a check for negative ones."""

    starts: Array  # (rows + 1,)
    below: Array  # the row of each entry
    row_starts: Array  # (rows + 1,)
    beside: Array  # the column of each entry, by row
    slots: Array  # (variables, _PAIRS): the entry to which each pair of a variable's rows adds
    values: Floats
    pivots: Floats  # (rows,): D
    work: Floats  # (rows,), zero between calls
    cursors: Array  # (rows,)


def analyse(rows: Array, counts: Array, n_rows: int) -> Factor:
    """The pattern for variables of which each has `counts` entries, in these `rows`. They must be in rising order."""
    starts = np.zeros(n_rows + 1, np.uint32)
    row_starts = np.zeros(n_rows + 1, np.uint32)
    links = (np.zeros(n_rows + 2, np.uint32), np.empty(_PAIRS * len(counts), np.uint32))
    _link_rows(rows, counts, *links)
    tree = (np.full(n_rows, -1), np.empty(n_rows, np.int64))
    nothing = np.empty(0, np.uint32)
    _trace_rows(links, tree, starts, row_starts, nothing, nothing)
    starts = np.cumsum(starts, dtype=np.uint32)
    below = np.empty(starts[-1], np.uint32)
    beside = np.empty(starts[-1], np.uint32)
    cursors = np.append(starts[:1], starts[:-1])
    _trace_rows(links, tree, cursors, row_starts, below, beside)
    slots = np.empty((len(counts), _PAIRS), np.uint32)
    _find_slots(rows, counts, starts, below, slots)
    values = np.empty(len(below))
    return Factor(starts, below, row_starts, beside, slots, values, np.empty(n_rows), np.zeros(n_rows), cursors)


@borrowing_kernel
def _link_rows(rows: Array, counts: Array, starts: Array, earlier: Array) -> None:
    """List for each row the earlier ones that share a variable with it, by a counting sort.

    A variable's rows all come to be linked, so its first row stands for the others.
    """
    for k in range(len(counts)):
        for i in range(1, counts[k]):
            starts[rows[k, i] + 2] += 1
    for row in range(len(starts) - 2):
        starts[row + 2] += starts[row + 1]
    for k in range(len(counts)):
        for i in range(1, counts[k]):
            earlier[starts[rows[k, i] + 1]] = rows[k, 0]
            starts[rows[k, i] + 1] += 1


@borrowing_kernel
def _trace_rows(
    links: tuple[Array, ...], tree: tuple[Array, ...], ends: Array, row_starts: Array, below: Array, beside: Array
) -> None:
    """A row of L has an entry for each node on the tree's paths from its links up to itself.

    Each entry adds 1 to ``ends[column + 1]``, so a call with an empty `below` only counts each column's entries.
    """
    link_starts, earlier = links
    parents, visited_by = tree
    entry = 0
    for row in range(len(parents)):
        visited_by[row] = row
        for at in range(link_starts[row], link_starts[row + 1]):
            column = np.int64(earlier[at])
            while visited_by[column] != row:
                visited_by[column] = row
                if len(below):
                    below[ends[column + 1]] = row
                    beside[entry] = column
                ends[column + 1] += 1
                entry += 1
                if parents[column] < 0:
                    parents[column] = row
                column = parents[column]
        row_starts[row + 1] = entry


@borrowing_kernel
def _find_slots(rows: Array, counts: Array, starts: Array, below: Array, slots: Array) -> None:
    for k in range(len(counts)):
        pair = 0
        for i in range(counts[k]):
            at = np.int64(starts[rows[k, i]])
            for j in range(i + 1, counts[k]):
                while below[at] != rows[k, j]:
                    at += 1
                slots[k, pair] = at
                pair += 1


@borrowing
def factorise(factor: Factor, rows: Array, entries: Floats, counts: Array, weights: Floats, diagonal: float) -> None:
    """Factor A diag(weights) A' + diagonal I."""
    starts, below, row_starts, beside, slots, values, pivots, work, cursors = factor
    for at in range(len(values)):
        values[at] = 0.0
    for row in range(len(pivots)):
        pivots[row] = diagonal
        cursors[row] = starts[row]
    for k in range(len(counts)):
        pair = np.uint32(0)
        for i in range(counts[k]):
            weighted = weights[k] * entries[k, i]
            pivots[rows[k, i]] += weighted * entries[k, i]
            for j in range(i + np.uint32(1), counts[k]):
                values[slots[k, pair]] += weighted * entries[k, j]
                pair += np.uint32(1)

    for column in range(len(pivots)):
        pivot = first_pivot = pivots[column]
        for index in range(row_starts[column], row_starts[column + 1]):
            other = beside[np.uint32(index)]
            own = cursors[other]
            cursors[other] = own + 1
            scaled = values[own] * pivots[other]
            pivot -= scaled * values[own]
            for at in range(own + 1, starts[other + 1]):
                work[below[np.uint32(at)]] += scaled * values[np.uint32(at)]
        pivots[column] = pivot = pivot if pivot > _LOST * first_pivot else 1e100
        inverse = 1 / pivot
        for at in range(starts[column], starts[column + 1]):
            row = below[np.uint32(at)]
            values[np.uint32(at)] = (values[np.uint32(at)] - work[row]) * inverse
            work[row] = 0.0


@borrowing
def substitute(factor: Factor, vector: Floats) -> None:
    """Solve the factored equations for this right side, in place."""
    starts = factor.starts
    below = factor.below
    values = factor.values
    for column in range(len(vector)):
        known = vector[column]
        for at in range(starts[column], starts[column + 1]):
            vector[below[np.uint32(at)]] -= values[np.uint32(at)] * known
    for column in range(len(vector) - 1, -1, -1):
        unknown = vector[column] / factor.pivots[column]
        for at in range(starts[column], starts[column + 1]):
            unknown -= values[np.uint32(at)] * vector[below[np.uint32(at)]]
        vector[column] = unknown
