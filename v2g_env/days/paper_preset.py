"""The ``paper`` preset: days drawn as in the case study, by a kernel, so that resets are nearly free."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from v2g_env._support.arrays import Array, Floats, inline, kernel
from v2g_env._support.checks import number, whole
from v2g_env.days import study_data as study
from v2g_env.model.scenario import EV, EV_DTYPE, MAX_BUS_KW, MAX_CARS, MAX_VALUE, MAX_WEIGHT, Scenario

FIRST_HOUR, LAST_HOUR = 10, 22


@dataclass(frozen=True)
class StationOptions:
    """The options that every preset takes."""

    n_evs: int = 5
    bus_kw: float = 15.0
    wear_cost: float = study.WEAR_COST
    delay_weight: float | None = None
    delay_scale: float = 1.0
    shortfall_weight: float = study.SHORTFALL_WEIGHT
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
        weights = study.survey_delay_weights() if self.delay_weight is None else np.array([self.delay_weight])
        return weights * float(self.delay_scale)


@dataclass(frozen=True)
class PaperPreset(StationOptions):
    """Nissan Leafs that all plug in at 10:00, on one of the study's 18 price days."""

    def __post_init__(self) -> None:
        super().__post_init__()
        study.count_steps(LAST_HOUR - FIRST_HOUR, self.step_minutes)

    @property
    def n_steps(self) -> int:
        return study.count_steps(LAST_HOUR - FIRST_HOUR, self.step_minutes)

    def __call__(self, rng: np.random.Generator) -> Scenario:
        return self.day(int(rng.integers(2**64, dtype=np.uint64)))

    def day(self, key: int) -> Scenario:
        """The day that `fill` draws from ``key``."""
        cars, prices = np.zeros((1, self.n_evs), EV_DTYPE), np.zeros((1, 2, self.n_steps))
        self.fill(np.array([key], np.uint64), np.zeros(1, np.int64), cars, prices)
        return Scenario(
            name=f"paper-{key:016x}",
            start=f"{FIRST_HOUR}:00",
            step_minutes=self.step_minutes,
            bus_kw=self.bus_kw,
            price_per_kwh=prices[0, 0].tolist(),
            evs=[EV(*car) for car in cars[0].tolist()],
        )

    def fill(self, keys: Array, rows: Array, cars: Array, prices: Floats) -> None:
        """Draw one day a key into the given rows of `cars` (copies, places) and `prices` (copies, 2, T)."""
        _draw(keys, rows, cars, prices, *self._tables)

    @cached_property
    def _tables(self) -> tuple[Any, ...]:
        data = study.load("paper")
        hours = np.clip(np.repeat(np.arange(24), data["departures_by_hour"]), FIRST_HOUR + 1, LAST_HOUR)
        steps = np.ceil((hours - FIRST_HOUR) * 60 / self.step_minutes - 1e-9).astype(np.int64)
        price_days = np.array(list(study.price_days(FIRST_HOUR, LAST_HOUR, self.n_steps).values()))
        charge = np.array([data["charge"]["initial_quantiles"], data["charge"]["fill_quantiles"]])
        fixed = np.array([*study.LEAF.values(), self.wear_cost, self.shortfall_weight], np.float64)
        return (
            self.n_evs,
            price_days,
            steps,
            self.delay_weights,
            charge,
            data["charge"]["copula_correlation"],
            fixed,
        )


@kernel
def _draw(
    keys: Array,
    rows: Array,
    cars: Array,
    prices: Floats,
    n_evs: int,
    price_days: Floats,
    departure_steps: Array,
    delay_weights: Floats,
    charge: Floats,
    correlation: float,
    fixed: Floats,
) -> None:
    for i in range(len(rows)):
        key, b = keys[i], rows[i]
        chosen = int(_uniform(key, 0) * len(price_days))
        for t in range(price_days.shape[1]):
            prices[b, 0, t] = prices[b, 1, t] = price_days[chosen, t]
        for n in range(n_evs):
            car = cars[b, n]
            car.capacity_kwh, car.efficiency = fixed[0], fixed[1]
            car.max_charge_kw, car.max_discharge_kw = fixed[2], fixed[3]
            car.wear_cost, car.shortfall_weight = fixed[4], fixed[5]
            car.arrival_step = 0
            car.desired_departure_step = departure_steps[int(_uniform(key, 4 * n + 1) * len(departure_steps))]
            car.delay_weight = delay_weights[int(_uniform(key, 4 * n + 2) * len(delay_weights))]
            # Box and Muller: two normal values whose correlation is the cosine of the angle between them.
            radius = math.sqrt(-2 * math.log(1 - _uniform(key, 4 * n + 3)))
            angle = 2 * math.pi * _uniform(key, 4 * n + 4)
            first = radius * math.cos(angle)
            second = correlation * first + math.sqrt(1 - correlation**2) * radius * math.sin(angle)
            initial = _quantile(charge, 0, first)
            desired = initial + (1 - initial) * _quantile(charge, 1, second)
            car.initial_soc_kwh = np.rint(initial * car.capacity_kwh * 100) / 100
            car.desired_soc_kwh = np.rint(desired * car.capacity_kwh * 100) / 100


@inline
def _uniform(key: Any, index: int) -> float:
    """Number `index` of the SplitMix64 stream that starts at `key`, in [0, 1)."""
    z = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@inline
def _quantile(tables: Floats, row: int, normal: float) -> float:
    position = 0.5 * (1 + math.erf(normal / math.sqrt(2))) * (tables.shape[1] - 1)
    k = min(int(position), tables.shape[1] - 2)
    return float(tables[row, k] + (position - k) * (tables[row, k + 1] - tables[row, k]))
