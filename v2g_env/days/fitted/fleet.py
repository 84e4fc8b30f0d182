"""The ``fleet`` preset: the paper's station, with cars that are nearly alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_env.days import study_data
from v2g_env.days.fitted.base import FittedPreset
from v2g_env.days.fitted.seasons import Weather
from v2g_env.days.random_numbers import Draws
from v2g_env.model.limits import MAX_WEIGHT

_FEE_PER_KWH = 0.10
_DUE_HOURS = np.array([16.0, 17.0, 18.0])
_LATE_SHIFT_SHARE = 0.3  # of the days, on which half of the cars are due an hour later
_KWH_AN_HOUR = (1.8, 3.0)  # that a day's cars each want, for each hour until they are due
_SPREADS = np.array([0.0, 0.02, 0.05])  # relative deviations among a day's cars; a third of the days has equal ones
_DESIRED_KWH = 36.0


@dataclass(frozen=True)
class FleetPreset(FittedPreset):
    """Leafs that plug in at 10:00 and want about the same by the same time. The bus is too small on some days."""

    NAME = "fleet"
    MARKET = "caiso"
    FIRST_HOUR = 10
    HOURS = 12

    n_evs: int = 20
    bus_kw: float = 60.0
    shortfall_weight: float = study_data.SHORTFALL_WEIGHT

    def _fields(self, weather: Weather, random: Draws) -> dict[str, Any]:
        hours = random.choices(_DUE_HOURS, 1) - self.FIRST_HOUR
        has_late_shift = random.uniforms(1) < _LATE_SHIFT_SHARE
        parked_hours = hours + has_late_shift * (np.arange(self.n_evs) % 2)
        spread = random.choices(_SPREADS, 1)
        need_factors = 1 + spread * random.normals(self.n_evs)
        delay_factors = 1 + spread * random.normals(self.n_evs)
        wanted_kwh = random.between(_KWH_AN_HOUR, 1) * parked_hours.max(axis=1, keepdims=True) * need_factors
        delay_weights = random.choices(self.delay_weights, 1) * delay_factors
        cars = {
            **study_data.LEAF,
            "initial_soc_kwh": np.maximum(_DESIRED_KWH - wanted_kwh, 0.0).round(2),
            "desired_soc_kwh": _DESIRED_KWH,
            "wear_cost": self.wear_cost,
            "delay_weight": np.minimum(delay_weights.round(6), MAX_WEIGHT),
            "shortfall_weight": self.shortfall_weight,
            "desired_departure_step": np.ceil(parked_hours * 60 / self.step_minutes - 1e-9).astype(np.int64),
        }
        return self._spot_tariff(weather, _FEE_PER_KWH, random) | {"evs": cars}
