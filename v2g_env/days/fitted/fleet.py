"""The ``fleet`` preset: the paper's station, with cars that are nearly alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_env.days import study_data
from v2g_env.days.fitted.base import FittedPreset, cars_from
from v2g_env.days.fitted.seasons import Weather

_FEE_PER_KWH = 0.10
_DUE_HOURS = (16, 17, 18)
_LATE_SHIFT_SHARE = 0.3  # of the days, on which half of the cars are due an hour later
_KWH_AN_HOUR = (1.8, 3.0)  # that a day's cars each want, for each hour until they are due
_SPREADS = (0.0, 0.02, 0.05)  # relative deviations among a day's cars; a third of the days has equal ones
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

    def _fields(self, weather: Weather, rng: np.random.Generator) -> dict[str, Any]:
        hours = float(rng.choice(_DUE_HOURS) - self.FIRST_HOUR)
        has_late_shift = rng.random() < _LATE_SHIFT_SHARE
        parked_hours = hours + has_late_shift * (np.arange(self.n_evs) % 2)
        need_factors, delay_factors = 1 + rng.choice(_SPREADS) * rng.standard_normal((2, self.n_evs))
        wanted_kwh = rng.uniform(*_KWH_AN_HOUR) * parked_hours.max() * need_factors
        cars = {
            **study_data.LEAF,
            "initial_soc_kwh": (_DESIRED_KWH - wanted_kwh).round(2),
            "desired_soc_kwh": _DESIRED_KWH,
            "wear_cost": self.wear_cost,
            "delay_weight": (rng.choice(self.delay_weights) * delay_factors).round(6),
            "shortfall_weight": self.shortfall_weight,
            "desired_departure_step": np.ceil(parked_hours * 60 / self.step_minutes - 1e-9).astype(np.int64),
        }
        return self._spot_tariff(weather, _FEE_PER_KWH, rng) | {"evs": cars_from(cars)}
