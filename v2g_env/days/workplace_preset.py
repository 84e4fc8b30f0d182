"""The ``workplace`` preset: mixed cars that arrive through the day, fitted to Caltech's charging logs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints
from v2g_env._support.checks import number
from v2g_env.days import study_data, workplace_draws
from v2g_env.days.paper_preset import StationOptions, drawn_cars
from v2g_env.days.workplace_draws import CarModel
from v2g_env.model.records import FORECAST, PLACE, TRUE, day_record
from v2g_env.model.scenario import EV, Scenario

FIRST_HOUR = 6
LAST_HOUR = 22
# The logs name no models, so this mix is an assumption.
MODELS = (
    CarModel(18.0, 3.7, 0.0),
    CarModel(24.0, 6.6, 6.6),
    CarModel(40.0, 6.6, 6.6),
    CarModel(64.0, 7.2, 0.0),
    CarModel(77.0, 11.0, 11.0),
)
_HOURLY_ERROR_CORRELATION = 0.7
_LEAST_DESIRED_SHARE = 0.7  # of the capacity
_START = f"{FIRST_HOUR:02}:00"


@dataclass(frozen=True)
class WorkplacePreset(StationOptions):
    """Weekday charging from 06:00 to 22:00, on one of the study's 18 price days."""

    n_evs: int = 20
    bus_kw: float = 20.0
    forecast_error: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        study_data.count_steps(LAST_HOUR - FIRST_HOUR, self.step_minutes)
        number("forecast_error", self.forecast_error, 0, 10)

    @property
    def n_steps(self) -> int:
        return study_data.count_steps(LAST_HOUR - FIRST_HOUR, self.step_minutes)

    def __call__(self, rng: np.random.Generator) -> Scenario:
        price_days = list(study_data.price_days(FIRST_HOUR, LAST_HOUR, self.n_steps).values())
        prices = price_days[rng.integers(len(price_days))]
        evs = self.cars(rng)
        name_number = int(rng.integers(2**63))
        forecast = self._forecast(prices, rng) if self.forecast_error else prices
        return self._scenario(name_number, evs, prices, forecast)

    def day(self, key: int) -> Scenario:
        """The day that `fill` draws from ``key``."""
        keys = np.array([key], np.uint64)
        cars = np.zeros((1, self.n_evs), PLACE)
        prices = np.zeros((1, 2, self.n_steps))
        name_numbers = workplace_draws.draw(keys, np.zeros(1, np.int64), cars, prices, self._workplace)
        return self._scenario(int(name_numbers[0]), drawn_cars(cars[0]), prices[0, TRUE], prices[0, FORECAST])

    def _scenario(self, name_number: int, evs: list[EV], prices: Floats, forecast: Floats) -> Scenario:
        return Scenario(
            name=f"workplace-{name_number:016x}",
            start=_START,
            step_minutes=self.step_minutes,
            bus_kw=self.bus_kw,
            price_per_kwh=prices.tolist(),
            evs=evs,
            price_forecast_per_kwh=forecast.tolist() if self.forecast_error else None,
        )

    @property
    def can_fill(self) -> bool:
        """Whether `fill` draws what a call does. It cannot follow a subclass, or a step length's float32 rounding."""
        return type(self) is WorkplacePreset and isinstance(60 / self.step_minutes, float)

    def fill(self, keys: Array, rows: Ints, cars: Array, prices: Floats) -> None:
        """Draw the day of ``pcg64(key)`` for each key into the given rows of `cars` and `prices`."""
        workplace_draws.draw(keys, rows, cars, prices, self._workplace)

    @cached_property
    def day_record(self) -> Array:
        """The `Day` that all its days share."""
        minutes = float(self.step_minutes)
        return day_record(
            n_steps=self.n_steps, n_evs=self.n_evs, step_minutes=minutes, bus_kw=self.bus_kw, start=_START
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without the kernels' tables, so that stored files do not fix their form."""
        return {name: value for name, value in self.__dict__.items() if name not in ("_workplace", "day_record")}

    @cached_property
    def _workplace(self) -> workplace_draws.Workplace:
        fit = study_data.load("workplace")
        quantiles = np.array(list(fit["quantiles"].values()))
        return workplace_draws.Workplace(
            n_evs=self.n_evs,
            first_hour=FIRST_HOUR,
            hours=LAST_HOUR - FIRST_HOUR,
            steps_per_hour=float(60 / self.step_minutes),
            price_days=np.array(list(study_data.price_days(FIRST_HOUR, LAST_HOUR, self.n_steps).values())),
            delay_weights=self.delay_weights.astype(np.float64),
            copula_factor=np.linalg.cholesky(fit["copula_correlation"]),
            quantiles=quantiles,
            levels=np.linspace(0, 1, quantiles.shape[1]),
            models=np.array(list(MODELS), [(name, np.float64) for name in CarModel._fields]),
            least_desired_share=_LEAST_DESIRED_SHARE,
            efficiency=study_data.LEAF["efficiency"],
            wear_cost=float(self.wear_cost),
            shortfall_weight=float(self.shortfall_weight),
            forecast_error=float(self.forecast_error),
            error_correlation=_HOURLY_ERROR_CORRELATION,
        )

    def cars(self, rng: np.random.Generator) -> list[EV]:
        """A day's cars, in order of arrival."""
        weights = rng.choice(self.delay_weights, self.n_evs).tolist()
        sessions = self._sessions(rng)
        return [self._car(session, weight, rng) for session, weight in zip(sessions, weights, strict=True)]

    def _car(self, session: tuple[float, ...], delay_weight: float, rng: np.random.Generator) -> EV:
        """A car that could have had this session, with its stay rounded to steps."""
        arrival_hour, stay_hours, grid_kwh = session
        n_steps = self.n_steps
        steps_per_hour = 60 / self.step_minutes
        arrival_step = min(round((arrival_hour - FIRST_HOUR) * steps_per_hour), n_steps - 1)
        stay_steps = max(1, round(stay_hours * steps_per_hour))
        departure_step = min(arrival_step + stay_steps, n_steps)
        parked_hours = (departure_step - arrival_step) / steps_per_hour

        # A log shows what was delivered, so the car could hold that energy and take it in that time.
        able = [model for model in MODELS if grid_kwh <= min(model.capacity_kwh, model.max_charge_kw * parked_hours)]
        able = able or [MODELS[-1]]
        model = able[rng.integers(len(able))]
        efficiency = study_data.LEAF["efficiency"]
        wanted_kwh = efficiency * min(grid_kwh, model.max_charge_kw * parked_hours)
        desired_kwh = max(wanted_kwh, model.capacity_kwh * rng.uniform(_LEAST_DESIRED_SHARE, 1.0))
        return EV(
            capacity_kwh=model.capacity_kwh,
            initial_soc_kwh=round(desired_kwh - wanted_kwh, 2),
            desired_soc_kwh=round(desired_kwh, 2),
            efficiency=efficiency,
            wear_cost=self.wear_cost,
            max_charge_kw=model.max_charge_kw,
            max_discharge_kw=model.max_discharge_kw,
            delay_weight=delay_weight,
            shortfall_weight=self.shortfall_weight,
            desired_departure_step=departure_step,
            arrival_step=arrival_step,
        )

    def _sessions(self, rng: np.random.Generator) -> list[tuple[float, ...]]:
        """Arrival hour, stay in hours and grid energy of each car, from the fitted copula."""
        fit = study_data.load("workplace")
        scores = np.linalg.cholesky(fit["copula_correlation"]) @ rng.standard_normal((3, self.n_evs))
        levels = 0.5 + 0.5 * np.vectorize(math.erf)(scores / math.sqrt(2))  # the normal distribution function
        columns = [
            np.interp(level, np.linspace(0, 1, len(table)), table).tolist()
            for level, table in zip(levels, fit["quantiles"].values(), strict=True)
        ]
        return sorted(zip(*columns, strict=True))

    def _forecast(self, prices: Floats, rng: np.random.Generator) -> Floats:
        """Prices plus an hourly AR(1) error whose deviation is `forecast_error` times each price."""
        error = rng.standard_normal(LAST_HOUR - FIRST_HOUR)
        rho = _HOURLY_ERROR_CORRELATION
        for hour in range(1, len(error)):
            error[hour] = rho * error[hour - 1] + math.sqrt(1 - rho**2) * error[hour]
        return np.round(prices * (1 + self.forecast_error * study_data.step_means(error, len(prices))), 5)
