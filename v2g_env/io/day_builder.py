"""Scenarios from prices and sessions. docs/data.md states the rules."""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Floats
from v2g_env._support.checks import choice, number, whole
from v2g_env._support.exports import exported
from v2g_env._support.files import naming
from v2g_env.days import study_data as study
from v2g_env.days.paper_preset import StationOptions
from v2g_env.days.sources import make_preset
from v2g_env.io.prices import interval_seconds
from v2g_env.io.tables.stamps import as_seconds
from v2g_env.model.scenario import EV, MAX_VALUE, Scenario, clock_hours

_LONGEST_STAY_DAYS = 7
_SHARE_ON_LEAVING = 0.9
Date = datetime.date


@dataclass(frozen=True)
class _Window:
    start: str
    steps: int
    step_seconds: float

    def edges(self, date: Date, zone: Any) -> Floats:
        """The instants at which the steps of a date begin, and the end. Steps count elapsed time."""
        opens = pd.Timestamp(date) + pd.Timedelta(minutes=round(60 * clock_hours("start", self.start)))
        opens = opens.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        return opens.timestamp() + self.step_seconds * np.arange(self.steps + 1.0)


@exported
def build_days(
    prices: "pd.Series[float] | None" = None,
    sessions: pd.DataFrame | None = None,
    *,
    preset: str = "paper",
    start: str | None = None,
    hours: float | None = None,
    dates: str = "auto",
    capacity_kwh: float = 40.0,
    charger_kw: float = 6.6,
    seed: int = 0,
    **options: Any,
) -> tuple[list[Scenario], list[str]]:
    """Build a day for each date, and return them with sentences on what was assumed and left out.

    Args:
        prices: From `read_prices`. Without them, each day draws one of the study's 18 price days.
        sessions: From `read_sessions`. Without them, the preset supplies the cars and the window.
        preset: The preset that supplies the cars.
        start: With sessions, the clock time at which the window opens; 06:00 by default.
        hours: With sessions, the window's length; 16 by default.
        dates: ``"same"`` pairs sessions with the prices of their date. ``"cycle"`` takes the price days in
            turn. ``"auto"`` is ``"same"`` if any date has both, and ``"cycle"`` otherwise.
        capacity_kwh: The battery of a car whose log states none. It grows where the energy needs it.
        charger_kw: Each car's power limit. It grows where the log shows a faster charge.
        seed: Draws the delay weights, and whatever the preset supplies.
        **options: The preset's options, such as ``bus_kw``, ``step_minutes`` and ``shortfall_weight``.
    """
    rng, notes = np.random.default_rng(whole("seed", seed, 0)), list[str]()
    choice("dates", dates, ("auto", "same", "cycle"))
    if sessions is None:
        if prices is None:
            raise ValueError("give prices, sessions or both")
        if start is not None or hours is not None:
            raise ValueError("start and hours go with sessions; without them the preset fixes the window")
        return _with_preset_cars(prices, preset, options, rng, notes), notes
    for option in options:
        choice("option with sessions", option, [o for o in StationOptions.__dataclass_fields__ if o != "n_evs"])
    station, hours = StationOptions(**options), number("hours", 16 if hours is None else hours, 1, 24)
    window = _Window(start or "06:00", study.count_steps(hours, station.step_minutes), 60 * station.step_minutes)
    battery = (
        number("capacity_kwh", capacity_kwh, 1, MAX_VALUE),
        number("charger_kw", charger_kw, 0.1, MAX_VALUE),
    )
    cars = _cars_by_date(sessions, window, station, *battery, rng, notes)
    bus_kw = options["bus_kw"] if "bus_kw" in options else _assumed_bus(cars.values(), hours, notes)
    days = []
    for date, (name, day_prices) in _paired(sorted(cars), prices, window, dates, rng, notes).items():
        with naming(date):
            days.append(
                Scenario(
                    name=name,
                    start=window.start,
                    step_minutes=station.step_minutes,
                    bus_kw=bus_kw,
                    price_per_kwh=day_prices.tolist(),
                    evs=sorted(cars[date], key=lambda ev: ev.arrival_step),
                )
            )
    return days, notes


def _with_preset_cars(
    prices: "pd.Series[float]",
    preset: str,
    options: dict[str, Any],
    rng: np.random.Generator,
    notes: list[str],
) -> list[Scenario]:
    if options.get("forecast_error"):
        raise ValueError("forecast_error belongs to the preset's own prices; leave it out")
    generator = make_preset(preset, **options)
    like = generator(rng)
    by_date = _prices_by_date(prices, _Window(like.start, like.n_steps, 60 * like.step_minutes), notes)
    notes.append(
        f"The {preset} preset supplies {like.n_evs} cars a day, with their batteries, charges and weights, "
        f"and a {like.bus_kw:g} kW bus, for {like.n_steps * like.step_hours:g} hours from {like.start}."
    )
    return [generator(rng).replace(name=str(date), price_per_kwh=p.tolist()) for date, p in by_date.items()]


def _prices_by_date(prices: "pd.Series[float]", window: _Window, notes: list[str]) -> dict[Date, Floats]:
    """Each step's time-weighted mean price, for the dates whose window is covered whole."""
    if (
        not isinstance(getattr(prices, "index", None), pd.DatetimeIndex)
        or not prices.index.is_unique
        or not prices.count()
    ):
        raise ValueError("prices must be a Series with one price a timestamp, as from read_prices")
    prices = prices.dropna().sort_index()
    index = pd.DatetimeIndex(prices.index)
    starts, values = as_seconds(index), prices.to_numpy(np.float64)
    ends, by_date = starts + interval_seconds(starts), {}
    all_dates = sorted(set(index.date))
    for date in all_dates:
        edges = window.edges(date, index.tz)
        part = slice(np.searchsorted(ends, edges[0], "right"), np.searchsorted(starts, edges[-1]))
        overlap = np.minimum(ends[part], edges[1:, None]) - np.maximum(starts[part], edges[:-1, None])
        shares = np.maximum(overlap, 0) / window.step_seconds
        if np.allclose(shares.sum(axis=1), 1):
            by_date[date] = np.round(shares @ values[part], 12)
    if not by_date:
        raise ValueError(f"no date has prices for the whole window from {window.start}; fill_gaps fills short gaps")
    if len(by_date) < len(all_dates):
        notes.append(f"Left out {len(all_dates) - len(by_date):,} of the price dates for a gap within the window.")
    return by_date


def _paired(
    session_dates: list[Date],
    prices: "pd.Series[float] | None",
    window: _Window,
    rule: str,
    rng: np.random.Generator,
    notes: list[str],
) -> dict[Date, tuple[str, Floats]]:
    """Each date's name and prices."""
    if prices is None:
        notes.append("Each day draws its prices from the study's 18 ISO New England days.")
        hourly = pd.date_range("2001-01-01", periods=48, freq="h")  # A window past midnight wraps around.
        choices = [
            _prices_by_date(pd.Series(np.tile(day, 2), hourly), window, [])[hourly[0].date()]
            for day in study.price_days(0, 24, 24).values()
        ]
        return {date: (str(date), choices[rng.integers(len(choices))]) for date in session_dates}
    by_date = _prices_by_date(prices, window, notes)
    shared, priced = [date for date in session_dates if date in by_date], list(by_date)
    if rule == "same" and not shared:
        raise ValueError(
            f"the sessions ({session_dates[0]} to {session_dates[-1]}) and the prices ({priced[0]} to "
            f"{priced[-1]}) share no date; use dates='cycle'"
        )
    if shared and rule != "cycle":
        left = len(session_dates) - len(shared)
        notes.append(f"Sessions take the prices of their own date. Left out {left:,} dates that have none.")
        return {date: (str(date), by_date[date]) for date in shared}
    notes.append(f"The sessions' dates take the {len(priced):,} price days in turn, each by its own local clock.")
    turns = {date: priced[k % len(priced)] for k, date in enumerate(session_dates)}
    return {date: (f"{date} at the prices of {other}", by_date[other]) for date, other in turns.items()}


def _cars_by_date(
    sessions: pd.DataFrame,
    window: _Window,
    station: StationOptions,
    capacity_kwh: float,
    charger_kw: float,
    rng: np.random.Generator,
    notes: list[str],
) -> dict[Date, list[EV]]:
    if not {"arrival", "departure", "energy_kwh"} <= set(getattr(sessions, "columns", ())):
        raise ValueError("sessions must be a DataFrame with arrival, departure and energy_kwh, as from read_sessions")
    sessions = sessions[(sessions["departure"] > sessions["arrival"]) & (sessions["energy_kwh"] > 0)]
    arrivals, departures = (pd.DatetimeIndex(sessions[name]) for name in ("arrival", "departure"))
    logged = sessions.reindex(columns=["energy_kwh", "capacity_kwh", "initial_soc_kwh"]).to_numpy(np.float64)
    cars, fates, edges_of = defaultdict[Date, list[EV]](list), Counter[str](), dict[Date, Floats]()
    weights = station.delay_weights
    for first, comes, goes, (energy, *battery) in zip(
        arrivals.date, as_seconds(arrivals), as_seconds(departures), logged, strict=True
    ):
        if goes - comes > _LONGEST_STAY_DAYS * 86400 or energy > 10_000:
            fates["too long"] += 1
            continue
        shares = []
        for date in (first + datetime.timedelta(k) for k in range(-1, int((goes - comes) / 86400) + 2)):
            edges = edges_of[date] if date in edges_of else edges_of.setdefault(date, window.edges(date, arrivals.tz))
            inside = min(goes, edges[-1]) - max(comes, edges[0])
            if inside > 0:
                arrival = min(round(max(comes - edges[0], 0) / window.step_seconds), window.steps - 1)
                departure = max(round((min(goes, edges[-1]) - edges[0]) / window.step_seconds), arrival + 1)
                shares.append(inside / (goes - comes))
                size = _battery(energy * shares[-1], capacity_kwh, *battery)
                fast = energy * shares[-1] / ((departure - arrival) * window.step_seconds / 3600)
                cars[date].append(
                    EV(
                        **size,
                        efficiency=study.LEAF["efficiency"],
                        wear_cost=station.wear_cost,
                        max_charge_kw=max(charger_kw, math.ceil(fast * 10) / 10),
                        max_discharge_kw=charger_kw,
                        delay_weight=weights[rng.integers(len(weights))],
                        shortfall_weight=station.shortfall_weight,
                        desired_departure_step=departure,
                        arrival_step=arrival,
                    )
                )
        fates["outside" if not shares else "cut" if max(shares) < 1 else "whole"] += 1
    if not cars:
        raise ValueError(f"no session falls within the window from {window.start}; change start and hours")
    weight = "drawn from the survey" if station.delay_weight is None else f"{station.delay_weight:g}"
    notes += [
        f"The window is {window.steps * window.step_seconds / 3600:g} hours from {window.start}. "
        f"{fates['whole']:,} stays lie within it; {fates['cut']:,} cross its edge and are cut, with their energy in "
        f"proportion; {fates['outside']:,} lie outside, and {fates['too long']:,} are over 7 days or 10 MWh.",
        f"Where the log states no battery, its capacity is {capacity_kwh:g} kWh or as much as the energy needs, and "
        f"the initial charge is such that the logged energy brings it to {_SHARE_ON_LEAVING:.0%}.",
        f"Cars charge and discharge at {charger_kw:g} kW, or charge faster if the log shows it, at an efficiency "
        f"of {study.LEAF['efficiency']} and a wear cost of {station.wear_cost:g} per kWh.",
        f"Delay weights are {weight}, times {station.delay_scale:g}; the shortfall weight is "
        f"{station.shortfall_weight:g}. Weights are in the prices' currency.",
    ]
    return cars


def _battery(grid_kwh: float, assumed_kwh: float, capacity_kwh: float, initial_kwh: float) -> dict[str, Any]:
    wanted = grid_kwh * study.LEAF["efficiency"]
    if not 0 <= initial_kwh <= capacity_kwh - wanted or capacity_kwh > MAX_VALUE:
        capacity_kwh = max(assumed_kwh, wanted / _SHARE_ON_LEAVING)
        initial_kwh = max(0.0, _SHARE_ON_LEAVING * capacity_kwh - wanted)
    values = {"capacity_kwh": capacity_kwh, "initial_soc_kwh": initial_kwh}
    values["desired_soc_kwh"] = min(initial_kwh + wanted, capacity_kwh)
    return {name: round(float(value), 6) for name, value in values.items()}


def _assumed_bus(days: Iterable[list[EV]], hours: float, notes: list[str]) -> float:
    cars = list(days)
    busiest = max(sum((ev.desired_soc_kwh - ev.initial_soc_kwh) / ev.efficiency for ev in day) for day in cars)
    typical = np.quantile([ev.max_charge_kw for day in cars for ev in day], 0.9)
    bus_kw = math.ceil(max(2 * busiest / hours, typical))
    notes.append(f"The bus is {bus_kw:,} kW: twice the busiest day's mean load, or a fast car's power if more.")
    return float(bus_kw)
