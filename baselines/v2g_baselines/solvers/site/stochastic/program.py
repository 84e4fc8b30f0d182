"""The first step that is best on average over a `Fan` of futures, as a two-stage stochastic program.

The cars that are present have one first step in all futures, and a plan of their own in each from there. Three
approximations keep the program convex and small:

- Later steps are merged into blocks.
- A car that stays late pays its delay by the kWh, as if it charged at full power for as long as it stays.
- Cars to come only charge, and without a taper.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import holding_cost
from v2g_baselines.solvers.site.convex.program import NARROWEST
from v2g_baselines.solvers.site.stochastic.batteries import RANKS_A_CAR, add_batteries
from v2g_baselines.solvers.site.stochastic.builder import Builder
from v2g_baselines.solvers.site.stochastic.cells import Cells, Fan, cells_of
from v2g_baselines.solvers.site.stochastic.grid import add_grid
from v2g_env._support.arrays import Bools, Floats, Ints
from v2g_env.model.site.table import BUS

_LEAST_POWER_SHARE = 0.1  # of its own, that a late car gets. Even without a bus, others can lend to it.
_LATE_MARKUP = 1.5  # A late step costs its whole delay, even if the car needs or gets only a part of its power.


class FirstStep(NamedTuple):
    """Of the cars that are present."""

    stays: Bools
    energy: Floats
    cost: float  # that is expected for the rest of the day
    node_prices: Floats  # what one more kWh at each node would save in this step


def best_first_step(fan: Fan, stays: Bools) -> FirstStep:
    """The best energies if those of the present cars stay for the step.

    The futures must be in units in which a car's power and a kWh's price are about 1.
    """
    cells, settled_cost = cells_of(fan, stays)
    program = Builder()
    car = cells.car
    weight = fan.weights[cells.future]

    most_charge = car["charge"] * cells.steps
    most_discharge = car["discharge"] * cells.steps * cells.is_present
    most_late = car["charge"] * cells.late_steps
    charge = program.variables(0.0, most_charge, weight * car["wear"])
    discharge = program.variables(0.0, most_discharge, weight * car["wear"])
    late_cost, late_square = _cost_of_staying_late(fan, cells)
    late_charge = program.variables(0.0, most_late, weight * (car["wear"] + late_cost), weight * late_square)

    powers = np.zeros((len(fan.futures), len(fan.futures[0].parents), len(fan.edges) - 1))
    where = (cells.future, car["node"], cells.block)
    np.add.at(powers, where, np.maximum(most_charge, most_discharge) + most_late)
    node_rows = add_grid(program, fan, powers)
    battery_rows = add_batteries(program, fan, cells)
    for rows, drain in ((node_rows[where], 1.0), (battery_rows, car["drain"])):
        program.enter(charge, rows)
        program.enter(late_charge, rows)
        program.enter(discharge, rows, -drain)

    now = np.flatnonzero(cells.is_present & (cells.block == 0)).reshape(len(fan.futures), -1)
    _share_the_step(program, cells.number[now], charge[now], discharge[now])
    values, duals, cost = program.solve()
    energy = np.zeros(len(stays))
    energy[cells.number[now[0]]] = values[charge[now[0]]] - values[discharge[now[0]]]
    return FirstStep(stays, energy, settled_cost + cost, node_prices=-duals[node_rows[:, :, 0]].sum(axis=0))


def _cost_of_staying_late(fan: Fan, cells: Cells) -> tuple[Floats, Floats]:
    """For a kWh, and for its square. Without the markup, all of a cell's late steps cost their true delay."""
    car = cells.car
    least_power = _LEAST_POWER_SHARE * car["charge"]
    power = np.maximum(np.clip(fan.futures[0].limits[BUS], least_power, car["charge"]), NARROWEST)
    curvature = car["delay"] * (1 - 1 / np.maximum(cells.late_steps, 1))
    return _LATE_MARKUP * holding_cost(car, cells.first_late_step) / power, curvature / power**2


def _share_the_step(program: Builder, number: Ints, charge: Ints, discharge: Ints) -> None:
    """Make each car's first energy in every future that of the next. The arguments are (futures, cars)."""
    last_rank_of_car = (number[1:] + 1) * RANKS_A_CAR - 1
    same = program.rows(True, 0.0, last_rank_of_car)
    for energy, sign in ((charge, 1.0), (discharge, -1.0)):
        program.enter(energy[:-1], same, sign)
        program.enter(energy[1:], same, -sign)
