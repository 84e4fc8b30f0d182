"""Hourly prices, sun and building load for new dates of a month. `scripts/fit_sites.py` fits them.

A date's prices are its month's mean shape plus its season's main deviations, on an asinh scale. Each deviation has
its own distribution, and lasts from date to date. The sun is the month's clear sky times the date's clearness, which
is correlated with those deviations.
"""

from typing import NamedTuple

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env.days import study_data
from v2g_env.days.fitted.copulas import from_quantiles, lasting_noise

PRICE_SCALE = 0.02  # a kWh; prices are fitted as asinh(price / PRICE_SCALE)


class Weather(NamedTuple):
    """Whole dates of one market, by local hour from the first midnight."""

    month: int  # of the first date, from 1
    spot_per_kwh: Floats
    sun_share: Floats  # of the panels' rated power


def season_of(month: int) -> int:
    """0 for December to February, and so on."""
    return month % 12 // 3


def draw_weather(market: str, n_dates: int, rng: np.random.Generator) -> Weather:
    """So many dates in a row, in a month that is drawn too."""
    fit = study_data.load("seasons")["markets"][market]
    month = int(rng.integers(1, 13))
    season = fit["seasons"][season_of(month)]
    normals = np.array([lasting_noise(persistence, n_dates, rng) for persistence in season["persistence"]])
    scores = np.array([from_quantiles(*pair) for pair in zip(season["score_quantiles"], normals, strict=True)])
    shapes = np.array(fit["mean_by_month"][month - 1]) + scores.T @ np.array(season["deviations"])

    with_prices = np.array(season["sun_correlation"])
    own_normals = lasting_noise(season["sun_persistence"], n_dates, rng)
    sun_normals = with_prices @ normals + np.sqrt(1 - with_prices @ with_prices) * own_normals
    clearness = from_quantiles(season["clearness_quantiles"], sun_normals)
    sun_share = np.outer(clearness, fit["clear_sky_by_month"][month - 1])
    return Weather(month, PRICE_SCALE * np.sinh(shapes).ravel(), sun_share.ravel())


def draw_load(building: str, month: int, n_dates: int, rng: np.random.Generator) -> Floats:
    """By hour from the midnight that begins a Monday, as a share of the building's mean over the year."""
    fit = study_data.load("seasons")["buildings"][building]
    day_types = ["weekend" if date % 7 >= 5 else "weekday" for date in range(n_dates)]
    usual = np.concatenate([fit[day_type][month - 1] for day_type in day_types])
    deviation = fit["log_deviation"]
    noise = lasting_noise(fit["persistence"], len(usual), rng)
    return np.asarray(usual * np.exp(deviation * noise - deviation**2 / 2))


def usual_loads(building: str) -> Floats:
    """(months, hours): a weekday's load without its noise, as a share of the building's mean over the year."""
    return np.array(study_data.load("seasons")["buildings"][building]["weekday"])


def tariff_of(name: str, month: int) -> tuple[Floats, float]:
    """A weekday's price by half-hour, and the demand charge for a kW and a month."""
    periods = study_data.load("seasons")["tariffs"][name]
    period = next(period for period in periods if month in period["months"])
    latest_change = np.searchsorted(period["from_hour"], np.arange(48) / 2, side="right") - 1
    return np.array(period["price_per_kwh"])[latest_change], float(period["demand_charge_per_kw"])
