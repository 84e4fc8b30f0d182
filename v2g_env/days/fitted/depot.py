"""The ``depot`` preset: a week of delivery vans. No public log describes one, so its shifts are assumed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_env._support.arrays import Bools
from v2g_env._support.checks import number, whole
from v2g_env.days.fitted.base import FittedPreset, Visits
from v2g_env.days.fitted.odd_options import warn_of_options
from v2g_env.days.fitted.seasons import Weather, building_named, tariff_named
from v2g_env.days.random_numbers import Draws
from v2g_env.model.columns import picked
from v2g_env.model.limits import MAX_CARS

_FEE_PER_KWH = 0.05  # An exported kWh earns the spot price alone.
_MEAN_LOAD_KW = 1.0  # for each van
_LOAD_ERROR_SHARE = 0.3  # of `forecast_error`
_WEEKS_A_MONTH = 30 / 7  # A week bears its share of the month's demand charge.
_CAPACITY_KWH = 75.0
_CHARGER_KW = 11.0
_DESIRED_SHARE = 0.85  # of the capacity
_LEAST_BUS_KW = 1.9  # for each van: the median route, over all the hours in which any van is home
_USUAL_BUS_KW = 6.5

_WEEKDAYS = 5
_MOST_SHIFTS = _WEEKDAYS + 1
_SATURDAY_SHARE = 0.5  # of the vans
_NEXT_MONDAY = 7
_LEAVE_HOURS = (6.0, 8.5)
_RETURN_HOURS = (14.5, 21.0)
_ROUTE_KWH = 34.0  # the median
_DATE_DEVIATION = 0.12  # of the log of all routes of a date
_ROUTE_DEVIATION = 0.25  # of the log of each


@dataclass(frozen=True)
class DepotPreset(FittedPreset):
    """From noon on Monday to noon on the next. Each of `n_evs` vans comes back to its own charger after each shift."""

    NAME = "depot"
    MARKET = "ercot"
    FIRST_HOUR = 12
    HOURS = 168

    n_evs: int = 12
    bus_kw: float = 80.0
    step_minutes: float = 30.0
    forecast_error: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("n_evs, the number of vans,", self.n_evs, 1, MAX_CARS // _MOST_SHIFTS)
        number("step_minutes", self.step_minutes, 0, 120)  # A longer step could swallow a shift.
        if self.bus_kw < _LEAST_BUS_KW * self.n_evs:
            warn_of_options(
                f"the bus does not grow with n_evs, and {self.bus_kw:g} kW cannot refill {self.n_evs:,} vans between "
                f"their shifts; raise bus_kw to about {_USUAL_BUS_KW * self.n_evs:g}, or lower n_evs"
            )

    def _fields(self, weather: Weather, random: Draws) -> dict[str, Any]:
        by_van, is_driven = self._stays_by_van(random)
        order = np.where(is_driven, by_van.arrival_step, self.n_steps).argsort(kind="stable")
        visits = by_van.in_order(order, used=is_driven.sum(axis=1))
        cars = self._cars(visits, np.full(order.shape, _CAPACITY_KWH), _DESIRED_SHARE, _CHARGER_KW, random)
        cars["charger"] = order // _MOST_SHIFTS
        # The weights are dealt van by van, and not in order of arrival.
        cars["delay_weight"] = picked(cars["delay_weight"], picked(is_driven.cumsum(axis=1) - 1, order))
        load_shares = building_named("store").draw(weather.month, self.n_dates, random)
        load_kw = _MEAN_LOAD_KW * self.n_evs * self._by_step(load_shares)
        load_forecast_kw = self._forecast(load_kw, _LOAD_ERROR_SHARE, random).round(2)
        monthly_charge = tariff_named("pge-a-10").demand_charge_per_kw[weather.month - 1]
        return {
            **self._spot_tariff(weather, _FEE_PER_KWH, random),
            "evs": cars,
            "n_evs": visits.used,
            "sell_price_per_kwh": self._by_step(weather.spot_per_kwh).round(4),
            "site_load_kw": load_kw.round(2),
            "site_load_forecast_kw": load_forecast_kw if self.forecast_error else None,
            "demand_charge_per_kw": (monthly_charge / _WEEKS_A_MONTH).round(4),
        }

    def _stays_by_van(self, random: Draws) -> tuple[Visits, Bools]:
        """The stay after each shift that a van could drive, until its next, and whether it does drive that shift."""
        date_factors = np.exp(_DATE_DEVIATION * random.normals(_NEXT_MONDAY))
        n_shifts = np.empty((len(random), self.n_evs, 1), np.int64)
        return_hour, leave_hour, route_normals = np.empty((3, len(random), self.n_evs, _MOST_SHIFTS))
        for van in range(self.n_evs):
            n_shifts[:, van, 0] = used = _WEEKDAYS + (random.uniforms(1)[:, 0] < _SATURDAY_SHARE)
            return_hour[:, van] = random.between(_RETURN_HOURS, _MOST_SHIFTS, used)
            leave_hour[:, van] = random.between(_LEAVE_HOURS, _MOST_SHIFTS, used)
            route_normals[:, van] = random.normals(_MOST_SHIFTS, used=used)
        date = np.arange(_MOST_SHIFTS)
        next_date = np.where(date + 1 < n_shifts, date + 1, _NEXT_MONDAY)
        grid_kwh = _ROUTE_KWH * date_factors[:, None, :_MOST_SHIFTS] * np.exp(_ROUTE_DEVIATION * route_normals)
        stays = np.array([24 * date + return_hour, 24 * next_date + leave_hour, grid_kwh])
        return self._stays(*stays.reshape(3, len(random), -1)), (date < n_shifts).reshape(len(random), -1)
