"""The ``depot`` preset: a week of delivery vans. No public log describes one, so its shifts are assumed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env._support.checks import number, whole
from v2g_env.days.fitted.base import FittedPreset, Visits, cars_from
from v2g_env.days.fitted.odd_options import warn_of_options
from v2g_env.days.fitted.seasons import Weather, draw_load, tariff_of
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
        whole("n_evs, the number of vans,", self.n_evs, 1, MAX_CARS // (_WEEKDAYS + 1))
        number("step_minutes", self.step_minutes, 0, 120)  # A longer step could swallow a shift.
        if self.bus_kw < _LEAST_BUS_KW * self.n_evs:
            warn_of_options(
                f"the bus does not grow with n_evs, and {self.bus_kw:g} kW cannot refill {self.n_evs:,} vans between "
                f"their shifts; raise bus_kw to about {_USUAL_BUS_KW * self.n_evs:g}, or lower n_evs"
            )

    def _fields(self, weather: Weather, rng: np.random.Generator) -> dict[str, Any]:
        date_factors = np.exp(_DATE_DEVIATION * rng.standard_normal(_NEXT_MONDAY))
        of_each_van = [self._stays_of_a_van(date_factors, rng) for _ in range(self.n_evs)]
        visits = Visits(*map(np.concatenate, zip(*of_each_van, strict=True)))
        each = np.ones(len(visits.grid_kwh))
        cars = self._cars(visits, _CAPACITY_KWH * each, _DESIRED_SHARE * each, _CHARGER_KW * each, rng)
        cars["charger"] = np.repeat(np.arange(self.n_evs), [len(stays.grid_kwh) for stays in of_each_van])
        load_kw = _MEAN_LOAD_KW * self.n_evs * self._by_step(draw_load("store", weather.month, self.n_dates, rng))
        load_forecast_kw = self._forecast(load_kw, _LOAD_ERROR_SHARE, rng).round(2)
        _, monthly_charge = tariff_of("pge-a-10", weather.month)
        return {
            **self._spot_tariff(weather, _FEE_PER_KWH, rng),
            "evs": sorted(cars_from(cars), key=lambda ev: ev.arrival_step),
            "sell_price_per_kwh": self._by_step(weather.spot_per_kwh).round(4),
            "site_load_kw": load_kw.round(2),
            "site_load_forecast_kw": load_forecast_kw if self.forecast_error else None,
            "demand_charge_per_kw": round(monthly_charge / _WEEKS_A_MONTH, 4),
        }

    def _stays_of_a_van(self, date_factors: Floats, rng: np.random.Generator) -> Visits:
        """Each lasts from the end of one shift to the start of the next."""
        shifts = np.arange(_WEEKDAYS + (rng.random() < _SATURDAY_SHARE))
        next_shifts = np.append(shifts[1:], _NEXT_MONDAY)
        arrival_hour = 24 * shifts + rng.uniform(*_RETURN_HOURS, len(shifts))
        departure_hour = 24 * next_shifts + rng.uniform(*_LEAVE_HOURS, len(shifts))
        grid_kwh = _ROUTE_KWH * date_factors[shifts] * np.exp(_ROUTE_DEVIATION * rng.standard_normal(len(shifts)))
        return self._visits(arrival_hour, departure_hour, grid_kwh)
