"""The ``paper`` preset: days drawn as in the case study, by a kernel, so that resets are nearly free."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel, inline
from v2g_env._support.checks import number, whole
from v2g_env.days import study_data
from v2g_env.days.compiled_preset import CompiledPreset, filled_columns
from v2g_env.model.columns import DayColumns
from v2g_env.model.limits import MAX_BUS_KW, MAX_CARS, MAX_VALUE, MAX_WEIGHT
from v2g_env.model.records import FORECAST, PLACE, TRUE, day_record
from v2g_env.model.scenario import Scenario

FIRST_HOUR = 10
LAST_HOUR = 22
_START = f"{FIRST_HOUR}:00"


@dataclass(frozen=True)
class StationOptions:
    """The options that every preset takes."""

    n_evs: int = 5
    bus_kw: float = 15.0
    wear_cost: float = study_data.WEAR_COST
    delay_weight: float | None = None
    delay_scale: float = 1.0
    shortfall_weight: float = study_data.SHORTFALL_WEIGHT
    step_minutes: float = 15.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_evs", whole("n_evs", self.n_evs, 1, MAX_CARS))
        number("bus_kw", self.bus_kw, 0, MAX_BUS_KW)
        number("wear_cost", self.wear_cost, 0, MAX_VALUE)
        number("delay_scale", self.delay_scale, 0, 1000)
        number("shortfall_weight", self.shortfall_weight, 0, MAX_WEIGHT)
        if self.delay_weight is not None:
            number("delay_weight", self.delay_weight, 0, MAX_VALUE)

    @property
    def delay_weights(self) -> Floats:
        """The delay weights that a car draws from, all equally likely."""
        weights = study_data.survey_delay_weights() if self.delay_weight is None else np.array([self.delay_weight])
        return weights * float(self.delay_scale)


class _Distribution(NamedTuple):
    """What the kernel draws from. The entries of a list are equally likely."""

    n_evs: int
    price_days: Floats  # (days, steps)
    departure_steps: Array
    delay_weights: Floats
    initial_quantiles: Floats  # of the charge on arrival, as a share of the capacity
    fill_quantiles: Floats  # of the wish, as a share of the battery's empty part
    correlation: float  # of those two, in their Gaussian copula
    capacity_kwh: float
    efficiency: float
    max_charge_kw: float
    max_discharge_kw: float
    wear_cost: float
    shortfall_weight: float


@dataclass(frozen=True)
class PaperPreset(StationOptions, CompiledPreset):
    """Nissan Leafs that all plug in at 10:00, on one of the study's 18 price days."""

    def __post_init__(self) -> None:
        super().__post_init__()
        study_data.count_steps(LAST_HOUR - FIRST_HOUR, self.step_minutes)

    @property
    def n_steps(self) -> int:
        return study_data.count_steps(LAST_HOUR - FIRST_HOUR, self.step_minutes)

    def __call__(self, rng: np.random.Generator) -> Scenario:
        return self.day(int(rng.integers(2**64, dtype=np.uint64)))

    def draw(self, keys: Array) -> DayColumns:
        places = np.zeros((len(keys), self.n_evs), PLACE)  # as in a batch, or the kernel would be compiled twice
        source = self._distribution
        prices = np.zeros((len(keys), 2, source.price_days.shape[1]))
        _draw(keys, np.arange(len(keys)), places, prices, source)
        names = [f"paper-{key:016x}" for key in keys.tolist()]
        return filled_columns(names, places, prices, start=_START, step_minutes=self.step_minutes, bus_kw=self.bus_kw)

    def fill(self, keys: Array, rows: Ints, days: Array, places: Array, prices: Floats) -> None:
        _draw(keys, rows, places, prices, self._distribution)
        days.put(rows, self.day_record)  # Assigning would go field by field.

    @cached_property
    def day_record(self) -> Array:
        """The `Day` that all its days share."""
        return day_record(
            n_steps=self.n_steps, n_evs=self.n_evs, step_minutes=self.step_minutes, bus_kw=self.bus_kw, start=_START
        )

    @cached_property
    def _distribution(self) -> _Distribution:
        data = study_data.load("paper")
        hours = np.clip(np.repeat(np.arange(24), data["departures_by_hour"]), FIRST_HOUR + 1, LAST_HOUR)
        return _Distribution(
            n_evs=self.n_evs,
            price_days=np.array(list(study_data.price_days(FIRST_HOUR, LAST_HOUR, self.n_steps).values())),
            departure_steps=np.ceil((hours - FIRST_HOUR) * 60 / self.step_minutes - 1e-9).astype(np.int64),
            delay_weights=self.delay_weights,
            initial_quantiles=np.array(data["charge"]["initial_quantiles"]),
            fill_quantiles=np.array(data["charge"]["fill_quantiles"]),
            correlation=data["charge"]["copula_correlation"],
            wear_cost=float(self.wear_cost),
            shortfall_weight=float(self.shortfall_weight),
            **study_data.LEAF,
        )


@dataclass(frozen=True)
class CongestedPreset(PaperPreset):
    """The same days on the case study's smaller bus."""

    bus_kw: float = 10.0


@borrowing_kernel
def _draw(keys: Array, rows: Array, cars: Array, prices: Floats, source: _Distribution) -> None:
    """A day's random number 0 chooses its prices, and each car takes the next four."""
    price_days = source.price_days
    departure_steps = source.departure_steps
    delay_weights = source.delay_weights
    for i in range(len(rows)):
        key = keys[i]
        b = rows[i]
        chosen = int(_uniform(key, 0) * len(price_days))
        for t in range(price_days.shape[1]):
            prices[b, TRUE, t] = prices[b, FORECAST, t] = price_days[chosen, t]
        for n in range(source.n_evs):
            car = cars[b, n]
            car.capacity_kwh = source.capacity_kwh
            car.efficiency = source.efficiency
            car.max_charge_kw = source.max_charge_kw
            car.max_discharge_kw = source.max_discharge_kw
            car.wear_cost = source.wear_cost
            car.shortfall_weight = source.shortfall_weight
            car.arrival_step = 0
            car.desired_departure_step = departure_steps[int(_uniform(key, 4 * n + 1) * len(departure_steps))]
            car.delay_weight = delay_weights[int(_uniform(key, 4 * n + 2) * len(delay_weights))]
            first, second = _correlated_normals(_uniform(key, 4 * n + 3), _uniform(key, 4 * n + 4), source.correlation)
            initial = _quantile(source.initial_quantiles, first)
            desired = initial + (1 - initial) * _quantile(source.fill_quantiles, second)
            car.initial_soc_kwh = np.rint(initial * car.capacity_kwh * 100) / 100
            car.desired_soc_kwh = np.rint(desired * car.capacity_kwh * 100) / 100


@inline
def _correlated_normals(for_radius: float, for_angle: float, correlation: float) -> tuple[float, float]:
    """Two normal values from two uniform ones, by the method of Box and Muller."""
    radius = math.sqrt(-2 * math.log(1 - for_radius))
    angle = 2 * math.pi * for_angle
    first = radius * math.cos(angle)
    return first, correlation * first + math.sqrt(1 - correlation**2) * radius * math.sin(angle)


@inline
def _uniform(key: np.uint64, index: int) -> float:
    """Number `index` of the SplitMix64 stream that starts at `key`, in [0, 1)."""
    z = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@inline
def _quantile(table: Floats, normal: float) -> float:
    position = 0.5 * (1 + math.erf(normal / math.sqrt(2))) * (len(table) - 1)
    k = min(int(position), len(table) - 2)
    return float(table[k] + (position - k) * (table[k + 1] - table[k]))
