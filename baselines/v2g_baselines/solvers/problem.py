"""What is left of a day, in the units that the solvers work in: grid-side kWh, and steps from now.

With x[t] the energy into a car in step t, and y its running sum, the car's part of the problem is

    minimise    sum (price x + wear |x|) + shortfall max(0, need - y)^2 + delay ((tau - due)^2 - max(first - due, 0)^2)
    subject to  -discharge <= x <= charge,  floor <= y <= ceiling,  x = 0 outside first..tau

and all cars together keep |sum x[t]| <= bus. The last term of the delay is what a late car has paid already.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from v2g_env import Observation, Scenario, Schedule, State
from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel
from v2g_env._support.checks import whole
from v2g_env.envs.batch import Batch
from v2g_env.model.records import NOT_LEFT, TRUE
from v2g_env.model.scenario import EV_DTYPE, EV_RANGES
from v2g_env.model.site.table import site_fields, site_of

CAR = np.dtype(
    [(name, np.int64) for name in ("first", "due")]
    + [(name, np.float64) for name in ("charge", "discharge", "floor", "ceiling", "need")]
    + [(name, np.float64) for name in ("wear", "shortfall", "delay")]
)
# Without a selling price, a limit or a demand charge, sun and load add the same to every bill.
_FIELDS_OF_A_FLOW = frozenset(
    (
        "site_load_kw",
        "solar_kw",
        "site_load_forecast_kw",
        "solar_forecast_kw",
        "min_soc_kwh",
        "announced_departure_step",
    )
)


@dataclass(frozen=True, eq=False)
class Problem:
    """The cars that have not left, and the steps that remain."""

    cars: Array  # (N,) of CAR
    price: Floats  # (T,)
    bus: float
    windows: Ints  # (N, 2): each car's earliest and latest departure


class Clock(NamedTuple):
    """Where in its day a problem begins."""

    now: int
    n_steps: int
    step_hours: float


def make_problem(day: Scenario, start: State | None = None, discharge: bool = True, delays: bool = True) -> Problem:
    """The problem from the start of the day, or from a state."""
    table, here, clock = remaining_cars(day, start)
    if site_fields(day):  # A battery with a minimum charge is a smaller one.
        least_kwh = site_of(day).cars["min_soc_kwh"][here]
        for name in ("capacity_kwh", "initial_soc_kwh", "desired_soc_kwh"):
            table[name] = np.maximum(table[name] - least_kwh, 0.0)
    cars, windows = convert(table, table["initial_soc_kwh"].copy(), clock, bool(discharge), bool(delays))
    return Problem(cars, np.array(day.price_per_kwh[clock.now :]), day.bus_kw * day.step_hours, windows)


def is_a_flow(day: Scenario) -> bool:
    """Whether a `Problem` describes the day, so that the flows solve it."""
    return _FIELDS_OF_A_FLOW.issuperset(site_fields(day))


def remaining_cars(day: Scenario, start: State | None) -> tuple[Array, Any, Clock]:
    """The table of the cars that have not left, with their present charge as the initial one, and their indices."""
    table = day.table
    if start is None:
        return table, slice(None), Clock(0, day.n_steps, day.step_hours)
    _check_state(day, table, start)
    table["initial_soc_kwh"] = start.soc_kwh
    here = np.asarray(start.departure_step) < 0
    return table[here], here, Clock(int(start.step), day.n_steps, day.step_hours)


def problem_of_batch(batch: Batch, row: int) -> tuple[Problem, Ints]:
    """What is left of a copy's day, with hindsight, and the index in the day of each of its cars."""
    now, n_steps, n_evs, step_hours, bus_kw, _ = batch.days.item(row)
    places = batch.places[row, :n_evs]
    (here,) = (places["departure_step"] == NOT_LEFT).nonzero()
    if len(here) < n_evs:
        places = places.take(here)
    clock = Clock(now, n_steps, step_hours)
    cars, windows = convert(places, places["soc_kwh"].copy(), clock, discharge=True, delays=True)
    return Problem(cars, batch.prices[row, TRUE, now:n_steps].copy(), bus_kw * step_hours, windows), here


def problem_from_known(known: Observation, coming: Array | None = None) -> Problem:
    """The problem of the cars that an observation shows, and then of any table of cars to come, at its prices."""
    table, clock = cars_of_known(known)
    if coming is not None:
        table = np.concatenate([table, coming])
    cars, windows = convert(table, table["initial_soc_kwh"].copy(), clock, discharge=True, delays=True)
    price = known.price_per_kwh[: clock.n_steps].copy()
    return Problem(cars, price, float(known.bus_kw) * clock.step_hours, windows)


def cars_of_known(known: Observation) -> tuple[Array, Clock]:
    """The cars that are present, as a table of EVs in a day that begins now."""
    here = known.present
    table = np.zeros(np.count_nonzero(here), EV_DTYPE)
    for name in EV_RANGES:
        if hasattr(known, name):
            table[name] = getattr(known, name)[here]
    table["initial_soc_kwh"] = known.soc_kwh[here]
    table["desired_soc_kwh"] = known.soc_kwh[here] + known.needed_kwh[here]
    table["desired_departure_step"] = known.steps_to_departure[here]
    return table, Clock(now=0, n_steps=int(known.steps_left), step_hours=float(known.step_hours))


def to_schedule(day: Scenario, start: State | None, energy: Floats, departures: Ints) -> Schedule:
    """A problem's solution as a schedule of the whole day, with the state's past in front."""
    if start is None:
        return Schedule(energy / day.step_hours, departures)
    steps = np.array(start.departure_step)
    here = steps < 0
    power = np.zeros((day.n_evs, day.n_steps))
    power[:, : start.step] = start.power_kw
    power[here, start.step :] = energy / day.step_hours
    steps[here] = departures + start.step
    return Schedule(power, steps)


def fixed_windows(departures: Ints) -> Ints:
    """Windows that allow these departures alone."""
    return departures.repeat(2).reshape(-1, 2)


def _check_state(day: Scenario, table: Array, start: State) -> None:
    if not isinstance(start, State):
        raise ValueError(f"start is a {type(start).__name__}; pass env.unwrapped.state()")
    step = whole("the state's step", start.step, 0, day.n_steps)
    shapes = np.shape(start.soc_kwh), np.shape(start.departure_step), np.shape(start.power_kw)
    if shapes != ((day.n_evs,), (day.n_evs,), (day.n_evs, step)):
        raise ValueError(f"the state is not of this day, which has {day.n_evs} cars; its shapes are {shapes}")
    valid = (np.asarray(start.soc_kwh) >= 0) & (start.soc_kwh <= table["capacity_kwh"])
    if not valid.all():
        n = np.argmin(valid)
        raise ValueError(f"car {n}: the state's soc_kwh is {start.soc_kwh[n]}; it must be within 0..capacity")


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
