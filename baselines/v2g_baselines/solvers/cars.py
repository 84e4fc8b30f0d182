"""The cars of a problem, in the units that the solvers work in: grid-side kWh, and steps from now.

With x[t] the energy into a car in step t, and y its running sum, the car's part of the problem is

    minimise    sum (price x + wear |x|) + shortfall max(0, need - y)^2 + delay ((tau - due)^2 - max(first - due, 0)^2)
    subject to  -discharge <= x <= charge,  floor <= y <= ceiling,  x = 0 outside first..tau

The last term of the delay is what a late car has paid already.
"""

from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel

CAR = np.dtype(
    [(name, np.int64) for name in ("first", "due")]
    + [(name, np.float64) for name in ("charge", "discharge", "floor", "ceiling", "need")]
    + [(name, np.float64) for name in ("wear", "shortfall", "delay")]
)


class Clock(NamedTuple):
    """Where in its day a problem begins."""

    now: int
    n_steps: int
    step_hours: float


def fixed_windows(departures: Ints) -> Ints:
    """Windows that allow these departures alone."""
    return departures.repeat(2).reshape(-1, 2)


def convert(table: Array, soc: Floats, clock: Clock, discharge: bool, delays: bool) -> tuple[Array, Ints]:
    """A table of EVs as a problem's cars and windows."""
    cars = np.empty(len(table), CAR)
    windows = np.empty((len(table), 2), np.int64)
    fill_cars(table, soc, tuple(clock), discharge, delays, (cars, windows))
    return cars, windows


@borrowing_kernel
def fill_cars(
    table: Array, soc: Floats, clock: tuple[Any, ...], discharge: bool, delays: bool, out: tuple[Array, Ints]
) -> None:
    """Write the cars and the windows of a problem, from a table of EVs and the fields of a `Clock`."""
    now, n_steps, dt = clock
    cars, windows = out
    for n in range(len(cars)):
        ev = table[n]
        car = cars[n]
        car.first = max(ev.arrival_step - now, 0)
        car.due = ev.desired_departure_step - now
        car.floor = -soc[n] / ev.efficiency
        car.ceiling = (ev.capacity_kwh - soc[n]) / ev.efficiency
        car.charge = min(ev.max_charge_kw * dt, car.ceiling - car.floor)
        car.discharge = min(ev.max_discharge_kw * dt, car.ceiling - car.floor) if discharge else 0.0
        car.need = (ev.desired_soc_kwh - soc[n]) / ev.efficiency
        car.wear = ev.wear_cost
        car.shortfall = ev.shortfall_weight * ev.efficiency**2
        car.delay = ev.delay_weight * dt * dt
        windows[n, 0] = max(car.due, 0)
        windows[n, 1] = n_steps - now if delays else windows[n, 0]
