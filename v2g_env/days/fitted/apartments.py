"""The ``apartments`` preset: overnight stays that share a tight connection with the flats."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_env.days.fitted.base import FittedPreset
from v2g_env.days.fitted.copulas import copula_named
from v2g_env.days.fitted.odd_options import warn_of_options
from v2g_env.days.fitted.seasons import Weather, building_named
from v2g_env.days.random_numbers import Draws

_FEE_PER_KWH = 0.04  # An exported kWh earns the spot price alone.
_CHARGER_KW = 7.4
_MEAN_LOAD_KW = 0.75  # for each car
_LOAD_ERROR_SHARE = 0.3  # of `forecast_error`
_USUAL_CONNECTION_KW = 2.25  # for each car, as by default
_MOST_FULL_SHARE = 0.05  # of the hours, in which the flats may fill the connection without a warning


@dataclass(frozen=True)
class ApartmentsPreset(FittedPreset):
    """From 14:00 on a weekday to 14:00 on the next. `bus_kw` is also the limit of the whole building's connection."""

    NAME = "apartments"
    MARKET = "ercot"
    FIRST_HOUR = 14
    HOURS = 24

    n_evs: int = 20
    bus_kw: float = 45.0
    wear_cost: float = 0.01
    step_minutes: float = 30.0

    def __post_init__(self) -> None:
        super().__post_init__()
        usual_load_kw = _MEAN_LOAD_KW * self.n_evs * building_named("apartments").weekdays
        full_share = np.mean(usual_load_kw >= self.bus_kw)
        if full_share > _MOST_FULL_SHARE:
            warn_of_options(
                f"the apartments' load grows with n_evs, and with {self.n_evs:,} cars it fills the building's "
                f"{self.bus_kw:g} kW connection in about {full_share:.0%} of the steps, in which no car can draw from "
                f"the grid; raise bus_kw to about {_USUAL_CONNECTION_KW * self.n_evs:g}, or lower n_evs"
            )

    def _fields(self, weather: Weather, random: Draws) -> dict[str, Any]:
        arrival_hour, departure_hour, grid_kwh = copula_named("overnight").draw(self.n_evs, random).swapaxes(0, 1)
        visits = self._visits(arrival_hour, departure_hour, grid_kwh)
        cars = self._private_cars(visits, _CHARGER_KW, random)
        load_shares = building_named("apartments").draw(weather.month, self.n_dates, random)
        load_kw = np.minimum((_MEAN_LOAD_KW * self.n_evs * self._by_step(load_shares)).round(2), self.bus_kw)
        load_forecast_kw = self._forecast(load_kw, _LOAD_ERROR_SHARE, random).round(2)
        return {
            **self._spot_tariff(weather, _FEE_PER_KWH, random),
            "evs": cars,
            "sell_price_per_kwh": self._by_step(weather.spot_per_kwh).round(4),
            "site_load_kw": load_kw,
            "site_load_forecast_kw": load_forecast_kw if self.forecast_error else None,
            "import_limit_kw": self.bus_kw,
        }
