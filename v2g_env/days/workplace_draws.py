"""The ``workplace`` preset's days, drawn many at once and straight into a batch's arrays."""

import math
from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, borrowing, borrowing_kernel
from v2g_env.days.fitted.copulas import Copula, lasting_noise
from v2g_env.days.random_numbers import Draws
from v2g_env.days.study_data import step_means
from v2g_env.model.records import FORECAST, TRUE

_ARRIVAL_HOUR, _STAY_HOURS, _GRID_KWH = range(3)
"""The quantities of a session, in the order of the fit."""


class CarModel(NamedTuple):
    """A kind of car. One that cannot feed the grid has no discharge power."""

    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float


class Workplace(NamedTuple):
    """What the days are drawn from. The entries of a list are equally likely."""

    n_evs: int
    first_hour: int
    hours: int
    steps_per_hour: float
    has_float32_steps: bool
    price_days: Floats  # (days, steps)
    delay_weights: Floats
    models: Array  # with the fields of `CarModel`
    least_desired_share: float  # of the capacity
    efficiency: float
    wear_cost: float
    shortfall_weight: float
    forecast_error: float
    error_correlation: float  # from hour to hour


def draw(random: Draws, rows: Ints, cars: Array, prices: Floats, source: Workplace, logged: Copula) -> Ints:
    """Draw days into the given rows of `cars` (copies, places) and `prices` (copies, 2, T).

    `logged` is the fit of the sessions. Returns the number in each day's name.
    """
    true_prices = forecasts = random.choices(source.price_days, 1)[:, 0]
    delay_weights = random.choices(source.delay_weights, source.n_evs)
    sessions = logged.draw(source.n_evs, random)
    order = sessions[:, _ARRIVAL_HOUR].argsort()  # The hours are continuous, so there are no ties to break.
    grid_kwh = np.empty(order.shape)
    model_counts = np.empty(order.shape, np.int64)
    _write_stays(sessions, order, rows, cars, source, grid_kwh, model_counts)
    model_choices, uniforms = random.integers_and_uniforms(model_counts)
    _write_cars(grid_kwh, model_choices, uniforms, delay_weights, rows, cars, source)
    name_numbers = random.long_integers()

    n_steps = source.price_days.shape[1]
    if source.forecast_error:
        errors = step_means(lasting_noise(source.error_correlation, source.hours, random), n_steps)
        forecasts = (true_prices * (1 + source.forecast_error * errors)).round(5)
    prices[rows, TRUE, :n_steps] = true_prices
    prices[rows, FORECAST, :n_steps] = forecasts
    return name_numbers


@borrowing_kernel
def _write_stays(
    sessions: Floats, order: Ints, rows: Ints, cars: Array, source: Workplace, grid_kwh: Floats, model_counts: Ints
) -> None:
    """In order of arrival: each car's steps, its energy, and the number of models that it chooses from."""
    n_steps = source.price_days.shape[1]
    models = source.models
    for i in range(len(rows)):
        for n in range(source.n_evs):
            car = cars[rows[i], n]
            drawn = order[i, n]
            hours_after_opening = sessions[i, _ARRIVAL_HOUR, drawn] - source.first_hour
            stay_steps = max(1, round(sessions[i, _STAY_HOURS, drawn] * source.steps_per_hour))
            car.arrival_step = min(round(hours_after_opening * source.steps_per_hour), n_steps - 1)
            car.desired_departure_step = min(car.arrival_step + stay_steps, n_steps)
            grid_kwh[i, n] = sessions[i, _GRID_KWH, drawn]
            parked_hours = (car.desired_departure_step - car.arrival_step) / source.steps_per_hour
            able = 0
            for k in range(len(models)):
                able += _is_able(models[k], grid_kwh[i, n], parked_hours)
            model_counts[i, n] = max(able, 1)


@borrowing_kernel
def _write_cars(
    grid_kwh: Floats,
    model_choices: Ints,
    uniforms: Floats,
    delay_weights: Floats,
    rows: Ints,
    cars: Array,
    source: Workplace,
) -> None:
    """All of each car but its steps."""
    models = source.models
    for i in range(len(rows)):
        for n in range(source.n_evs):
            car = cars[rows[i], n]
            parked_hours = (car.desired_departure_step - car.arrival_step) / source.steps_per_hour
            model = models[_chosen_model(models, model_choices[i, n], grid_kwh[i, n], parked_hours)]
            most_kwh = model.max_charge_kw * parked_hours
            wanted_kwh = source.efficiency * min(grid_kwh[i, n], most_kwh)
            desired_share = source.least_desired_share + (1.0 - source.least_desired_share) * uniforms[i, n]
            desired_kwh = max(wanted_kwh, model.capacity_kwh * desired_share)
            car.capacity_kwh = model.capacity_kwh
            car.initial_soc_kwh = _to_hundredths(desired_kwh - wanted_kwh)
            if source.has_float32_steps and most_kwh < grid_kwh[i, n]:  # Released days took the step's precision here.
                car.initial_soc_kwh = np.float32(car.initial_soc_kwh)
            car.desired_soc_kwh = _to_hundredths(desired_kwh)
            car.efficiency = source.efficiency
            car.wear_cost = source.wear_cost
            car.max_charge_kw = model.max_charge_kw
            car.max_discharge_kw = model.max_discharge_kw
            car.delay_weight = delay_weights[i, n]
            car.shortfall_weight = source.shortfall_weight


@borrowing
def _is_able(model: CarModel, grid_kwh: float, parked_hours: float) -> bool:
    """A log shows what was delivered, so the car could hold that energy and take it in that time."""
    return grid_kwh <= min(model.capacity_kwh, model.max_charge_kw * parked_hours)


@borrowing
def _chosen_model(models: Array, choice: int, grid_kwh: float, parked_hours: float) -> int:
    """The index of the able model with this number, or of the last model if none is able."""
    index = able = 0
    for k in range(len(models) - 1):
        able += _is_able(models[k], grid_kwh, parked_hours)
        index += able <= choice
    return index


@borrowing
def _to_hundredths(value: float) -> Any:
    """Python's ``round(value, 2)``. It goes by the exact value, where a product with 100 can round onto a tie."""
    scaled = value * 100
    nearest = np.rint(scaled)
    if abs(scaled - nearest) == 0.5:
        head = np.float64(np.float32(value))  # so short that its product is exact, as is that of the rest
        lost = (head * 100 - scaled) + (value - head) * 100
        if lost:
            nearest = scaled + math.copysign(0.5, lost)
    return nearest / 100
