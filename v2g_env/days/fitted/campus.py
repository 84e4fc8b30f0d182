"""The ``campus`` preset: Caltech's garage, on a time-of-use tariff with a demand charge."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_env._support.arrays import Floats, Ints
from v2g_env.days.fitted.base import FittedPreset, Visits, cars_from, draw_stays
from v2g_env.days.fitted.odd_options import warn_of_options
from v2g_env.days.fitted.seasons import Weather, tariff_of

# The garage, as ACN-Sim describes it. The first chargers are those of the two pods.
_CHARGERS = 54
_CHARGER_KW = 6.66
_PODS = 2
_CHARGERS_A_POD = 8
_POD_KW = 16.6

_VISITOR_SHARE = 0.25  # of the cars, whose stays are those of a public station
_DAYS_A_MONTH = 30  # A day bears its share of the month's demand charge.
_EVENT_CHANCE = 0.4
_EVENT_START_HOURS = (11, 16)
_EVENT_HOURS = (1, 3)
_EVENT_LIMIT_SHARES = (0.1, 0.3)  # of the bus
_TURNED_AWAY = -1
_MOST_CARS = 100  # Of so many, about 5% find no free charger.


@dataclass(frozen=True)
class CampusPreset(FittedPreset):
    """A weekday from 06:00 to 22:00. `n_evs` cars come, and one that finds no free charger drives on."""

    NAME = "campus"
    MARKET = "caiso"  # Its tariff needs only the month.
    FIRST_HOUR = 6
    HOURS = 16

    n_evs: int = 70
    bus_kw: float = 150.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.forecast_error:
            raise ValueError(
                "the campus has a fixed tariff and no sun, so nothing is forecast; leave out forecast_error"
            )
        if self.n_evs > _MOST_CARS:
            warn_of_options(
                f"the campus has {_CHARGERS} chargers, and a car that finds none free drives on, so its days have "
                f"fewer than {self.n_evs:,} cars; lower n_evs to {_MOST_CARS}, or use the office preset, which has a "
                "charger for each car"
            )

    def _fields(self, weather: Weather, rng: np.random.Generator) -> dict[str, Any]:
        visitors = round(_VISITOR_SHARE * self.n_evs)
        stays = np.hstack([draw_stays("workplace", self.n_evs - visitors, rng), draw_stays("public", visitors, rng)])
        wished = self._visits(*stays)
        chargers = _choose_chargers(wished, rng)
        has_charger = chargers != _TURNED_AWAY
        cars = self._private_cars(Visits(*(column[has_charger] for column in wished)), _CHARGER_KW, rng)
        cars["charger"] = chargers[has_charger]
        pods = cars["charger"] // _CHARGERS_A_POD
        cars["feeder"] = np.array([pod if pod < _PODS else None for pod in pods.tolist()], object)
        price_by_half_hour, monthly_charge = tariff_of("sce-tou-ev-4", weather.month)
        return {
            "evs": cars_from(cars),
            "price_per_kwh": self._by_step(price_by_half_hour, per_hour=2).round(5).tolist(),
            "demand_charge_per_kw": round(monthly_charge / _DAYS_A_MONTH, 4),
            "feeders": [{"limit_kw": _POD_KW}] * _PODS,
            "import_limit_kw": self._limits_kw(rng),
            "export_limit_kw": 0.0,
        }

    def _limits_kw(self, rng: np.random.Generator) -> Floats:
        """The transformer's limit, with a dip if the day has a demand-response event."""
        hour = self.FIRST_HOUR + np.arange(self.n_steps) * self.step_minutes / 60
        start = rng.integers(*_EVENT_START_HOURS, endpoint=True)
        end = start + rng.integers(*_EVENT_HOURS, endpoint=True)
        is_cut = (rng.random() < _EVENT_CHANCE) & (start <= hour) & (hour < end)
        return np.where(is_cut, round(self.bus_kw * rng.uniform(*_EVENT_LIMIT_SHARES), 1), self.bus_kw)


def _choose_chargers(visits: Visits, rng: np.random.Generator) -> Ints:
    """Each car takes the charger that has been free the longest. So every day uses all, and has as many places."""
    free_from = -1.0 - rng.permutation(_CHARGERS)
    chosen = []
    for arrival, departure in zip(visits.arrival_step.tolist(), visits.departure_step.tolist(), strict=True):
        charger = int(free_from.argmin())
        is_free = free_from[charger] <= arrival
        if is_free:
            free_from[charger] = departure
        chosen.append(charger if is_free else _TURNED_AWAY)
    return np.array(chosen, np.int64)
