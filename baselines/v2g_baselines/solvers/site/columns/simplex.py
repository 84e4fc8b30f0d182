"""The primal simplex method with bounds, for a small linear program that gains columns as it is solved.

    minimise  sum cost x    subject to  A x = sides,  low <= x <= high

The small install has no solver of linear programs, and a call of one would take longer than the few pivots that a new
column needs. The inverse of the basis is dense, and pricing is Devex. Each row has two artificial columns, which may
miss it either way at a penalty, so every start is feasible. A column that is not basic may lie between its bounds.
Its multipliers only suggest prices, so a rounding error here costs time, and never a proof.
"""

from typing import NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, Record, borrowing, borrowing_kernel

NONE = -1
_LEAST_PIVOT = 1e-7
_LEAST_FIRST_PIVOT = 1e-3  # A column that would need a smaller one is left out of the first basis.
_SLACK = 1e-10  # by which a basic column may pass its bound, so that a larger pivot can be chosen
_LARGEST_DEVEX = 1e8


class _Column(Record):
    low: float
    high: float
    cost: float
    value: float
    reduced_cost: float
    devex: float  # its reference weight
    count: int  # of its entries
    is_basic: int


class Simplex(NamedTuple):
    """A linear program and its basis. The first 2 m columns are artificial, and more columns can be added."""

    columns: Array  # of _Column
    rows_of: Array  # (columns, width): the rows of each column's `count` entries
    entries: Floats  # (columns, width)
    sides: Floats  # (m,)
    basis: Ints  # (m,)
    inverse: Floats  # (m, m): of the basis, transposed
    duals: Floats  # (m,)
    direction: Floats  # (m,): how fast each basic column falls as the entering one rises
    pivot_row: Floats  # (m,): of the inverse


def simplex_space(sides: Floats, penalties: Floats, most_columns: int, width: int) -> Simplex:
    """A `Simplex` with its artificial columns, and space for so many more, each of at most `width` entries."""
    m = len(sides)
    columns = np.zeros(2 * m + most_columns, _Column.dtype)
    columns["high"] = np.inf
    columns["cost"][: 2 * m] = penalties.repeat(2)
    columns["count"][: 2 * m] = 1
    rows_of = np.empty((len(columns), width), np.uint32)
    entries = np.empty((len(columns), width))
    rows_of[: 2 * m, 0] = np.arange(m).repeat(2)
    entries[0 : 2 * m : 2, 0] = 1.0
    entries[1 : 2 * m : 2, 0] = -1.0
    duals, direction, pivot_row = np.zeros((3, m))
    basis = np.empty(m, np.int64)
    return Simplex(columns, rows_of, entries, sides, basis, np.zeros((m, m)), duals, direction, pivot_row)


@borrowing_kernel
def crash(arrays: tuple[Array, ...], n_columns: int) -> None:
    """Make a first basis of the columns whose values lie between their bounds. Artificial ones take up the rest."""
    lp = Simplex(*arrays)
    m = len(lp.sides)
    missing = lp.direction
    for row in range(m):
        missing[row] = lp.sides[row]
    for k in range(2 * m, n_columns):
        for i in range(lp.columns[k].count):
            missing[lp.rows_of[k, i]] -= lp.entries[k, i] * lp.columns[k].value
    for row in range(m):
        lp.basis[row] = artificial = 2 * row + (missing[row] < 0)
        lp.columns[artificial].value = abs(missing[row])
        lp.columns[artificial].is_basic = 1
        lp.inverse[row, row] = lp.entries[artificial, 0]
    for k in range(2 * m, n_columns):
        if not lp.columns[k].low < lp.columns[k].value < lp.columns[k].high:
            continue
        _find_direction(lp, k)
        place = NONE
        largest = _LEAST_FIRST_PIVOT
        for i in range(m):
            if lp.basis[i] < 2 * m and abs(lp.direction[i]) > largest:
                place = i
                largest = abs(lp.direction[i])
        if place != NONE:
            _exchange(lp, k, place)


@borrowing_kernel
def optimise(arrays: tuple[Array, ...], n_columns: int, most_pivots: int, tolerance: float) -> tuple[float, int]:
    """Pivot until no column gains more than the tolerance, and write the duals. Returns the cost and the pivots."""
    lp = Simplex(*arrays)
    _write_duals(lp)
    for k in range(n_columns):
        lp.columns[k].reduced_cost = lp.columns[k].cost - _times_column(lp, lp.duals, k)
        lp.columns[k].devex = 1.0
    pivots = 0
    while pivots < most_pivots:
        entering = _choose_entering(lp, n_columns, tolerance)
        if entering == NONE:
            break
        pivots += 1
        _find_direction(lp, entering)
        place = _move(lp, entering)
        if place != NONE:
            leaving = lp.basis[place]
            _exchange(lp, entering, place)
            _update_reduced_costs(lp, n_columns, entering, leaving)
    _write_duals(lp)
    cost = 0.0
    for k in range(n_columns):
        cost += lp.columns[k].cost * lp.columns[k].value
    return cost, pivots


@borrowing
def _times_column(lp: Simplex, by_row: Floats, k: int) -> float:
    total = 0.0
    for i in range(lp.columns[k].count):
        total += by_row[lp.rows_of[k, i]] * lp.entries[k, i]
    return total


@borrowing
def _write_duals(lp: Simplex) -> None:
    costs = lp.direction
    for place in range(len(costs)):
        costs[place] = lp.columns[lp.basis[place]].cost
    for row in range(len(costs)):
        dual = 0.0
        for place in range(len(costs)):
            dual += lp.inverse[row, place] * costs[place]
        lp.duals[row] = dual


@borrowing
def _choose_entering(lp: Simplex, n_columns: int, tolerance: float) -> int:
    chosen = NONE
    best_score = 0.0
    for k in range(n_columns):
        column = lp.columns[k]
        would_rise = column.reduced_cost < -tolerance and column.value < column.high
        would_fall = column.reduced_cost > tolerance and column.value > column.low
        if (would_rise or would_fall) and not column.is_basic and column.reduced_cost**2 > best_score * column.devex:
            chosen = k
            best_score = column.reduced_cost**2 / column.devex
    return chosen


@borrowing
def _find_direction(lp: Simplex, k: int) -> None:
    direction = lp.direction
    for place in range(len(direction)):
        direction[place] = 0.0
    for i in range(lp.columns[k].count):
        of_row = lp.inverse[lp.rows_of[k, i]]
        entry = lp.entries[k, i]
        for place in range(len(direction)):
            direction[place] += entry * of_row[place]


@borrowing
def _move(lp: Simplex, entering: int) -> int:
    """Move the entering column by Harris's ratio test. Returns the leaving column's place in the basis, or `NONE`."""
    column = lp.columns[entering]
    sign = 1.0 if column.reduced_cost < 0 else -1.0
    own_headroom = column.high - column.value if sign > 0 else column.value - column.low
    furthest = own_headroom
    for place in range(len(lp.basis)):
        rate = abs(lp.direction[place])
        if rate > _LEAST_PIVOT:
            furthest = min(furthest, (_headroom(lp, place, sign) + _SLACK) / rate)
    chosen = NONE
    length = own_headroom
    largest = _LEAST_PIVOT
    for place in range(len(lp.basis) if furthest < own_headroom else 0):
        rate = abs(lp.direction[place])
        if rate > largest and _headroom(lp, place, sign) <= furthest * rate:
            chosen = place
            largest = rate
            length = _headroom(lp, place, sign) / rate
    if length == np.inf:  # Only rounding can make the program seem unbounded.
        column.reduced_cost = 0.0
        return NONE
    column.value += sign * length
    for place in range(len(lp.basis)):
        lp.columns[lp.basis[place]].value -= sign * length * lp.direction[place]
    stopped = column if chosen == NONE else lp.columns[lp.basis[chosen]]
    has_risen = sign > 0 if chosen == NONE else sign * lp.direction[chosen] < 0
    stopped.value = stopped.high if has_risen else stopped.low
    return chosen


@borrowing
def _headroom(lp: Simplex, place: int, sign: float) -> float:
    """The distance from a basic column's value to the bound that it moves towards."""
    column = lp.columns[lp.basis[place]]
    headroom: float = column.value - column.low if sign * lp.direction[place] > 0 else column.high - column.value
    return max(headroom, 0.0)


@borrowing
def _exchange(lp: Simplex, entering: int, place: int) -> None:
    """Put a column into the basis, and write the new `pivot_row`."""
    direction = lp.direction
    lp.columns[lp.basis[place]].is_basic = 0
    lp.columns[entering].is_basic = 1
    lp.basis[place] = entering
    for row in range(len(direction)):
        of_row = lp.inverse[row]
        lp.pivot_row[row] = factor = of_row[place] / direction[place]
        if factor != 0:
            for other in range(len(direction)):
                of_row[other] -= factor * direction[other]
            of_row[place] = factor


@borrowing
def _update_reduced_costs(lp: Simplex, n_columns: int, entering: int, leaving: int) -> None:
    reduced_cost = lp.columns[entering].reduced_cost
    devex = min(lp.columns[entering].devex, _LARGEST_DEVEX)
    lp.columns[leaving].reduced_cost = 0.0
    lp.columns[leaving].devex = 1.0
    for k in range(n_columns):
        column = lp.columns[k]
        if not column.is_basic:
            entry = _times_column(lp, lp.pivot_row, k)
            column.reduced_cost -= reduced_cost * entry
            column.devex = max(column.devex, entry**2 * devex)
