"""Cars by date: from a log's stays to the cars of each day, with what a log leaves unsaid filled in."""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Floats
from v2g_env.days import study_data
from v2g_env.days.paper_preset import StationOptions
from v2g_env.io.day_window import DayWindow
from v2g_env.io.tables.stamps import DAY, HOUR, as_seconds
from v2g_env.model.limits import MAX_VALUE
from v2g_env.model.scenario import EV

_LONGEST_STAY_DAYS = 7
_MOST_ENERGY_KWH = 10_000
_SHARE_ON_LEAVING = 0.9
_EFFICIENCY = study_data.LEAF["efficiency"]


@dataclass(frozen=True)
class CarDefaults:
    """What a car is given where the log says nothing."""

    station: StationOptions
    capacity_kwh: float
    charger_kw: float


@dataclass(frozen=True)
class _Stay:
    """One session of the log. Instants are seconds since 1970, and the battery is NaN if the log states none."""

    arrival_date: datetime.date
    arrival: float
    departure: float
    energy_kwh: float
    capacity_kwh: float
    initial_soc_kwh: float

    @property
    def seconds(self) -> float:
        return self.departure - self.arrival

    def nearby_dates(self) -> list[datetime.date]:
        """The dates whose window it may touch. That of the day before can run past midnight."""
        whole_days = int(self.seconds / DAY)
        return [self.arrival_date + datetime.timedelta(days) for days in range(-1, whole_days + 2)]


@dataclass(frozen=True)
class _Visit:
    """The part of a stay that lies within one date's window."""

    arrival_step: int
    departure_step: int
    hours: float  # of those whole steps
    share: float  # of the stay's time, and so of its energy


def cars_by_date(
    sessions: pd.DataFrame, window: DayWindow, defaults: CarDefaults, rng: np.random.Generator, notes: list[str]
) -> dict[datetime.date, list[EV]]:
    """Each date's cars, in the log's order. A stay gives a car to every date whose window it touches."""
    if not {"arrival", "departure", "energy_kwh"} <= set(getattr(sessions, "columns", ())):
        raise ValueError("sessions must be a DataFrame with arrival, departure and energy_kwh, as from read_sessions")
    sessions = sessions[(sessions["departure"] > sessions["arrival"]) & (sessions["energy_kwh"] > 0)]
    timezone = pd.DatetimeIndex(sessions["arrival"]).tz
    edges_on = cache(partial(window.edges, timezone=timezone))
    delay_weights = defaults.station.delay_weights

    cars = defaultdict[datetime.date, list[EV]](list)
    fates = Counter[str]()
    for stay in _stays(sessions):
        if stay.seconds > _LONGEST_STAY_DAYS * DAY or stay.energy_kwh > _MOST_ENERGY_KWH:
            fates["too long"] += 1
            continue
        visits = []
        for date in stay.nearby_dates():
            if visit := _visit(stay, window, edges_on(date)):
                delay_weight = delay_weights[rng.integers(len(delay_weights))]
                cars[date].append(_car(stay, visit, defaults, delay_weight))
                visits.append(visit)
        fates[_fate(visits)] += 1

    if not cars:
        raise ValueError(f"no session falls within the window from {window.start}; change start and hours")
    notes.append(_describe_fates(window, fates))
    notes.extend(_describe_defaults(defaults))
    return cars


def _stays(sessions: pd.DataFrame) -> Iterator[_Stay]:
    arrivals = pd.DatetimeIndex(sessions["arrival"])
    departures = pd.DatetimeIndex(sessions["departure"])
    logged_kwh = sessions.reindex(columns=["energy_kwh", "capacity_kwh", "initial_soc_kwh"]).to_numpy(np.float64)
    for fields in zip(arrivals.date, as_seconds(arrivals), as_seconds(departures), *logged_kwh.T, strict=True):
        yield _Stay(*fields)


def _visit(stay: _Stay, window: DayWindow, edges: Floats) -> _Visit | None:
    """The stay cut to the window with these edges, and rounded to at least one step. None if it lies outside."""
    opens = edges[0]
    begins = max(stay.arrival, opens)
    ends = min(stay.departure, edges[-1])
    if ends <= begins:
        return None
    arrival_step = min(round((begins - opens) / window.step_seconds), window.n_steps - 1)
    departure_step = max(round((ends - opens) / window.step_seconds), arrival_step + 1)
    return _Visit(
        arrival_step=arrival_step,
        departure_step=departure_step,
        hours=(departure_step - arrival_step) * window.step_seconds / HOUR,
        share=(ends - begins) / stay.seconds,
    )


def _car(stay: _Stay, visit: _Visit, defaults: CarDefaults, delay_weight: float) -> EV:
    grid_kwh = stay.energy_kwh * visit.share
    wanted_kwh = grid_kwh * _EFFICIENCY
    capacity_kwh, initial_kwh = _battery(stay, wanted_kwh, defaults.capacity_kwh)
    desired_kwh = min(initial_kwh + wanted_kwh, capacity_kwh)
    needed_kw = math.ceil(grid_kwh / visit.hours * 10) / 10  # Rounded up, so that the energy fits the visit.
    return EV(
        capacity_kwh=round(float(capacity_kwh), 6),
        initial_soc_kwh=round(float(initial_kwh), 6),
        desired_soc_kwh=round(float(desired_kwh), 6),
        efficiency=_EFFICIENCY,
        wear_cost=defaults.station.wear_cost,
        max_charge_kw=max(defaults.charger_kw, needed_kw),
        max_discharge_kw=defaults.charger_kw,
        delay_weight=delay_weight,
        shortfall_weight=defaults.station.shortfall_weight,
        desired_departure_step=visit.departure_step,
        arrival_step=visit.arrival_step,
    )


def _battery(stay: _Stay, wanted_kwh: float, default_kwh: float) -> tuple[float, float]:
    """Capacity and initial charge: the log's if it states them and the energy fits, or else assumed ones."""
    if 0 <= stay.initial_soc_kwh <= stay.capacity_kwh - wanted_kwh and stay.capacity_kwh <= MAX_VALUE:
        return stay.capacity_kwh, stay.initial_soc_kwh
    capacity_kwh = max(default_kwh, wanted_kwh / _SHARE_ON_LEAVING)
    initial_kwh = max(0.0, _SHARE_ON_LEAVING * capacity_kwh - wanted_kwh)
    return capacity_kwh, initial_kwh


def _fate(visits: list[_Visit]) -> str:
    if not visits:
        return "outside"
    return "cut" if max(visit.share for visit in visits) < 1 else "whole"


def _describe_fates(window: DayWindow, fates: Counter[str]) -> str:
    return (
        f"The window is {window.n_steps * window.step_seconds / HOUR:g} hours from {window.start}. "
        f"{fates['whole']:,} stays lie within it; {fates['cut']:,} cross its edge and are cut, with their energy in "
        f"proportion; {fates['outside']:,} lie outside, and {fates['too long']:,} are over 7 days or 10 MWh."
    )


def _describe_defaults(defaults: CarDefaults) -> list[str]:
    station = defaults.station
    weight = "drawn from the survey" if station.delay_weight is None else f"{station.delay_weight:g}"
    return [
        f"Where the log states no battery, its capacity is {defaults.capacity_kwh:g} kWh or as much as the energy "
        f"needs, and the initial charge is such that the logged energy brings it to {_SHARE_ON_LEAVING:.0%}.",
        f"Cars charge and discharge at {defaults.charger_kw:g} kW, or charge faster if the log shows it, at an "
        f"efficiency of {_EFFICIENCY} and a wear cost of {station.wear_cost:g} per kWh.",
        f"Delay weights are {weight}, times {station.delay_scale:g}; the shortfall weight is "
        f"{station.shortfall_weight:g}. Weights are in the prices' currency.",
    ]
