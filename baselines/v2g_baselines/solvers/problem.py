"""What is left of a day, as one `Problem`: from the day itself, a state, a copy in a batch, or what a policy knows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from v2g_baselines.solvers.cars import Clock, convert
from v2g_baselines.solvers.site.problem import (
    SiteProblem,
    site_problem_as_forecast,
    site_problem_from_known,
    site_problem_of_day,
)
from v2g_env import Observation, Scenario, Schedule, State
from v2g_env._support.arrays import Array, Floats, Ints
from v2g_env.envs.batch import Batch
from v2g_env.model.records import NOT_LEFT, TRUE
from v2g_env.model.scenario import EV_DTYPE, EV_RANGES
from v2g_env.model.site.fields import CAR_DEFAULTS
from v2g_env.model.site.table import BUS, site_fields, site_of
from v2g_env.model.state import require_state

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
    """The cars that have not left, and the steps that remain. All cars together keep |sum x[t]| <= bus.

    Without `site`, the other fields say all, and the problem is a flow.
    """

    cars: Array  # (N,), with the fields of `cars.Car`
    price: Floats  # (T,)
    bus: float
    windows: Ints  # (N, 2): each car's earliest and latest departure
    site: SiteProblem | None = None  # the same problem with all that a site adds, as its kernels take it

    def at_higher_prices(self, rise: Floats) -> "Problem":
        """With the prices of buying and of selling both raised by so much in each step."""
        if self.site is None:
            return replace(self, price=self.price + rise)
        steps = self.site.steps.copy()
        steps["price"] += rise
        steps["sell"] += rise
        return _at_a_site(self.site._replace(steps=steps))

    def highest_import(self, energy: Floats) -> float:
        """The day's peak under a plan's energies, as the energy of a step. A flow has no meter, and gives zero."""
        if self.site is None:
            return 0.0
        return float(np.max(energy.sum(axis=0) - self.site.steps["bought_from"], initial=self.site.peak))


def problem_of_day(day: Scenario, start: State | None = None, discharge: bool = True, delays: bool = True) -> Problem:
    """The problem from the start of the day, or from a state."""
    table, here, clock = _remaining_cars(day, start)
    if not is_a_flow(day):
        past_kw = np.zeros(0) if start is None else np.sum(start.power_kw, axis=0)
        return _at_a_site(site_problem_of_day(day, table, here, past_kw, bool(discharge), bool(delays)))
    if site_fields(day):  # A battery with a minimum charge is a smaller one.
        least_kwh = site_of(day).cars["min_soc_kwh"][here]
        for name in ("capacity_kwh", "initial_soc_kwh", "desired_soc_kwh"):
            table[name] = np.maximum(table[name] - least_kwh, 0.0)
    cars, windows = convert(table, table["initial_soc_kwh"].copy(), clock, bool(discharge), bool(delays))
    return Problem(cars, np.array(day.price_per_kwh[clock.now :]), day.bus_kw * day.step_hours, windows)


def is_a_flow(day: Scenario) -> bool:
    """Whether the day's problem needs no `Problem.site`."""
    return _FIELDS_OF_A_FLOW.issuperset(site_fields(day))


def problem_of_batch(batch: Batch, row: int) -> tuple[Problem, Ints]:
    """What is left of a copy's day, with hindsight, and the index in the day of each of its cars."""
    if not batch.holds_a_station(row):  # Its places are chargers, and hold only some of the cars.
        state = batch.state(row)
        return problem_of_day(batch.scenario(row), state), np.flatnonzero(state.departure_step == NOT_LEFT)
    now, n_steps, n_evs, step_hours, bus_kw, _ = batch.days.item(row)
    places = batch.places[row, :n_evs]
    (here,) = (places["departure_step"] == NOT_LEFT).nonzero()
    if len(here) < n_evs:
        places = places.take(here)
    clock = Clock(now, n_steps, step_hours)
    cars, windows = convert(places, places["soc_kwh"].copy(), clock, discharge=True, delays=True)
    return Problem(cars, batch.prices[row, TRUE, now:n_steps].copy(), bus_kw * step_hours, windows), here


def problem_from_known(known: Observation, coming: tuple[Array, Array] | None = None) -> Problem:
    """The problem of the cars that an observation shows, at its prices.

    `coming` has the table of further cars, and their `SITE_CAR` records.
    """
    table = _cars_of_known(known)
    clock = _clock_of_known(known)
    if coming is not None:
        table = np.concatenate([table, coming[0]])
    if known.site is not None:
        return _at_a_site(site_problem_from_known(known, table, clock, coming and coming[1]))
    cars, windows = convert(table, table["initial_soc_kwh"].copy(), clock, discharge=True, delays=True)
    price = known.price_per_kwh[: clock.n_steps].copy()
    return Problem(cars, price, float(known.bus_kw) * clock.step_hours, windows)


def problem_as_known(day: Scenario, table: Array, extras: Array, past_kw: Floats) -> Problem:
    """The problem of some of a day's cars as a station knows it, after the steps in which all cars drew `past_kw`.

    No other car has a part in it, not even in the choice of a method, since methods differ in how they break ties.
    """
    site = site_of(day)
    clock = Clock(len(past_kw), day.n_steps, day.step_hours)
    is_plain = (extras["drain"] == table["efficiency"]) & (extras["taper_share"] == 1) & (extras["min_soc_kwh"] == 0)
    if is_plain.all() and _FIELDS_OF_A_FLOW.union(CAR_DEFAULTS).issuperset(site_fields(day)):
        cars, windows = convert(table, table["initial_soc_kwh"].copy(), clock, discharge=True, delays=True)
        price = site.forecast.price_per_kwh[clock.now :].copy()
        price[0] = site.truth.price_per_kwh[clock.now]
        return Problem(cars, price, day.bus_kw * day.step_hours, windows)
    extras = extras.copy()
    extras["latest_step"] = day.n_steps  # The next car on a charger comes unannounced.
    return _at_a_site(site_problem_as_forecast(day, table, extras, past_kw, true_headroom=False))


def site_problem_with(known: Observation, coming: Array, coming_extras: Array) -> SiteProblem:
    """`problem_from_known` with further cars, in a site's form even at a station."""
    table = np.concatenate([_cars_of_known(known), coming])
    return site_problem_from_known(known, table, _clock_of_known(known), coming_extras)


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


def _at_a_site(site: SiteProblem) -> Problem:
    return Problem(site.cars, site.steps["price"].copy(), float(site.limits[BUS]), site.windows, site)


def _remaining_cars(day: Scenario, start: State | None) -> tuple[Array, Any, Clock]:
    """The table of the cars that have not left, with their present charge as the initial one, and their indices."""
    table = day.table
    if start is None:
        return table, slice(None), Clock(0, day.n_steps, day.step_hours)
    require_state(day, start, "start")
    table["initial_soc_kwh"] = start.soc_kwh
    here = np.asarray(start.departure_step) < 0
    return table[here], here, Clock(int(start.step), day.n_steps, day.step_hours)


def _clock_of_known(known: Observation) -> Clock:
    return Clock(now=0, n_steps=int(known.steps_left), step_hours=float(known.step_hours))


def _cars_of_known(known: Observation) -> Array:
    """The cars that are present, as a table of EVs in a day that begins now."""
    here = known.present
    table = np.zeros(np.count_nonzero(here), EV_DTYPE)
    for name in EV_RANGES:
        if hasattr(known, name):
            table[name] = getattr(known, name)[here]
    table["initial_soc_kwh"] = known.soc_kwh[here]
    table["desired_soc_kwh"] = known.soc_kwh[here] + known.needed_kwh[here]
    table["desired_departure_step"] = known.steps_to_departure[here]
    return table
