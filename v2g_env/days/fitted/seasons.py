"""Hourly prices, sun and building load for new dates of a month. `scripts/fit_sites.py` fits them.

A date's prices are its month's mean shape plus its season's main deviations, on an asinh scale. Each deviation has
its own distribution, and lasts from date to date. The sun is the month's clear sky times the date's clearness, which
is correlated with those deviations.
"""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from v2g_env._support.arrays import Floats, Ints
from v2g_env._support.checks import show, whole
from v2g_env.days import study_data
from v2g_env.days.fitted.copulas import lasting_noise, to_quantiles
from v2g_env.days.random_numbers import Draws

ALL_MONTHS = tuple(range(1, 13))
PRICE_SCALE = 0.02  # a kWh; prices are fitted as asinh(price / PRICE_SCALE)


class Weather(NamedTuple):
    """Whole dates of one market, by local hour from the first midnight. Drawn weather has one row a day."""

    month: Any  # of the first date, from 1
    spot_per_kwh: Floats
    sun_share: Floats  # of the panels' rated power


def checked_months(given: Any) -> tuple[int, ...]:
    """A preset's ``months``, in order and each once, so that the same choice gives the same days."""
    listed = np.atleast_1d(given).tolist() if isinstance(given, int | np.integer | np.ndarray) else given
    if isinstance(listed, str | bytes | Mapping) or not isinstance(listed, Collection) or not listed:
        raise ValueError(f"months is {show(given)}; it must be a list such as [6, 7, 8], in which January is 1")
    return tuple(sorted({whole("a month", month, 1, 12) for month in listed}))


def season_of(month: Any) -> Any:
    """0 for December to February, and so on."""
    return month % 12 // 3


class Market(NamedTuple):
    """The fit of a market. Its series are the score of each deviation, and last the sun's clearness."""

    mean_shapes: Floats  # (months, hours)
    clear_skies: Floats  # (months, hours)
    deviations: Floats  # (seasons, deviations, hours)
    persistences: Floats  # (seasons, series), from date to date
    quantiles: Floats  # (seasons, series, levels)
    sun_weights: Floats  # (seasons, 1, series): each series' share in the normal value behind the clearness

    @classmethod
    def from_fit(cls, fit: dict[str, Any]) -> Self:
        """From an entry of the ``markets`` in ``seasons.json``."""
        seasons = fit["seasons"]
        with_prices = np.array([season["sun_correlation"] for season in seasons])
        return cls(
            mean_shapes=np.array(fit["mean_by_month"]),
            clear_skies=np.array(fit["clear_sky_by_month"]),
            deviations=np.array([season["deviations"] for season in seasons]),
            persistences=np.array([[*season["persistence"], season["sun_persistence"]] for season in seasons]),
            quantiles=np.array([[*season["score_quantiles"], season["clearness_quantiles"]] for season in seasons]),
            sun_weights=np.column_stack([with_prices, np.sqrt(1 - (with_prices**2).sum(axis=1))])[:, None],
        )

    def draw(self, n_dates: int, random: Draws, months: tuple[int, ...] = ALL_MONTHS) -> Weather:
        """So many dates in a row, in a month that is drawn from these."""
        month = np.array(months)[random.integers(len(months), 1)[:, 0]]
        season = season_of(month)
        series = lasting_noise(self.persistences[season], n_dates, random)
        series[:, -1:] = self.sun_weights[season] @ series
        to_quantiles(series, self.quantiles, season)
        by_date = series.transpose(0, 2, 1)
        scores, clearness = by_date[..., :-1], by_date[..., -1:]
        shapes = self.mean_shapes[month - 1, None] + scores @ self.deviations[season]
        sun_share = clearness * self.clear_skies[month - 1, None]
        return Weather(month, PRICE_SCALE * np.sinh(shapes).reshape(len(month), -1), sun_share.reshape(len(month), -1))


class Building(NamedTuple):
    """The fit of a building's load, as a share of its mean over the year."""

    weekdays: Floats  # (months, hours), without the noise
    weekends: Floats
    log_deviation: float
    persistence: float  # from hour to hour

    @classmethod
    def from_fit(cls, fit: dict[str, Any]) -> Self:
        """From an entry of the ``buildings`` in ``seasons.json``."""
        return cls(np.array(fit["weekday"]), np.array(fit["weekend"]), fit["log_deviation"], fit["persistence"])

    def draw(self, month: Ints, n_dates: int, random: Draws) -> Floats:
        """(days, hours), from the midnight that begins a Monday."""
        dates = [self.weekends if date % 7 >= 5 else self.weekdays for date in range(n_dates)]
        usual = np.concatenate(dates, axis=1)[month - 1]
        noise = lasting_noise(self.persistence, usual.shape[1], random)
        return np.asarray(usual * np.exp(self.log_deviation * noise - self.log_deviation**2 / 2))


class MonthlyTariff(NamedTuple):
    """A published tariff, with one row a month."""

    price_per_kwh: Floats  # of a weekday, by half-hour
    demand_charge_per_kw: Floats  # for the whole month


@cache
def market_named(name: str) -> Market:
    """``caiso`` or ``ercot``."""
    return Market.from_fit(study_data.load("seasons")["markets"][name])


@cache
def building_named(name: str) -> Building:
    """``office``, ``apartments`` or ``store``."""
    return Building.from_fit(study_data.load("seasons")["buildings"][name])


@cache
def tariff_named(name: str) -> MonthlyTariff:
    """``sce-tou-ev-4`` or ``pge-a-10``."""
    periods = study_data.load("seasons")["tariffs"][name]
    tariff = MonthlyTariff(np.empty((12, 48)), np.empty(12))
    for period in periods:
        months = np.array(period["months"]) - 1
        latest_change = np.searchsorted(period["from_hour"], np.arange(48) / 2, side="right") - 1
        tariff.price_per_kwh[months] = np.array(period["price_per_kwh"])[latest_change]
        tariff.demand_charge_per_kw[months] = period["demand_charge_per_kw"]
    return tariff
