"""Which prices each date of a log takes."""

import datetime
from dataclasses import dataclass

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env.days import study_data
from v2g_env.io.building.steps import Timeline, repeated_day
from v2g_env.io.building.window import DayWindow

_WHOLE_DATE = DayWindow("00:00", n_steps=288, step_seconds=300)


@dataclass(frozen=True, eq=False)
class Pairing:
    """A date of the log, the name of its day, and the prices that it takes."""

    date: datetime.date
    name: str
    price_per_kwh: Floats


def with_study_prices(
    dates: list[datetime.date], window: DayWindow, rng: np.random.Generator, notes: list[str]
) -> list[Pairing]:
    """Each date draws one of the study's price days."""
    notes.append("Each day draws its prices from the study's 18 ISO New England days.")
    price_days = [repeated_day(hourly, window) for hourly in study_data.price_days(0, 24, 24).values()]
    return [Pairing(date, str(date), price_days[rng.integers(len(price_days))]) for date in dates]


def with_given_prices(
    dates: list[datetime.date],
    prices: Timeline,
    window: DayWindow,
    site: datetime.tzinfo | None,
    rule: str,
    notes: list[str],
) -> list[Pairing]:
    """`rule` is the argument ``dates`` of `build_days`."""
    own = {} if rule == "cycle" else {date: prices.on(date, window, site) for date in dates}
    if shared := [Pairing(date, str(date), means) for date, means in own.items() if means is not None]:
        notes.append(
            f"Sessions take the prices of their own time. Left out {len(dates) - len(shared):,} dates that have none."
        )
        if (site is None) != (prices.timezone is None):
            notes.append("Only one of the two files has a time zone, so both are taken to be on its clock.")
        return shared
    if rule == "same":
        raise ValueError(
            f"the sessions ({dates[0]} to {dates[-1]}) and the prices ({prices.dates[0]} to {prices.dates[-1]}) "
            f"share no date with prices for {window.hours:g} hours from {window.start}; use dates='cycle'"
        )
    price_days = list(price_windows(prices, window, notes).items())
    notes.append(f"The sessions' dates take the {len(price_days):,} price days in turn, each by its own local clock.")
    in_turn = [price_days[turn % len(price_days)] for turn in range(len(dates))]
    return [
        Pairing(date, f"{date} at the prices of {day}", means)
        for date, (day, means) in zip(dates, in_turn, strict=True)
    ]


def price_windows(prices: Timeline, window: DayWindow, notes: list[str]) -> dict[datetime.date, Floats]:
    """For the prices' own dates whose window is covered whole. Windows of several days do not overlap."""
    dates = [date for date in prices.dates if (date - prices.dates[0]).days % window.stride == 0]
    covered = {date: means for date in dates if (means := prices.on(date, window, None)) is not None}
    if covered and len(covered) < len(dates):
        notes.append(f"Left out {len(dates) - len(covered):,} of the price dates for a gap within the window.")
    if covered:
        return covered
    whole = {date: means for date in prices.dates if (means := prices.on(date, _WHOLE_DATE, None)) is not None}
    if not whole:
        raise ValueError(
            f"no date has prices for {window.hours:g} hours from {window.start}; fill short gaps with fill_gaps, "
            "or give start and hours"
        )
    notes.append("The prices are shorter than the window, so each date's prices repeat within it.")
    return {date: repeated_day(means, window) for date, means in whole.items()}
