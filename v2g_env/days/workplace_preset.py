"""The ``workplace`` preset: mixed cars that arrive through the day, fitted to Caltech's charging logs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints
from v2g_env._support.checks import number
from v2g_env.days import study_data, workplace_draws
from v2g_env.days.compiled_preset import CompiledPreset, filled_columns
from v2g_env.days.fitted.copulas import copula_named
from v2g_env.days.paper_preset import StationOptions
from v2g_env.days.random_numbers import Draws, OneGenerator, RandomNumbers
from v2g_env.days.workplace_draws import CarModel
from v2g_env.model.columns import DayColumns
from v2g_env.model.records import PLACE, day_record
from v2g_env.model.scenario import Scenario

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
class WorkplacePreset(StationOptions, CompiledPreset):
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
        return self._days(OneGenerator(rng)).scenario(0)

    def draw(self, keys: Array) -> DayColumns:
        return self._days(RandomNumbers(keys))

    def fill(self, keys: Array, rows: Ints, days: Array, places: Array, prices: Floats) -> None:
        workplace_draws.draw(RandomNumbers(keys), rows, places, prices, self._workplace, copula_named("workplace"))
        days.put(rows, self.day_record)  # Assigning would go field by field.

    def _days(self, random: Draws) -> DayColumns:
        places = np.zeros((len(random), self.n_evs), PLACE)
        prices = np.zeros((len(random), 2, self.n_steps))
        rows = np.arange(len(random))
        numbers = workplace_draws.draw(random, rows, places, prices, self._workplace, copula_named("workplace"))
        return filled_columns(
            [f"workplace-{number:016x}" for number in numbers.tolist()],
            places,
            prices,
            has_forecast=bool(self.forecast_error),
            start=_START,
            step_minutes=self.step_minutes,
            bus_kw=self.bus_kw,
        )

    @cached_property
    def day_record(self) -> Array:
        """The `Day` that all its days share."""
        return day_record(
            n_steps=self.n_steps, n_evs=self.n_evs, step_minutes=self.step_minutes, bus_kw=self.bus_kw, start=_START
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without the kernels' tables, so that stored files do not fix their form."""
        return {name: value for name, value in self.__dict__.items() if name not in ("_workplace", "day_record")}

    @cached_property
    def _workplace(self) -> workplace_draws.Workplace:
        return workplace_draws.Workplace(
            n_evs=self.n_evs,
            first_hour=FIRST_HOUR,
            hours=LAST_HOUR - FIRST_HOUR,
            steps_per_hour=float(60 / self.step_minutes),
            has_float32_steps=isinstance(self.step_minutes, np.float32),
            price_days=np.array(list(study_data.price_days(FIRST_HOUR, LAST_HOUR, self.n_steps).values())),
            delay_weights=self.delay_weights.astype(np.float64),
            models=np.array(list(MODELS), [(name, np.float64) for name in CarModel._fields]),
            least_desired_share=_LEAST_DESIRED_SHARE,
            efficiency=study_data.LEAF["efficiency"],
            wear_cost=float(self.wear_cost),
            shortfall_weight=float(self.shortfall_weight),
            forecast_error=float(self.forecast_error),
            error_correlation=_HOURLY_ERROR_CORRELATION,
        )
