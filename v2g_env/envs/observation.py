"""The flat observation: how it is written, its bounds, and its parts by name.

    [ one row a place | the station's values | prices from now on | 1 / places ]

The last entry lets a policy find the layout from the observation alone. Scales are powers of two, so they
lose no precision.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from v2g_env._support.arrays import Array, Bools, Floats, Ints, inline, kernel
from v2g_env._support.exports import exported
from v2g_env.model.dynamics import NOT_LEFT
from v2g_env.model.scenario import MAX_BUS_KW, MAX_VALUE, MAX_WEIGHT

KWH, KW, MONEY, HOURS, LOG = 64.0, 8.0, 0.25, 16.0, 4.0
ROW, STATION = 12, 4


@exported
@dataclass(frozen=True, eq=False)
class Observation:
    """An observation in physical units. A batch of observations adds leading axes to every field.

    Cars' fields have one entry a place, and are zero where no car is present.

    Attributes:
        present: Whether a car is plugged in.
        departed: Whether the place's car has left.
        soc_kwh: The charge now.
        needed_kwh: Desired charge less the charge now; negative above it.
        capacity_kwh: Size of the battery.
        steps_to_departure: Steps until the desired departure; negative once the car is late.
        max_charge_kw: Charging limit.
        max_discharge_kw: Discharging limit.
        efficiency: Battery energy per unit of grid energy.
        wear_cost: Money per grid-side kWh.
        delay_weight: Money per squared hour.
        shortfall_weight: Money per squared kWh.
        steps_left: Steps until the day ends.
        step_hours: Length of a step.
        bus_kw: The bus limit.
        clock_hour: Time of day, from 0 to 24.
        price_per_kwh: This step's price, then the prices or forecasts ahead, then zeros.
    """

    present: Bools
    departed: Bools
    soc_kwh: Floats
    needed_kwh: Floats
    capacity_kwh: Floats
    steps_to_departure: Ints
    max_charge_kw: Floats
    max_discharge_kw: Floats
    efficiency: Floats
    wear_cost: Floats
    delay_weight: Floats
    shortfall_weight: Floats
    steps_left: Ints
    step_hours: Floats
    bus_kw: Floats
    clock_hour: Floats
    price_per_kwh: Floats


def observation_size(places: int, horizon: int) -> int:
    """The length of the flat observation."""
    return places * ROW + STATION + horizon + 1


def observation_space(places: int, horizon: int) -> Space[Any]:
    """Bounds that hold for every valid scenario."""
    kwh, kw, money, log = MAX_VALUE / KWH, MAX_VALUE / KW, MAX_VALUE / MONEY, np.log1p(2 * MAX_WEIGHT) / LOG
    hours = horizon * 24 / HOURS
    low = [0, 0, 0, -kwh, 0, -hours, 0, 0, 0, 0, 0, 0] * places + [0] * STATION + [-money] * horizon + [0]
    high = [1, 1, kwh, kwh, kwh, hours, kw, kw, 1, money, log, log] * places
    high += [hours, 24, MAX_BUS_KW / KW, 1] + [money] * horizon + [1]
    return Box(np.array(low, np.float32), np.array(high, np.float32), dtype=np.float32)


def count_places(observation: Array) -> int:
    """The number of places that an observation, or a batch of them, describes."""
    marker = float(observation.flat[-1]) if observation.size else 0.0
    places = round(1 / marker) if 1e-6 < marker <= 1 else 0
    if not places or abs(places * marker - 1) > 1e-5 or observation.shape[-1] < observation_size(places, 1):
        raise ValueError(
            f"an array of shape {observation.shape} that ends in {marker:g} is not an observation of "
            "V2GStation-v0; pass it without normalising or stacking"
        )
    return places


@exported
def parse_observation(observation: ArrayLike) -> Observation:
    """Name the parts of an observation, or of a batch of them, and undo their scaling."""
    flat = np.atleast_1d(np.asarray(observation, dtype=np.float64))
    places = count_places(flat)
    rows = np.moveaxis(flat[..., : places * ROW].reshape(*flat.shape[:-1], places, ROW), -1, 0)
    hours_left, dt, bus, clock = (flat[..., places * ROW + k] for k in range(STATION))
    return Observation(
        present=rows[0] > 0.5,
        departed=rows[1] > 0.5,
        soc_kwh=rows[2] * KWH,
        needed_kwh=rows[3] * KWH,
        capacity_kwh=rows[4] * KWH,
        steps_to_departure=np.rint(rows[5] * HOURS / dt[..., None]).astype(np.int64),
        max_charge_kw=rows[6] * KW,
        max_discharge_kw=rows[7] * KW,
        efficiency=rows[8].copy(),
        wear_cost=rows[9] * MONEY,
        delay_weight=np.expm1(rows[10] * LOG),
        shortfall_weight=np.expm1(rows[11] * LOG),
        steps_left=np.rint(hours_left * HOURS / dt).astype(np.int64),
        step_hours=dt * 1.0,
        bus_kw=bus * KW * places,
        clock_hour=clock * 24,
        price_per_kwh=flat[..., places * ROW + STATION : -1] * MONEY,
    )


@kernel
def observe(days: Array, places: Array, prices: Floats, out: Array) -> None:
    """Write every copy's observation into `out`, which is (copies, size)."""
    count, horizon = places.shape[1], prices.shape[2]
    station, share = count * ROW, 1.0 / count
    for b in range(len(days)):
        day = days[b]
        for n in range(count):
            _write_row(places[b, n], day, out, b, np.uint64(n * ROW))
        left = day.n_steps - day.now
        clock = (day.start_hour + day.now * day.step_hours) * (1 / 24)
        out[b, station] = left * day.step_hours / HOURS
        out[b, station + 1] = day.step_hours
        out[b, station + 2] = day.bus_kw * share / KW
        out[b, station + 3] = clock - np.floor(clock)
        # Unsigned indices spare the check for negative ones, which lets these loops vectorise.
        for k in range(left):
            out[b, np.uint64(station + STATION + k)] = prices[b, 1, np.uint64(day.now + k)] / MONEY
        for k in range(left, horizon):
            out[b, np.uint64(station + STATION + k)] = 0.0
        if left:
            out[b, station + STATION] = prices[b, 0, day.now] / MONEY
        out[b, station + STATION + horizon] = share


@inline
def _write_row(car: Any, day: Any, out: Array, b: int, at: Any) -> None:
    gone = car.departure_step != NOT_LEFT
    here = (car.arrival_step <= day.now) & ~gone
    row = (
        1.0,
        0.0,
        car.soc_kwh / KWH,
        (car.desired_soc_kwh - car.soc_kwh) / KWH,
        car.capacity_kwh / KWH,
        (car.desired_departure_step - day.now) * day.step_hours / HOURS,
        car.max_charge_kw / KW,
        car.max_discharge_kw / KW,
        car.efficiency,
        car.wear_cost / MONEY,
        car.log_delay_weight / LOG,
        car.log_shortfall_weight / LOG,
    )
    for k in range(ROW):
        out[b, at + np.uint64(k)] = row[k] if here else 0.0
    out[b, at + np.uint64(1)] = gone
