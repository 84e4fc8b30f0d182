"""The ``campus`` preset: Caltech's garage, on a time-of-use tariff with a demand charge."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_env._support.arrays import Floats, Ints
from v2g_env.days.fitted.base import FittedPreset, Visits, draw_stays
from v2g_env.days.fitted.odd_options import warn_of_options
from v2g_env.days.fitted.seasons import Weather, tariff_named
from v2g_env.days.random_numbers import Draws
from v2g_env.model.columns import NONE, picked
from v2g_env.model.site.fields import Feeder

# The garage, as ACN-Sim describes it. The first chargers are those of the two pods.
_CHARGERS = 54
_CHARGER_KW = 6.66
_PODS = 2
_CHARGERS_A_POD = 8
_POD_KW = 16.6

_VISITOR_SHARE = 0.25  # of the cars, whose stays are those of a public station
_DAYS_A_MONTH = 30  # A day bears its share of the month's demand charge.
_EVENT_CHANCE = 0.4
_EVENT_START_HOURS = np.array([11, 12, 13, 14, 15, 16])
_EVENT_HOURS = np.array([1, 2, 3])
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

    def _fields(self, weather: Weather, random: Draws) -> dict[str, Any]:
        visitors = round(_VISITOR_SHARE * self.n_evs)
        commuters = draw_stays("workplace", self.n_evs - visitors, random)
        wished = self._visits(*np.concatenate([commuters, draw_stays("public", visitors, random)], axis=2))
        chargers = _choose_chargers(wished, random)
        is_turned_away = chargers == _TURNED_AWAY
        served_first = is_turned_away.argsort(kind="stable")
        served = wished.in_order(served_first, used=self.n_evs - is_turned_away.sum(axis=1))
        cars = self._private_cars(served, _CHARGER_KW, random)
        cars["charger"] = picked(chargers, served_first)
        pods = cars["charger"] // _CHARGERS_A_POD
        cars["feeder"] = np.where(pods < _PODS, pods, NONE)
        tariff = tariff_named("sce-tou-ev-4")
        return {
            "evs": cars,
            "n_evs": served.used,
            "price_per_kwh": self._by_step(tariff.price_per_kwh, per_hour=2).round(5)[weather.month - 1],
            "demand_charge_per_kw": (tariff.demand_charge_per_kw / _DAYS_A_MONTH).round(4)[weather.month - 1],
            "feeders": [Feeder(_POD_KW)] * _PODS,
            "import_limit_kw": self._limits_kw(random),
            "export_limit_kw": 0.0,
        }

    def _limits_kw(self, random: Draws) -> Floats:
        """The transformer's limit, with a dip if the day has a demand-response event."""
        hour = self.FIRST_HOUR + np.arange(self.n_steps) * self.step_minutes / 60
        start = random.choices(_EVENT_START_HOURS, 1)
        end = start + random.choices(_EVENT_HOURS, 1)
        is_cut = (random.uniforms(1) < _EVENT_CHANCE) & (start <= hour) & (hour < end)
        precision = np.result_type(self.bus_kw, 1.0)  # Released days on a float32 bus have float32 limits.
        cut_kw = self.bus_kw * random.between(_EVENT_LIMIT_SHARES, 1).astype(precision)
        return np.where(is_cut, cut_kw.round(1), self.bus_kw)


def _choose_chargers(visits: Visits, random: Draws) -> Ints:
    """Each car takes the charger that has been free the longest. So every day uses all, and has as many places."""
    chosen = np.empty_like(visits.arrival_step)
    day = np.arange(len(chosen))
    first_cars = slice(_CHARGERS)  # Each of them finds a charger that no car has used yet.
    unused = (-random.permutations(_CHARGERS)).argsort()[:, : chosen.shape[1]]
    chosen[:, first_cars] = unused
    free_from = np.zeros((len(chosen), _CHARGERS), np.int64)
    free_from[day[:, None], unused] = visits.departure_step[:, first_cars]
    for car in range(_CHARGERS, chosen.shape[1]):
        charger = free_from.argmin(axis=1)
        earliest = free_from[day, charger]
        is_free = earliest <= visits.arrival_step[:, car]
        free_from[day, charger] = np.where(is_free, visits.departure_step[:, car], earliest)
        chosen[:, car] = np.where(is_free, charger, _TURNED_AWAY)
    return chosen
