"""The ``office`` preset: commuters under a solar roof, with errors in all that is said about the future."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_env._support.arrays import Floats, Ints
from v2g_env.days.fitted.base import FittedPreset, Visits, draw_stays
from v2g_env.days.fitted.copulas import lasting_noise
from v2g_env.days.fitted.seasons import Weather, building_named
from v2g_env.days.random_numbers import Draws

_FEE_PER_KWH = 0.16  # An exported kWh earns the spot price alone.
_CHARGER_KW = 11.0
_PANELS_KW = 3.5  # for each car, as is the load
_MEAN_LOAD_KW = 0.6
_LOAD_ERROR_SHARE = 0.3  # of `forecast_error`
# A market's solar power is smoother than one roof's, so passing clouds take a share of each step's.
_CLOUD_DEPTH = 0.15
_CLOUD_PERSISTENCE = 0.3  # over an hour
_MISTAKEN_SHARE = 0.5  # of the drivers
_MISTAKE_HOURS = 0.75  # the deviation of their announcements


@dataclass(frozen=True)
class OfficePreset(FittedPreset):
    """A weekday from 06:00 to 22:00, with a charger for each car."""

    NAME = "office"
    MARKET = "caiso"
    FIRST_HOUR = 6
    HOURS = 16

    n_evs: int = 20
    bus_kw: float = 50.0
    forecast_error: float = 0.15

    def _fields(self, weather: Weather, random: Draws) -> dict[str, Any]:
        visits = self._visits(*draw_stays("workplace", self.n_evs, random))
        cars = self._private_cars(visits, _CHARGER_KW, random)
        cars["announced_departure_step"] = self._announcements(visits, random)
        smooth_kw = _PANELS_KW * self.n_evs * self._by_step(weather.sun_share)
        load_kw = _MEAN_LOAD_KW * self.n_evs * self._by_step(building_named("office").draw(weather.month, 1, random))
        solar_kw = smooth_kw * self._unclouded_shares(random)
        forecasts = {
            "solar_forecast_kw": self._forecast(smooth_kw, 1.0, random).round(2),
            "site_load_forecast_kw": self._forecast(load_kw, _LOAD_ERROR_SHARE, random).round(2),
        }
        return {
            **self._spot_tariff(weather, _FEE_PER_KWH, random),
            **(forecasts if self.forecast_error else {}),
            "evs": cars,
            "sell_price_per_kwh": self._by_step(weather.spot_per_kwh).round(4),
            "solar_kw": solar_kw.round(2),
            "site_load_kw": load_kw.round(2),
        }

    def _unclouded_shares(self, random: Draws) -> Floats:
        noise = lasting_noise(_CLOUD_PERSISTENCE ** (self.step_minutes / 60), self.n_steps, random)
        return 1 - np.clip(_CLOUD_DEPTH * noise, 0.0, 1.0)

    def _announcements(self, visits: Visits, random: Draws) -> Ints:
        is_mistaken = random.uniforms(self.n_evs) < _MISTAKEN_SHARE
        mistake_steps = _MISTAKE_HOURS * 60 / self.step_minutes * random.normals(self.n_evs)
        announced = visits.departure_step + is_mistaken * np.rint(mistake_steps).astype(np.int64)
        return np.clip(announced, visits.arrival_step + 1, self.n_steps)
