"""The order in which a `Program`'s rows are eliminated, and what its factor then costs."""

import numpy as np

from v2g_baselines.solvers.site.convex.program import LOCAL, NONE, SHARED, Program
from v2g_baselines.solvers.site.problem import SiteProblem
from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel

_PRODUCTS_A_SECOND = 1e9
_BYTES_AN_ENTRY = 16  # of the factor
_BYTES_A_CAR_STEP = 1600  # of a program and its iterates
_STRIDE = 2**20  # above any number of cars or steps


def estimate_work(problem: SiteProblem, windows: Ints) -> tuple[float, float, bool]:
    """The seconds of one iteration and the bytes, in the cheaper elimination order, and whether that is by step."""
    return _estimate(problem.cars, windows, len(problem.parents) + 2, np.zeros(len(problem.steps) + 1))


@borrowing_kernel
def _estimate(cars: Array, windows: Ints, shared: int, arrivals: Floats) -> tuple[float, float, bool]:
    """By step, a factor is dense in the cars that are present together. By car, it is dense in the steps of a stay.

    A step has up to `shared` rows of the grid. `arrivals` is working space, for those less the departures.
    """
    car_steps = longest = products_by_car = entries_by_car = 0.0
    for n in range(len(cars)):
        stay = float(windows[n, 1] - cars[n].first)
        arrivals[cars[n].first] += 1
        arrivals[windows[n, 1]] -= 1
        car_steps += stay
        longest = max(longest, stay)
        products_by_car += 4 * stay**2
        entries_by_car += 2 * stay * np.log2(stay + 1)
    band = shared * longest
    present = products_by_step = entries_by_step = 0.0
    for t in range(len(arrivals)):
        present += arrivals[t]
        if present > 0:
            entries = (present + shared) * (present + 2 * shared)
            entries_by_step += entries
            products_by_step += entries * present / 2
            entries_by_car += shared * band / 2
            products_by_car += shared * band**2 / 8
    by_step = products_by_step <= products_by_car
    products = 1e4 + 600 * car_steps + min(products_by_step, products_by_car)
    memory = _BYTES_AN_ENTRY * (entries_by_step if by_step else entries_by_car) + _BYTES_A_CAR_STEP * car_steps
    return products / _PRODUCTS_A_SECOND, memory, by_step


def in_order(program: Program, by_step: bool) -> Program:
    """The program with its rows in elimination order. Local rows come first, since they cause almost no fill-in.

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
    rows = rows.take(order)
    return program._replace(rows=rows, node_rows=ranks[program.node_rows], peak_rows=ranks[program.peak_rows])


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
