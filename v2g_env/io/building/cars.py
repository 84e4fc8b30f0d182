"""A car for each visit, with what a log leaves unsaid filled in."""

import math
from dataclasses import dataclass

import numpy as np

from v2g_env.days import study_data
from v2g_env.days.paper_preset import StationOptions
from v2g_env.io.building.visits import Visit
from v2g_env.io.tables.stamps import HOUR
from v2g_env.model.limits import MAX_VALUE
from v2g_env.model.scenario import EV

_SHARE_ON_LEAVING = 0.9
_EFFICIENCY = study_data.LEAF["efficiency"]


@dataclass(frozen=True)
class CarDefaults:
    """What a car is given where the log says nothing."""

    station: StationOptions
    capacity_kwh: float
    charger_kw: float

    def cars(self, visits: list[Visit], rng: np.random.Generator) -> list[EV]:
        """One for each visit."""
        delay_weights = rng.choice(self.station.delay_weights, len(visits))
        return [self._car(visit, weight) for visit, weight in zip(visits, delay_weights.tolist(), strict=True)]

    def sentences(self) -> list[str]:
        """What is assumed."""
        station = self.station
        weight = "drawn from the survey" if station.delay_weight is None else f"{station.delay_weight:g}"
        return [
            f"Where the log states no battery, its capacity is {self.capacity_kwh:g} kWh or as much as the energy "
            f"needs, and the initial charge is such that the logged energy brings it to {_SHARE_ON_LEAVING:.0%}.",
            f"Cars charge and discharge at {self.charger_kw:g} kW, or charge faster if the log shows it, at an "
            f"efficiency of {_EFFICIENCY} and a wear cost of {station.wear_cost:g} per kWh.",
            f"Delay weights are {weight}, times {station.delay_scale:g}; the shortfall weight is "
            f"{station.shortfall_weight:g}. Weights are in the prices' currency.",
        ]

    def _car(self, visit: Visit, delay_weight: float) -> EV:
        wanted_kwh = visit.grid_kwh * _EFFICIENCY
        capacity_kwh, initial_kwh = self._battery(visit, wanted_kwh)
        return EV(
            capacity_kwh=round(float(capacity_kwh), 6),
            initial_soc_kwh=round(float(initial_kwh), 6),
            desired_soc_kwh=round(float(min(initial_kwh + wanted_kwh, capacity_kwh)), 6),
            efficiency=_EFFICIENCY,
            wear_cost=self.station.wear_cost,
            max_charge_kw=max(self.charger_kw, needed_kw(visit)),
            max_discharge_kw=self.charger_kw,
            delay_weight=delay_weight,
            shortfall_weight=self.station.shortfall_weight,
            desired_departure_step=visit.departure_step,
            arrival_step=visit.arrival_step,
        )

    def _battery(self, visit: Visit, wanted_kwh: float) -> tuple[float, float]:
        """Capacity and initial charge: the log's where it states them, changed only as far as the energy needs."""
        stay = visit.stay
        is_logged = 0 < stay.capacity_kwh <= MAX_VALUE
        assumed_kwh = max(self.capacity_kwh, wanted_kwh / _SHARE_ON_LEAVING)
        capacity_kwh = max(stay.capacity_kwh, wanted_kwh) if is_logged else assumed_kwh
        on_arrival_kwh = stay.initial_soc_kwh
        if 0 <= stay.initial_soc_share < _SHARE_ON_LEAVING:
            capacity_kwh = max(capacity_kwh, min(wanted_kwh / (1 - stay.initial_soc_share), MAX_VALUE))
        if 0 <= stay.initial_soc_share <= 1:
            on_arrival_kwh = stay.initial_soc_share * capacity_kwh
        if not 0 <= on_arrival_kwh <= MAX_VALUE / 2:
            return capacity_kwh, max(0.0, _SHARE_ON_LEAVING * capacity_kwh - wanted_kwh)
        initial_kwh = on_arrival_kwh + _EFFICIENCY * stay.energy_kwh * visit.share_before
        if not is_logged and math.isnan(stay.initial_soc_share):
            capacity_kwh = max(capacity_kwh, initial_kwh + wanted_kwh)
        return capacity_kwh, min(initial_kwh, capacity_kwh - wanted_kwh)


def needed_kw(visit: Visit) -> float:
    """The power that fits the energy into the visit's steps, and that the log shows if the stay lasts a step."""
    step_hours = visit.hours / (visit.departure_step - visit.arrival_step)
    logged_kw = visit.stay.energy_kwh / max(visit.stay.seconds / HOUR, step_hours)
    return math.ceil(max(visit.grid_kwh / visit.hours, logged_kw) * 10 - 1e-9) / 10
