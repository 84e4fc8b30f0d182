"""The cars of a problem, in the units that the solvers work in: grid-side kWh, and steps from now.

With x[t] the energy into a car in step t, and y its running sum, the car's part of the problem is

    minimise    sum (price x + wear |x|) + shortfall max(0, need - y)^2 + delay ((tau - due)^2 - max(first - due, 0)^2)
    subject to  -discharge <= x <= charge,  floor <= y <= ceiling,  x = 0 outside first..tau

The last term of the delay is what a late car has paid already.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, Record, borrowing_kernel, formula, linked
from v2g_env.model import formulas

_Function = TypeVar("_Function", bound=Callable[..., Any])
_link_to_solvers = linked(Path(__file__).parent)


def linked_kernel(function: _Function) -> _Function:
    """A `borrowing_kernel` that may call this file's formulas, and any other file of the solvers."""
    return borrowing_kernel(_link_to_solvers(function))


class Car(Record):
    first: int  # the first step in which it is present
    due: int  # its desired departure, which is negative if it is late already
    charge: float
    discharge: float
    floor: float
    ceiling: float
    need: float
    wear: float
    shortfall: float
    delay: float


class Clock(NamedTuple):
    """Where in its day a problem begins."""

    now: int
    n_steps: int
    step_hours: float


@formula
def delay_cost(car: Any, departure: Any) -> Any:
    """The delay cost that is still to be paid with this departure, for a `Car` or an array of them."""
    return car["delay"] * ((departure - car["due"]) ** 2 - np.maximum(car["first"] - car["due"], 0) ** 2)


@formula
def holding_cost(car: Any, step: Any) -> Any:
    """What staying for this step adds to the `delay_cost`."""
    return car["delay"] * (2 * (step - car["due"]) + 1)


def fixed_windows(departures: Ints) -> Ints:
    """Windows that allow these departures alone."""
    return departures.repeat(2).reshape(-1, 2)


def keep_patient_cars(cars: Array, windows: Ints) -> Ints:
    """Windows in which cars whose delay is free stay as long as they may. They lose nothing, and need no branching."""
    return np.where(cars["delay"][:, None] == 0, windows[:, 1:], windows)


def convert(table: Array, soc: Floats, clock: Clock, discharge: bool, delays: bool) -> tuple[Array, Ints]:
    """A table of EVs as a problem's cars and windows."""
    cars = np.empty(len(table), Car.dtype)
    windows = np.empty((len(table), 2), np.int64)
    fill_cars(table, soc, clock[:], discharge, delays, cars, windows)
    return cars, windows


@borrowing_kernel
def fill_cars(
    table: Array, soc: Floats, clock: tuple[int, int, float], discharge: bool, delays: bool, cars: Array, windows: Ints
) -> None:
    """Write the cars and the windows of a problem, from a table of EVs and the fields of a `Clock`."""
    now, n_steps, dt = clock
    for n in range(len(cars)):
        ev = table[n]
        car = cars[n]
        car.first = max(ev.arrival_step - now, 0)
        car.due = ev.desired_departure_step - now
        car.floor = -formulas.grid_stored(soc[n], 0.0, ev.efficiency)
        car.ceiling = formulas.grid_room(ev.capacity_kwh, soc[n], ev.efficiency)
        car.charge = min(ev.max_charge_kw * dt, car.ceiling - car.floor)
        car.discharge = min(ev.max_discharge_kw * dt, car.ceiling - car.floor) if discharge else 0.0
        car.need = formulas.grid_need(ev.desired_soc_kwh - soc[n], ev.efficiency)
        car.wear = ev.wear_cost
        car.shortfall = formulas.grid_shortfall_weight(ev.shortfall_weight, ev.efficiency)
        car.delay = ev.delay_weight * dt * dt
        windows[n, 0] = max(car.due, 0)
        windows[n, 1] = n_steps - now if delays else windows[n, 0]
