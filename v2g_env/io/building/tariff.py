"""A time-of-use tariff, from a TOML file in format 1. docs/data.md lists its keys."""

import datetime
import tomllib
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_env._support.arrays import Bools, Floats
from v2g_env._support.checks import choice, number, show, whole
from v2g_env._support.files import PathLike, decode, naming, read_bytes
from v2g_env.io.building.window import DayWindow
from v2g_env.io.tables.clocks import to_local
from v2g_env.model.limits import MAX_VALUE, MAX_WEIGHT
from v2g_env.model.scenario import clock_hours

_KEYS = ("format", "price_per_kwh", "sell_price_per_kwh", "demand_charge_per_kw", "period")
_PERIOD_KEYS = ("price_per_kwh", "from", "to", "days", "months")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAYS = {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)} | {day: [k] for k, day in enumerate(_WEEKDAYS)}
_MINUTES = 24 * 60


@dataclass(frozen=True, eq=False)
class Tariff:
    """A tariff's prices, by the site's local time, and its demand charges."""

    price_per_kwh: Floats  # (months, weekdays, minutes)
    sell_price_per_kwh: float | None
    demand_charge_per_kw: Floats  # (months,): for a month

    def prices_on(self, date: datetime.date, window: DayWindow, site: datetime.tzinfo | None) -> Floats:
        """The mean of each step."""
        edges = window.edges(date, site)
        samples = max(1, round(window.step_seconds / 60))
        times = to_local((edges[:-1, None] + window.step_seconds * (np.arange(samples) + 0.5) / samples).ravel(), site)
        prices = self.price_per_kwh[times.month - 1, times.day_of_week, 60 * times.hour + times.minute]
        return np.asarray(prices.reshape(-1, samples).mean(axis=1).round(12))


def load_tariff(path: PathLike) -> Tariff:
    """Read a tariff's file. Where periods overlap, the later one counts."""
    content = read_bytes(path, 1)
    with naming(path):
        try:
            fields = tomllib.loads(decode(content).replace("\r\n", "\n").replace("\r", "\n"))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(f"it is not valid TOML ({error}); docs/data.md has an example") from None
        for key in fields:
            choice("key of a tariff", key, _KEYS)
        if fields.get("format") != 1:
            raise ValueError("a tariff must have the line format = 1; upgrade v2g-env if its format is later")
        if "price_per_kwh" not in fields:
            raise ValueError("it has no price for the times outside its periods; add price_per_kwh before the first")
        prices = np.full((12, 7, _MINUTES), _price("price_per_kwh", fields["price_per_kwh"]))
        periods = fields.get("period", [])
        if not isinstance(periods, list) or not all(isinstance(period, dict) for period in periods):
            raise ValueError("each period must be a table that begins with the line [[period]]")
        for count, period in enumerate(periods, 1):
            with naming(f"period {count}"):
                prices[_when(period)] = _price("price_per_kwh", period.get("price_per_kwh"))
        sell_price = fields.get("sell_price_per_kwh")
        sell_price = None if sell_price is None else _price("sell_price_per_kwh", sell_price)
        return Tariff(prices, sell_price, _demand_charges(fields.get("demand_charge_per_kw", 0)))


def _price(name: str, value: Any) -> float:
    return number(name, value, -MAX_VALUE, MAX_VALUE)


def _demand_charges(given: Any) -> Floats:
    charges = given if isinstance(given, list) else [given] * 12
    if len(charges) != 12:
        raise ValueError(f"demand_charge_per_kw has {len(charges)} values; give one number, or one for each month")
    return np.array([number("demand_charge_per_kw", charge, 0, MAX_WEIGHT) for charge in charges])


def _when(period: dict[str, Any]) -> Bools:
    """(months, weekdays, minutes). A period that passes midnight goes by the date of each minute."""
    for key in period:
        choice("key of a period", key, _PERIOD_KEYS)
    months = [whole("a month", month, 1, 12) - 1 for month in _listed(period, "months", range(1, 13))]
    names = [str(name).casefold() for name in _listed(period, "days", ["all"])]
    days = [day for name in names for day in _DAYS[choice("day", name, _DAYS)]]
    begins, ends = (_minute(period, key) for key in ("from", "to"))
    length = (ends - begins) % _MINUTES or _MINUTES
    is_in = np.zeros((12, 7, _MINUTES), np.bool_)
    minutes = (begins + np.arange(length)) % _MINUTES
    is_in[np.ix_(np.array(months, int), np.array(days, int), minutes)] = True
    return is_in


def _listed(period: dict[str, Any], key: str, default: Any) -> list[Any]:
    given = period.get(key, list(default))
    if given == []:
        raise ValueError(f"{key} is {show(given)}; list some, or leave it out for all")
    return given if isinstance(given, list) else [given]


def _minute(period: dict[str, Any], key: str) -> int:
    given = period.get(key, "00:00")
    text = given.strftime("%H:%M") if isinstance(given, datetime.time) else given
    return 0 if text == "24:00" else round(60 * clock_hours(key, text))
