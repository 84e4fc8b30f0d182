"""``build_days``: it pairs each date's cars with a date's prices. docs/data.md states the rules."""

import datetime
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Floats
from v2g_env._support.checks import choice, number, whole
from v2g_env._support.exports import exported
from v2g_env._support.files import naming
from v2g_env.days import study_data
from v2g_env.days.paper_preset import StationOptions
from v2g_env.days.sources import make_preset
from v2g_env.io.day_cars import CarDefaults, cars_by_date
from v2g_env.io.day_prices import prices_by_date, study_prices
from v2g_env.io.day_window import DayWindow
from v2g_env.model.limits import MAX_VALUE
from v2g_env.model.scenario import EV, Scenario


@dataclass(frozen=True, eq=False)
class _Pairing:
    """A date of the log, the name of its day, and the prices that it takes."""

    date: datetime.date
    name: str
    price_per_kwh: Floats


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
    rng = np.random.default_rng(whole("seed", seed, 0))
    notes: list[str] = []
    choice("dates", dates, ("auto", "same", "cycle"))
    if sessions is None:
        if prices is None:
            raise ValueError("give prices, sessions or both")
        if start is not None or hours is not None:
            raise ValueError("start and hours go with sessions; without them the preset fixes the window")
        return _with_preset_cars(prices, preset, options, rng, notes), notes

    station = _station_options(options)
    hours = number("hours", 16 if hours is None else hours, 1, 24)
    n_steps = study_data.count_steps(hours, station.step_minutes)
    window = DayWindow(start or "06:00", n_steps, step_seconds=60 * station.step_minutes)
    defaults = CarDefaults(
        station=station,
        capacity_kwh=number("capacity_kwh", capacity_kwh, 1, MAX_VALUE),
        charger_kw=number("charger_kw", charger_kw, 0.1, MAX_VALUE),
    )

    cars = cars_by_date(sessions, window, defaults, rng, notes)
    bus_kw = options["bus_kw"] if "bus_kw" in options else _assumed_bus_kw(list(cars.values()), hours, notes)
    if prices is None:
        pairings = _pair_with_study_prices(sorted(cars), window, rng, notes)
    else:
        pairings = _pair_with_given_prices(sorted(cars), prices_by_date(prices, window, notes), dates, notes)

    days = []
    for pairing in pairings:
        with naming(pairing.date):
            day = Scenario(
                name=pairing.name,
                start=window.start,
                step_minutes=station.step_minutes,
                bus_kw=bus_kw,
                price_per_kwh=pairing.price_per_kwh.tolist(),
                evs=sorted(cars[pairing.date], key=lambda ev: ev.arrival_step),
            )
        days.append(day)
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
    example = generator(rng)  # A preset shows its window only through a day that it draws.
    window = DayWindow(example.start, example.n_steps, step_seconds=60 * example.step_minutes)
    by_date = prices_by_date(prices, window, notes)
    notes.append(
        f"The {preset} preset supplies {example.n_evs} cars a day, with their batteries, charges and weights, "
        f"and a {example.bus_kw:g} kW bus, for {example.n_steps * example.step_hours:g} hours from {example.start}."
    )
    return [
        generator(rng).replace(name=str(date), price_per_kwh=day_prices.tolist())
        for date, day_prices in by_date.items()
    ]


def _station_options(options: dict[str, Any]) -> StationOptions:
    allowed = [name for name in StationOptions.__dataclass_fields__ if name != "n_evs"]  # The log sets the number.
    for option in options:
        choice("option with sessions", option, allowed)
    return StationOptions(**options)


def _assumed_bus_kw(days: list[list[EV]], hours: float, notes: list[str]) -> float:
    busiest_kwh = max(sum((ev.desired_soc_kwh - ev.initial_soc_kwh) / ev.efficiency for ev in day) for day in days)
    fast_car_kw = np.quantile([ev.max_charge_kw for day in days for ev in day], 0.9)
    bus_kw = math.ceil(max(2 * busiest_kwh / hours, fast_car_kw))
    notes.append(f"The bus is {bus_kw:,} kW: twice the busiest day's mean load, or a fast car's power if more.")
    return float(bus_kw)


def _pair_with_study_prices(
    session_dates: list[datetime.date], window: DayWindow, rng: np.random.Generator, notes: list[str]
) -> list[_Pairing]:
    notes.append("Each day draws its prices from the study's 18 ISO New England days.")
    price_days = study_prices(window)
    return [_Pairing(date, str(date), price_days[rng.integers(len(price_days))]) for date in session_dates]


def _pair_with_given_prices(
    session_dates: list[datetime.date], prices: dict[datetime.date, Floats], rule: str, notes: list[str]
) -> list[_Pairing]:
    """`rule` is the argument ``dates`` of `build_days`."""
    price_dates = list(prices)
    shared_dates = [date for date in session_dates if date in prices]
    if rule == "same" and not shared_dates:
        raise ValueError(
            f"the sessions ({session_dates[0]} to {session_dates[-1]}) and the prices ({price_dates[0]} to "
            f"{price_dates[-1]}) share no date; use dates='cycle'"
        )
    if shared_dates and rule != "cycle":
        left_out = len(session_dates) - len(shared_dates)
        notes.append(f"Sessions take the prices of their own date. Left out {left_out:,} dates that have none.")
        return [_Pairing(date, str(date), prices[date]) for date in shared_dates]

    notes.append(f"The sessions' dates take the {len(price_dates):,} price days in turn, each by its own local clock.")
    pairings = []
    for turn, date in enumerate(session_dates):
        price_date = price_dates[turn % len(price_dates)]
        pairings.append(_Pairing(date, f"{date} at the prices of {price_date}", prices[price_date]))
    return pairings
