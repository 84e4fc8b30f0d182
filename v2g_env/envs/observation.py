"""The flat observation of ``V2GStation-v0``: its layout, its bounds, and how it is written.

    [ one row a place | the station's values | prices from now on | 1 / places ]

The last entry lets a policy find the layout from the observation alone. Scales are powers of two, so they
lose no precision.
"""

from collections import namedtuple
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium.spaces import Box, Space

from v2g_env._support.arrays import Array, Floats, borrowing, borrowing_kernel
from v2g_env._support.simd import BLOCK, copy_block, prefetch, store_products
from v2g_env.model.limits import MAX_BUS_KW, MAX_VALUE, MAX_WEIGHT
from v2g_env.model.records import COPIES_AHEAD, FORECAST, NOT_LEFT, TRUE, Day, Place

KWH = 64.0
KW = 8.0
MONEY = 0.25
HOURS = 16.0
LOG = 4.0


class Entry(NamedTuple):
    """A value is observed divided by `scale`. Its bounds are unscaled, and hold for each step if `per_step`."""

    scale: float
    low: float
    high: float
    per_step: bool = False


# The layout, in order. The kernel, the space and the parser all take it from here.
CAR_ENTRIES = {
    "present": Entry(1.0, 0, 1),
    "departed": Entry(1.0, 0, 1),
    "soc_kwh": Entry(KWH, 0, MAX_VALUE),
    "needed_kwh": Entry(KWH, -MAX_VALUE, MAX_VALUE),
    "capacity_kwh": Entry(KWH, 0, MAX_VALUE),
    "hours_to_departure": Entry(HOURS, -24, 24, per_step=True),
    "max_charge_kw": Entry(KW, 0, MAX_VALUE),
    "max_discharge_kw": Entry(KW, 0, MAX_VALUE),
    "efficiency": Entry(1.0, 0, 1),
    "wear_cost": Entry(MONEY, 0, MAX_VALUE),
    "log_delay_weight": Entry(LOG, 0, np.log1p(2 * MAX_WEIGHT)),
    "log_shortfall_weight": Entry(LOG, 0, np.log1p(2 * MAX_WEIGHT)),
}
STATION_ENTRIES = {
    "hours_left": Entry(HOURS, 0, 24, per_step=True),
    "step_hours": Entry(1.0, 0, 24),
    "bus_kw_per_place": Entry(KW, 0, MAX_BUS_KW),
    "share_of_day": Entry(1.0, 0, 1),
}
_PRICE = Entry(MONEY, -MAX_VALUE, MAX_VALUE)
_MARKER = Entry(1.0, 0, 1)

ROW = len(CAR_ENTRIES)
STATION = len(STATION_ENTRIES)
_CarRow = cast(Any, namedtuple("_CarRow", CAR_ENTRIES))
_StationRow = cast(Any, namedtuple("_StationRow", STATION_ENTRIES))
_CAR_FACTORS = tuple(1 / entry.scale for entry in CAR_ENTRIES.values())
_STATION_FACTORS = tuple(1 / entry.scale for entry in STATION_ENTRIES.values())
_DEPARTED = list(CAR_ENTRIES).index("departed")


def observation_size(places: int, horizon: int) -> int:
    """The length of the flat observation."""
    return places * ROW + STATION + horizon + 1


def observation_space(places: int, horizon: int) -> Space[Any]:
    """Bounds that hold for every valid scenario."""
    entries = [*CAR_ENTRIES.values()] * places + [*STATION_ENTRIES.values()] + [_PRICE] * horizon + [_MARKER]
    scale, low, high, per_step = np.array(entries).T
    factor = np.where(per_step, horizon, 1) / scale
    return Box((low * factor).astype(np.float32), (high * factor).astype(np.float32), dtype=np.float32)


def size_of_space(space: Any) -> tuple[int, int] | None:
    """The places and horizon of the station that has exactly this observation space, if there is one."""
    if not isinstance(space, Box) or len(space.shape) != 1 or space.shape[0] < observation_size(1, 1):
        return None
    column = list(CAR_ENTRIES).index("hours_to_departure")
    entry = CAR_ENTRIES["hours_to_departure"]
    horizon = float(space.high[column]) * entry.scale / entry.high
    if not 1 <= horizon <= space.shape[0]:
        return None
    places = (space.shape[0] - observation_size(0, round(horizon))) // ROW
    size = (places, round(horizon))
    return size if places > 0 and space == observation_space(*size) else None


def is_observation(values: Any) -> bool:
    """Whether an array is one or more observations as the station writes them, by its marker and its flags."""
    places = _marked_places(values) if isinstance(values, np.ndarray) else 0
    return places > 0 and bool(np.isin(values[..., : places * ROW : ROW], (0, 1)).all())


def count_places(observation: Array) -> int:
    """The number of places that an observation, or a batch of them, describes."""
    places = _marked_places(observation)
    if not places:
        raise ValueError(
            f"an array of shape {observation.shape} is not an observation of V2GStation-v0 or V2GSite-v0; "
            "pass it without normalising or stacking. Those of V2GDispatch are named by env.unwrapped.observation_names"
        )
    return places


def _marked_places(observation: Array) -> int:
    marker = float(observation.flat[-1]) if observation.size else 0.0
    places = round(1 / marker) if 1e-6 < marker <= 1 else 0
    fits = abs(places * marker - 1) <= 1e-5 and observation.shape[-1] >= observation_size(places, 1)
    return places if fits else 0


@borrowing_kernel
def observe(days: Array, places: Array, prices: Floats, out: Array) -> None:
    """Write every copy's observation into `out`, which is (copies, size)."""
    count = places.shape[1]
    station = count * ROW
    first_price = station + STATION
    share = 1.0 / count
    for b in range(len(days)):
        ahead = b + COPIES_AHEAD
        if ahead < len(days):
            _prefetch_prices(days[ahead], prices[ahead])
        day = days[b]
        observation = out[b]
        for n in range(count):
            write_car(places[b, n], day, observation, n * ROW)
        _write_station(day, share, observation, station)
        _write_prices(day, prices[b], observation[first_price:-1])
        observation[-1] = share


@borrowing
def _prefetch_prices(day: Day, prices: Floats) -> None:
    """A step reads only a short part of each copy's prices, which the processor does not prefetch by itself."""
    prefetch(prices[TRUE], day.now)
    for t in range(0, prices.shape[1], BLOCK):  # A loop of fixed length is never mispredicted.
        prefetch(prices[FORECAST], min(day.now + t, day.n_steps - 1))


@borrowing
def _write_prices(day: Day, prices: Floats, out: Array) -> None:
    now = day.now
    left = day.n_steps - now
    forecast = prices[FORECAST]
    if left >= BLOCK:
        for block in range(0, left, BLOCK):
            k = min(block, left - BLOCK)  # The last block may overlap the one before.
            copy_block(out, k, forecast, now + k, 1 / MONEY)
    else:
        for k in range(left):
            out[k] = forecast[np.uint64(now + k)] / MONEY
    for k in range(left, len(out)):
        out[np.uint64(k)] = 0.0
    if left:
        out[0] = prices[TRUE, now] / MONEY


@borrowing
def write_car(car: Place, day: Day, out: Array, at: int) -> None:
    """Write a place's row from the index `at` on. Without a car it is zero, but for ``departed``."""
    gone = car.departure_step != NOT_LEFT
    here = (car.arrival_step <= day.now) & ~gone
    row = _CarRow(
        present=1.0,
        departed=0.0,
        soc_kwh=car.soc_kwh,
        needed_kwh=car.desired_soc_kwh - car.soc_kwh,
        capacity_kwh=car.capacity_kwh,
        hours_to_departure=(car.desired_departure_step - day.now) * day.step_hours,
        max_charge_kw=car.max_charge_kw,
        max_discharge_kw=car.max_discharge_kw,
        efficiency=car.efficiency,
        wear_cost=car.wear_cost,
        log_delay_weight=car.log_delay_weight,
        log_shortfall_weight=car.log_shortfall_weight,
    )
    store_products(out, at, row, _CAR_FACTORS, here)
    out[np.uint64(at + _DEPARTED)] = gone


@borrowing
def _write_station(day: Day, share: float, out: Array, at: int) -> None:
    days_since_midnight = (day.start_hour + day.now * day.step_hours) * (1 / 24)
    row = _StationRow(
        hours_left=(day.n_steps - day.now) * day.step_hours,
        step_hours=day.step_hours,
        bus_kw_per_place=day.bus_kw * share,
        share_of_day=days_since_midnight - np.floor(days_since_midnight),
    )
    store_products(out, at, row, _STATION_FACTORS, True)
