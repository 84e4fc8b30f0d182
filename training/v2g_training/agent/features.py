"""What the attention network sees of each car: closed-form functions of the observation, with no solve.

Energies are grid-side kWh a step, and most features count steps. None depends on the order of the places or
on how many are empty, so the network carries over to other station sizes.
"""

import math
from typing import NamedTuple

import numpy as np

from v2g_env import parse_observation
from v2g_env._support.arrays import Array, Bools, Floats, Floats32, inline, kernel

_SQUASHED, _PLAIN = 24, 14
FEATURES = 2 * _SQUASHED + _PLAIN
_CHARGE, _DISCHARGE, _NEED, _STORED, _ROOM, _LEFT, _WEAR, _SHORTFALL, _DELAY = range(9)


class Inputs(NamedTuple):
    """A batch of B stations with N places, M of which hold a car."""

    features: Floats32  # (M, FEATURES)
    present: Bools  # (B, N)
    due: Bools  # (B, N): present, and at or past the desired step
    limits: Floats  # (B, N, 2): charging and discharging limit
    ranges: Floats  # (B, N, 4): what can be discharged below and above the wish, and charged up to and past it
    bus: Floats  # (B,)


def make_inputs(observations: Array) -> Inputs:
    """The network's inputs for (B, size) observations."""
    seen = parse_observation(observations)
    dt, efficiency = seen.step_hours[:, None], np.where(seen.present, seen.efficiency, 1)
    charge, discharge = seen.max_charge_kw * dt, seen.max_discharge_kw * dt
    need, stored = seen.needed_kwh / efficiency, seen.soc_kwh / efficiency
    room = np.maximum(seen.capacity_kwh / efficiency - stored, 0)
    weights = seen.wear_cost, seen.shortfall_weight * efficiency**2, seen.delay_weight * dt**2
    cars = np.stack([charge, discharge, need, stored, room, seen.steps_to_departure, *weights], axis=-1)
    bus = seen.bus_kw * seen.step_hours
    up, down = np.minimum(charge, room), np.minimum(discharge, stored)
    wanted, surplus = np.clip(need, 0, up), np.clip(-need, 0, down)
    return Inputs(
        _features(cars, seen.present, seen.price_per_kwh, seen.steps_left, bus, seen.clock_hour),
        seen.present,
        seen.present & (seen.steps_to_departure <= 0),
        cars[..., :2],
        np.stack([down - surplus, surplus, wanted, up - wanted], axis=-1),
        bus,
    )


@kernel
def _features(cars: Floats, present: Bools, prices: Floats, steps: Array, bus: Floats, clock: Floats) -> Floats32:
    out, row = np.empty((present.sum(), FEATURES), np.float32), 0
    overload, cheaper = np.empty((3, prices.shape[1] + 1)), np.zeros(prices.shape[1] + 1)
    for b in range(len(cars)):
        here, price, end, limit = cars[b][present[b]], prices[b], steps[b], max(bus[b], 1e-6)
        _overloads(here, limit, end, overload)
        for t in range(end):
            cheaper[t + 1] = cheaper[t] + (price[t] < price[0] - 1e-7)
        ranked = np.argsort(price[: max(end, 1)], kind="mergesort")
        wanting = useful = 0.0
        for car in here:
            wanting += min(max(car[_NEED], 0.0), car[_CHARGE])
            useful += car[_DISCHARGE]
        for car in here:
            rate, need, late = max(car[_CHARGE], 1e-6), max(car[_NEED], 0.0), max(-car[_LEFT], 0.0)
            due = min(max(int(car[_LEFT]), 0), end)
            lowest, highest, last_needed, equal = _prices_ahead(price, ranked, max(due, 1), need / rate)
            worst_later = worst_earlier = worst_cheap = -50.0
            for other in here:
                at = min(max(int(other[_LEFT]), 0), end)
                if at < due:
                    worst_earlier = max(worst_earlier, overload[1, at])
                else:
                    worst_later = max(worst_later, overload[1, at])
                    worst_cheap = max(worst_cheap, overload[0, at] + at - cheaper[at])
            # Alone at full power, the car stays until a step's delay costs what the step's charge saves.
            missing, slope = max(need - due * rate, 0.0), 2 * car[_SHORTFALL] * rate
            stay = (slope * missing - 2 * car[_DELAY] * late) / (slope * rate + 2 * car[_DELAY] + 1e-9)
            step_delay, step = car[_DELAY] * (2 * late + 1), min(need, rate)
            saving = car[_SHORTFALL] * step * (2 * need - step) - (price[0] + car[_WEAR]) * step
            squashed = (
                car[_NEED] / rate,
                car[_LEFT],
                car[_LEFT] - need / rate,
                car[_STORED] / rate,
                car[_ROOM] / rate,
                overload[0, due],
                overload[1, due],
                overload[2, due],
                worst_later,
                worst_earlier,
                worst_cheap,
                stay,
                (saving - step_delay) / (step_delay + 0.1),
                need / rate - cheaper[due],
                need / rate - cheaper[due] - equal,
                100 * (last_needed - price[0]),
                30 * (highest - price[0] - 2 * car[_WEAR]),
                30 * (price[0] - lowest - 2 * car[_WEAR]),
                30 * (price[0] - car[_WEAR]),
                10 * (price[0] + car[_WEAR]),
                (wanting - limit) / rate,
                2 * car[_SHORTFALL] * need,
                2 * car[_SHORTFALL] * missing,
                (step_delay + 2 * car[_DELAY] * max(stay, 0.0)) / rate,
            )
            plain = (
                min(max(car[_NEED] / rate / 15, -3.0), 3.0),
                min(max(car[_LEFT] / 24, -3.0), 3.0),
                min(max(stay / 6, -3.0), 3.0),
                min(max(worst_later / 10, -3.0), 3.0),
                1.0 * (car[_LEFT] <= 0),
                min(rate / limit, 3.0),
                min(car[_DISCHARGE] / rate, 3.0),
                math.log1p(min((useful - car[_DISCHARGE]) / limit, 20.0)),
                math.log1p(car[_DELAY]),
                math.log1p(car[_SHORTFALL]) / 2,
                math.asinh(10 * car[_WEAR]),
                min(end / 48, 3.0),
                (clock[b] - 14) / 4,
                math.log(min(len(here), 20)) - 1.5,
            )
            for k in range(_SQUASHED):
                # One copy keeps the size of a value, and the other resolves it near zero.
                out[row, k] = math.copysign(math.log1p(min(abs(squashed[k]), 1e3)), squashed[k]) / 2
                out[row, _SQUASHED + k] = squashed[k] / (0.5 + abs(squashed[k]))
            for k in range(_PLAIN):
                out[row, 2 * _SQUASHED + k] = plain[k]
            row += 1
    return out


@inline
def _overloads(cars: Floats, bus: float, end: int, overload: Floats) -> None:
    """By each step: the bus time needed less the time there is.

    Row 0 counts the cars due by then. Row 1 adds what later cars cannot put off, and row 2 also subtracts
    what they can lend.
    """
    for t in range(end + 1):
        due = forced = net = 0.0
        for n in range(len(cars)):
            by_then = cars[n, _NEED] - cars[n, _CHARGE] * max(cars[n, _LEFT] - t, 0.0)
            due += max(by_then, 0.0) * (cars[n, _LEFT] <= t)
            forced += max(by_then, 0.0)
            net += max(by_then, -min(cars[n, _STORED], cars[n, _DISCHARGE] * t))
        overload[0, t], overload[1, t], overload[2, t] = due / bus - t, forced / bus - t, net / bus - t


@inline
def _prices_ahead(price: Floats, ranked: Array, steps: int, needed: float) -> tuple[float, float, float, int]:
    """Within a stay: the lowest and highest price, the dearest one needed, and how many equal the current."""
    lowest = highest = last_needed = price[0]
    seen = equal = 0
    for t in ranked:
        if t < steps:
            lowest, highest = min(lowest, price[t]), price[t]
            if seen == 0 or seen < needed:
                last_needed = price[t]
            seen += 1
            equal += abs(price[t] - price[0]) <= 1e-7
    return lowest, highest, last_needed, equal
