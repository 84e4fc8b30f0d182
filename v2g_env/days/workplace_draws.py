"""The ``workplace`` preset's days for many keys at once, drawn straight into a batch's arrays.

`WorkplacePreset.__call__` defines the days. This takes the same random numbers in the same order, and rounds as it
does, so that the two agree bit for bit. A change to one needs the same change to the other.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, borrowing, kernel
from v2g_env.days.random_numbers import RandomNumbers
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
    price_days: Floats  # (days, steps)
    delay_weights: Floats
    copula_factor: Floats  # (3, 3), the Cholesky factor of the sessions' correlation
    quantiles: Floats  # (3, levels), of the sessions
    levels: Floats
    models: Array  # with the fields of `CarModel`
    least_desired_share: float  # of the capacity
    efficiency: float
    wear_cost: float
    shortfall_weight: float
    forecast_error: float
    error_correlation: float  # from hour to hour


def draw(keys: Array, rows: Ints, cars: Array, prices: Floats, source: Workplace) -> Ints:
    """Draw one day a key into the given rows of `cars` (copies, places) and `prices` (copies, 2, T).

    Returns the number in each day's name.
    """
    random = RandomNumbers(keys)
    price_day = random.integers(len(source.price_days), 1)[:, 0]
    delay_weights = source.delay_weights[random.integers(len(source.delay_weights), source.n_evs)]
    sessions = source.copula_factor @ random.normals(3 * source.n_evs).reshape(len(keys), 3, source.n_evs)
    _scores_to_sessions(sessions, source.levels, source.quantiles)
    order = np.argsort(sessions[:, _ARRIVAL_HOUR])  # The hours are continuous, so there are no ties to break.
    grid_kwh = np.empty(order.shape)
    model_counts = np.empty(order.shape, np.int64)
    _write_stays(sessions, order, rows, cars, source, grid_kwh, model_counts)
    model_choices, uniforms = random.integers_and_uniforms(model_counts)
    _write_cars(grid_kwh, model_choices, uniforms, delay_weights, rows, cars, source)
    name_numbers = random.long_integers()

    n_steps = source.price_days.shape[1]
    true_prices = forecasts = source.price_days[price_day]
    if source.forecast_error:
        errors = _step_errors(random.normals(source.hours), source.error_correlation, n_steps)
        forecasts = np.round(true_prices * (1 + source.forecast_error * errors), 5)
    prices[rows, TRUE, :n_steps] = true_prices
    prices[rows, FORECAST, :n_steps] = forecasts
    return name_numbers


def _step_errors(noise: Floats, correlation: float, n_steps: int) -> Floats:
    """(days, steps): AR(1) errors from hourly noise, averaged over the steps as by `study_data.step_means`."""
    hours = noise.shape[1]
    _correlate(noise, correlation, math.sqrt(1 - correlation**2))
    if n_steps % hours == 0:
        return np.repeat(noise, n_steps // hours, axis=1)
    integral = np.cumsum(np.pad(noise, ((0, 0), (1, 1))), axis=1)  # The zero at the end serves the last edge.
    edges = np.linspace(0, hours, n_steps + 1)
    hour = edges.astype(np.int64)
    at_edges = np.diff(integral)[:, hour] * (edges - hour) + integral[:, hour]
    means: Floats = np.diff(at_edges) / np.diff(edges)
    return means.round(10)


@kernel
def _correlate(noise: Floats, kept: float, fresh: float) -> None:
    for i in range(len(noise)):
        for hour in range(1, noise.shape[1]):
            noise[i, hour] = kept * noise[i, hour - 1] + fresh * noise[i, hour]


@kernel
def _scores_to_sessions(values: Floats, levels: Floats, quantiles: Floats) -> None:
    """Replace (days, 3, cars) normal scores by the quantiles at their levels."""
    for i in range(len(values)):
        for quantity in range(len(quantiles)):
            for n in range(values.shape[2]):
                level = 0.5 + 0.5 * math.erf(values[i, quantity, n] / math.sqrt(2))
                values[i, quantity, n] = _interpolated(level, levels, quantiles[quantity])


@borrowing
def _interpolated(level: float, levels: Floats, table: Floats) -> Any:
    """``np.interp`` on equally spaced levels from 0 to 1."""
    last = len(levels) - 1
    k = int(level * last)
    if level < levels[k]:  # The product can round to either side of a level.
        k -= 1
    elif k < last and level >= levels[k + 1]:
        k += 1
    if k == last:
        return table[last]
    slope = (table[k + 1] - table[k]) / (levels[k + 1] - levels[k])
    return slope * (level - levels[k]) + table[k]


@kernel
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


@kernel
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
            wanted_kwh = source.efficiency * min(grid_kwh[i, n], model.max_charge_kw * parked_hours)
            desired_share = source.least_desired_share + (1.0 - source.least_desired_share) * uniforms[i, n]
            desired_kwh = max(wanted_kwh, model.capacity_kwh * desired_share)
            car.capacity_kwh = model.capacity_kwh
            car.initial_soc_kwh = _to_hundredths(desired_kwh - wanted_kwh)
            car.desired_soc_kwh = _to_hundredths(desired_kwh)
            car.efficiency = source.efficiency
            car.wear_cost = source.wear_cost
            car.max_charge_kw = model.max_charge_kw
            car.max_discharge_kw = model.max_discharge_kw
            car.delay_weight = delay_weights[i, n]
            car.shortfall_weight = source.shortfall_weight


@borrowing
def _is_able(model: CarModel, grid_kwh: float, parked_hours: float) -> bool:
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
