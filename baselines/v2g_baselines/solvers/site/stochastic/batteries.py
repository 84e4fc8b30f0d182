"""The cars' charge from block to block, their taper, and what it costs to lack some of it on leaving.

A car may leave early, without warning. Each such chance adds its share of `_lack_weight` * (what the car then lacks)^2.
"""

import numpy as np

from v2g_baselines.solvers.site.convex.program import NARROWEST, NONE
from v2g_baselines.solvers.site.stochastic.builder import Builder
from v2g_baselines.solvers.site.stochastic.cells import Cells, Fan
from v2g_env._support.arrays import Array, Bools, Floats, Ints
from v2g_env.model.site.table import BUS

RANKS_A_CAR = 2**20  # Each car's rows are eliminated together, in every future from its last block to its first.


def add_batteries(program: Builder, fan: Fan, cells: Cells) -> Ints:
    """Returns the row that each cell's energy goes into. A chained car has one for each cell, and any other has one.

    After such a row, the battery has gained pivot - lack + surplus. The pivot is the need wherever a lack costs.
    """
    car = cells.car
    chances = _chances_by_block(fan)
    of_car = np.minimum(cells.number, len(chances) - 1)
    meets_its_taper = (car["taper"] < 1) & (car["taper"] * (car["ceiling"] - car["need"]) < car["charge"])
    is_chained = cells.is_present & ((car["discharge"] > 0) | (chances.sum(axis=1)[of_car] > 0) | meets_its_taper)
    has_row = is_chained | cells.is_last

    early_weight = chances[of_car, cells.block] * _lack_weight(car, fan.futures[0].limits[BUS])
    square = fan.weights[cells.future] * np.where(cells.is_last, car["shortfall"], early_weight)
    reach = 2 * fan.edges[cells.block + 1] * (car["charge"] + car["drain"] * car["discharge"])  # for huge batteries
    low = np.maximum(car["floor"], -reach)
    high = np.minimum(car["ceiling"], reach)
    pivot = np.where(square > 0, car["need"], low)
    lack = program.variables(np.maximum(pivot - high, 0) * has_row, np.maximum(pivot - low, 0) * has_row, 0.0, square)
    surplus = program.variables(np.maximum(low - pivot, 0) * has_row, np.maximum(high - pivot, 0) * has_row)

    follows = is_chained & ~np.roll(cells.is_last, 1)  # another cell of its car
    pivot_before = np.roll(pivot, 1) * follows
    lack_before = np.where(follows, np.roll(lack, 1), NONE)
    surplus_before = np.where(follows, np.roll(surplus, 1), NONE)
    rank = cells.number * RANKS_A_CAR + 2 * ((cells.future + 1) * len(fan.edges) - cells.block)

    def add_rows(where: Bools, factor: Floats | float, side: Floats | float, rank: Ints) -> Ints:
        """factor * (the gain before the cell) - (the gain after it) + what is entered later = side."""
        rows = program.rows(where, side + pivot - factor * pivot_before, rank)
        program.enter(lack_before, rows, -factor)
        program.enter(surplus_before, rows, factor)
        program.enter(lack, rows)
        program.enter(surplus, rows, -1.0)
        return rows

    # After some steps at full power, the tapered ones leave a share of the battery's room empty.
    steps = cells.steps + cells.late_steps
    tapered_steps = _tapered_steps(car, steps)
    at_full_power = car["charge"] * (steps - tapered_steps)
    empty = (1 - car["taper"]) ** tapered_steps
    least_room = car["ceiling"] - car["charge"] * (fan.edges[cells.block + 1] - 1)
    is_tapered = is_chained & (car["taper"] * least_room < car["charge"]) & (empty > 0)
    taper_rows = add_rows(is_tapered, empty, (empty - 1) * car["ceiling"] - empty * at_full_power, rank)
    most_spare = 2 * (car["ceiling"] - low + at_full_power)
    program.enter(program.variables(0.0, most_spare * is_tapered), taper_rows, -1.0)

    rows = add_rows(has_row, 1.0, 0.0, rank + 1)
    next_with_a_row = has_row.cumsum() - has_row
    return np.asarray(rows[has_row][next_with_a_row])


def _lack_weight(cars: Array, bus: float) -> Floats:
    """What a squared kWh costs that a car lacks when it is due, if it may also stay late to make some of it up."""
    both = cars["delay"] + cars["shortfall"] * np.minimum(cars["charge"], bus) ** 2
    return np.asarray(np.divide(cars["shortfall"] * cars["delay"], both, out=np.zeros(len(cars)), where=both > 0))


def _tapered_steps(cars: Array, steps: Ints) -> Ints:
    """How many of a cell's steps to count as tapered.

    Any number gives a true limit. This one gives the exact limit for a cell at whose end the car reaches its wish.
    """
    room_at_wish = np.maximum(cars["ceiling"] - cars["need"], NARROWEST)
    share_of_full_power = cars["taper"] * room_at_wish / np.maximum(cars["charge"], NARROWEST)
    with np.errstate(divide="ignore", invalid="ignore"):  # A taper of 0 or 1 needs no count.
        since_the_knee = np.floor(np.log(share_of_full_power) / np.log1p(-cars["taper"]))
    counted = np.fmin(np.fmax(since_the_knee, 1), steps)
    return np.where(share_of_full_power < 1, counted, steps).astype(np.int64)


def _chances_by_block(fan: Fan) -> Floats:
    """(cars present + 1, blocks): each chance of leaving, shared between the ends of the two nearest blocks.

    The last row is zero, for the cars to come.
    """
    n_cars, n_steps = fan.leaving_chances.shape
    blocks = np.arange(len(fan.edges) - 1)
    chances = np.zeros((n_cars + 1, len(blocks)))
    if fan.leaving_chances.any():
        position = np.interp(np.arange(n_steps), fan.edges[1:], blocks)
        shares = np.maximum(1 - np.abs(position[:, None] - blocks), 0)
        chances[:-1] = np.einsum("nt,tb->nb", fan.leaving_chances, shares)
    return chances
