"""The ``apartments`` preset: overnight stays that share a tight connection with the flats."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_env.days import study_data
from v2g_env.days.fitted.base import FittedPreset, cars_from
from v2g_env.days.fitted.copulas import draw_copula
from v2g_env.days.fitted.seasons import Weather, draw_load

_FEE_PER_KWH = 0.04  # An exported kWh earns the spot price alone.
_CHARGER_KW = 7.4
_MEAN_LOAD_KW = 0.75  # for each car
_LOAD_ERROR_SHARE = 0.3  # of `forecast_error`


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

    def _fields(self, weather: Weather, rng: np.random.Generator) -> dict[str, Any]:
        stays = draw_copula(study_data.load("visits")["overnight"], self.n_evs, rng)
        visits = self._visits(stays["arrival_hour"], stays["departure_hour"], stays["energy_kwh"])
        cars = self._private_cars(visits, _CHARGER_KW, rng)
        load_shares = draw_load("apartments", weather.month, self.n_dates, rng)
        load_kw = np.minimum((_MEAN_LOAD_KW * self.n_evs * self._by_step(load_shares)).round(2), self.bus_kw)
        load_forecast_kw = self._forecast(load_kw, _LOAD_ERROR_SHARE, rng).round(2)
        return {
            **self._spot_tariff(weather, _FEE_PER_KWH, rng),
            "evs": cars_from(cars),
            "sell_price_per_kwh": self._by_step(weather.spot_per_kwh).round(4),
            "site_load_kw": load_kw,
            "site_load_forecast_kw": load_forecast_kw if self.forecast_error else None,
            "import_limit_kw": self.bus_kw,
        }
