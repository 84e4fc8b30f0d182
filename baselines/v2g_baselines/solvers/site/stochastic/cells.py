"""Futures that part after the first step, and their cars' stays cut into blocks of steps."""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import holding_cost
from v2g_baselines.solvers.site.convex.program import NARROWEST, NONE
from v2g_baselines.solvers.site.problem import SiteProblem
from v2g_env._support.arrays import Array, Bools, Floats, Ints

_MOST_DELAY_PRICE = 100  # A car may be planned to stay late until that has cost so many typical prices a kWh.


class Fan(NamedTuple):
    """The futures have one grid. Each begins with the cars that are present, and goes on with its cars to come."""

    futures: list[SiteProblem]
    weights: Floats  # They sum to 1.
    edges: Ints  # the steps at which the blocks begin, and the last ends. The first block is one step.
    leaving_chances: Floats  # (cars present, steps): that a car leaves early, as each step begins


class Cells(NamedTuple):
    """A cell is a block of a car's stay in one future. They go by future, then by car, and then by block."""

    future: Ints
    number: Ints  # of the car in its future
    block: Ints
    car: Array  # of SiteCar
    steps: Ints  # for which it stays at no further cost
    late_steps: Ints
    first_late_step: Ints
    is_last: Bools  # of its car
    is_present: Bools  # whether its car is there now


def cells_of(fan: Fan, stays: Bools) -> tuple[Cells, float]:
    """The cells if those of the present cars stay for the first step, and the expected cost that this settles.

    That cost is the delay of the cars that are held, and the shortfall of those that get no cell.
    """
    cars = np.concatenate([future.cars for future in fan.futures])
    counts = [len(future.cars) for future in fan.futures]
    future = np.repeat(np.arange(len(counts)), counts)
    number = np.concatenate([np.arange(count) for count in counts])
    is_present = number < len(stays)
    is_kept = ~is_present
    is_kept[is_present] = stays[number[is_present]]
    is_held = is_kept & is_present & (cars["due"] <= 0)
    can_move = np.maximum(cars["charge"], cars["discharge"] * is_present) > NARROWEST

    need = np.maximum(cars["need"], 0.0)
    unserved_cost = cars["shortfall"] * need**2
    free_until = np.where(cars["delay"] > 0, np.maximum(cars["due"], is_held), cars["last"])
    most_delay_cost = np.minimum(unserved_cost, _MOST_DELAY_PRICE * need)
    most_late_steps = np.sqrt(most_delay_cost / np.maximum(cars["delay"], NARROWEST))
    end = np.minimum(free_until + most_late_steps, cars["last"]).astype(np.int64)

    starts, ends = fan.edges[:-1], fan.edges[1:]
    steps = np.maximum(np.minimum(free_until[:, None], ends) - np.maximum(cars["first"][:, None], starts), 0)
    first_late_step = np.maximum(free_until[:, None], starts)
    late_steps = np.maximum(np.minimum(end[:, None], ends) - first_late_step, 0)
    is_cell = (steps + late_steps > 0) & (is_kept & can_move)[:, None]
    settled = fan.weights[future] @ (holding_cost(cars, 0) * is_held + unserved_cost * ~is_cell.any(axis=1))

    n, block = is_cell.nonzero()
    cells = Cells(
        future=future[n],
        number=number[n],
        block=block,
        car=cars[n],
        steps=steps[is_cell],
        late_steps=late_steps[is_cell],
        first_late_step=first_late_step[is_cell],
        is_last=np.diff(n, append=NONE) != 0,
        is_present=is_present[n],
    )
    return cells, float(settled)
