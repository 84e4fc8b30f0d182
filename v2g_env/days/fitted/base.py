"""What the fitted presets share: a window of hours, series by step, forecasts, and cars for visits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from v2g_env._support.arrays import Floats, Ints
from v2g_env._support.checks import number
from v2g_env.days import study_data
from v2g_env.days.fitted.copulas import draw_copula, lasting_noise
from v2g_env.days.fitted.seasons import Weather, draw_weather
from v2g_env.days.paper_preset import StationOptions
from v2g_env.model.scenario import EV, Scenario

EFFICIENCY = 0.93  # each way
TAPER_FROM = 0.8  # of the capacity
RESERVE = 0.2  # of the capacity, which a car never lends
_DESIRED_SHARES = (0.7, 0.9)  # of the capacity
_MOST_BUSY = 0.8  # the share of its stay that a car may need at full power
_TWO_WAY_SHARE = 0.5  # of the cars
_ERROR_PERSISTENCE = 0.7  # of a forecast's error, from hour to hour


class Visits(NamedTuple):
    """Stays in order of arrival, with the energy that each would draw from the grid."""

    arrival_step: Ints
    departure_step: Ints
    grid_kwh: Floats


@dataclass(frozen=True)
class FittedPreset(StationOptions, ABC):
    """A preset that draws the weather, and then a day for it. Real weather can take the drawn one's place."""

    NAME: ClassVar[str]
    MARKET: ClassVar[str]
    FIRST_HOUR: ClassVar[int]
    HOURS: ClassVar[int]

    wear_cost: float = 0.02
    shortfall_weight: float = 1.0
    forecast_error: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        study_data.count_steps(self.HOURS, self.step_minutes)
        number("forecast_error", self.forecast_error, 0, 10)

    @property
    def n_steps(self) -> int:
        return study_data.count_steps(self.HOURS, self.step_minutes)

    @property
    def n_dates(self) -> int:
        """The dates that its window touches."""
        return -(-(self.FIRST_HOUR + self.HOURS) // 24)

    def __call__(self, rng: np.random.Generator) -> Scenario:
        return self.day_in(draw_weather(self.MARKET, self.n_dates, rng), rng)

    def day_in(self, weather: Weather, rng: np.random.Generator) -> Scenario:
        """A day under this weather."""
        return Scenario(
            name=f"{self.NAME}-{rng.integers(2**63):016x}",
            start=f"{self.FIRST_HOUR:02}:00",
            step_minutes=self.step_minutes,
            bus_kw=self.bus_kw,
            **self._fields(weather, rng),
        )

    @abstractmethod
    def _fields(self, weather: Weather, rng: np.random.Generator) -> dict[str, Any]:
        """The day's other fields."""

    def _by_step(self, from_midnight: Floats, per_hour: int = 1) -> Floats:
        """The window's part of a series, as a mean for each step."""
        window = from_midnight[self.FIRST_HOUR * per_hour : (self.FIRST_HOUR + self.HOURS) * per_hour]
        return study_data.step_means(window, self.n_steps)

    def _forecast(self, truth: Floats, error_share: float, rng: np.random.Generator) -> Floats:
        """The truth with an hourly error, whose relative deviation is so much of `forecast_error`."""
        errors = study_data.step_means(lasting_noise(_ERROR_PERSISTENCE, self.HOURS, rng), self.n_steps)
        return truth * np.maximum(1 + error_share * self.forecast_error * errors, 0.0)

    def _spot_tariff(self, weather: Weather, fee_per_kwh: float, rng: np.random.Generator) -> dict[str, Any]:
        """The fields of a day that buys at the spot price plus a fee."""
        spot = self._by_step(weather.spot_per_kwh)
        forecast = self._forecast(spot, 1.0, rng)
        return {
            "price_per_kwh": (spot + fee_per_kwh).round(4).tolist(),
            "price_forecast_per_kwh": (forecast + fee_per_kwh).round(4).tolist() if self.forecast_error else None,
        }

    def _visits(self, arrival_hour: Floats, departure_hour: Floats, grid_kwh: Floats) -> Visits:
        """Stays, from hours since the first midnight. Each lies in the window, and lasts at least a step."""
        order = np.argsort(arrival_hour, kind="stable")
        hours_in = np.array([arrival_hour[order], departure_hour[order]]) - self.FIRST_HOUR
        arrivals, departures = np.rint(hours_in * 60 / self.step_minutes).astype(np.int64)
        arrivals = arrivals.clip(0, self.n_steps - 1)
        return Visits(arrivals, departures.clip(arrivals + 1, self.n_steps), grid_kwh[order])

    def _private_cars(self, visits: Visits, charger_kw: float, rng: np.random.Generator) -> dict[str, Any]:
        """The fields of a car for each visit, as columns. The models are those on sale, and half can discharge."""
        count = len(visits.grid_kwh)
        models = draw_copula(study_data.load("visits")["cars"], count, rng)
        power_kw = np.minimum(models["ac_kw"].round(1), charger_kw)
        desired_share = rng.uniform(*_DESIRED_SHARES, count)
        is_two_way = rng.random(count) < _TWO_WAY_SHARE
        # A log shows what was delivered, so the car could hold that energy.
        capacity_kwh = np.ceil(np.maximum(models["capacity_kwh"], visits.grid_kwh / desired_share))
        return self._cars(visits, capacity_kwh, desired_share, power_kw, rng) | {
            "max_discharge_kw": power_kw * is_two_way
        }

    def _cars(
        self, visits: Visits, capacity_kwh: Floats, desired_share: Floats, power_kw: Floats, rng: np.random.Generator
    ) -> dict[str, Any]:
        """The fields of these cars, as columns. Each could get its wish in time if it were alone."""
        parked_hours = (visits.departure_step - visits.arrival_step) * self.step_minutes / 60
        wanted_kwh = EFFICIENCY * np.minimum(visits.grid_kwh, _MOST_BUSY * power_kw * parked_hours)
        desired_kwh = (desired_share * capacity_kwh).round(1)
        initial_kwh = np.maximum(desired_kwh - wanted_kwh, 0.0).round(1)
        return {
            "capacity_kwh": capacity_kwh,
            "initial_soc_kwh": initial_kwh,
            "desired_soc_kwh": desired_kwh,
            "efficiency": EFFICIENCY,
            "wear_cost": self.wear_cost,
            "max_charge_kw": power_kw,
            "max_discharge_kw": power_kw,
            "delay_weight": rng.choice(self.delay_weights, len(power_kw)),
            "shortfall_weight": self.shortfall_weight,
            "desired_departure_step": visits.departure_step,
            "arrival_step": visits.arrival_step,
            "discharge_efficiency": EFFICIENCY,
            "min_soc_kwh": np.minimum((RESERVE * capacity_kwh).round(1), initial_kwh),
            "taper_from_kwh": (TAPER_FROM * capacity_kwh).round(1),
        }


def draw_stays(kind: str, count: int, rng: np.random.Generator) -> Floats:
    """(3, count): the hours of arrival and departure, and the grid energy, of ``workplace`` or ``public`` stays."""
    fit = study_data.load("workplace") if kind == "workplace" else study_data.load("visits")[kind]
    drawn = draw_copula(fit, count, rng)
    return np.array([drawn["arrival_hour"], drawn["arrival_hour"] + drawn["stay_hours"], drawn["energy_kwh"]])


def cars_from(columns: dict[str, Any]) -> list[EV]:
    """A car for each row. A number stands for a whole column."""
    lists = [column.tolist() for column in np.broadcast_arrays(*columns.values())]
    return [EV(**dict(zip(columns, row, strict=True))) for row in zip(*lists, strict=True)]
