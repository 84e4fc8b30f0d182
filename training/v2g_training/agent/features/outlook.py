"""What the cars present need, and what the station can supply, by each step ahead. `names` explains the terms."""

import math
from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, borrowing, borrowing_kernel
from v2g_env.model.site.table import BUS
from v2g_training.agent.features.records import Seen

LEAST_KWH = 1e-6  # stands in for a limit of zero, because limits divide
_SAME_PRICE = 1e-6  # relative
_GENEROUS_CARS = 32
_TAPER_END = 0.02  # A taper never fills the battery, so this share of the present room counts as full.
_PEAK_BISECTIONS = 24

# One step ahead. The needs and the supplies are sums over the steps before it.
OUTLOOK = np.dtype(
    [(name, np.float64) for name in ("due", "forced", "net")]
    + [(name, np.float64) for name in ("supply", "cheaper_supply", "equal_supply", "sun_supply", "peak_supply")]
    + [(name, np.float64) for name in ("cheaper", "equal", "sun", "up_to_peak")]  # in the step itself
)


class Outlooks(NamedTuple):
    """For the M cars and B stations of a `Seen`."""

    rates: Floats  # (M,): positive
    steps: Array  # (B, H + 1) of OUTLOOK
    feeder_needs: Floats  # (B, K, H + 1): the forced need on each node or below it


def outlooks_of(seen: Seen) -> Outlooks:
    """It also writes each station's `usable_bus` and `likely_peak`."""
    copies, steps = seen.ahead.shape
    feeder_needs = np.zeros((copies, seen.node_limits.shape[1], steps + 1))
    outlooks = Outlooks(np.empty(len(seen.cars)), np.zeros((copies, steps + 1), OUTLOOK), feeder_needs)
    _look_ahead(tuple(seen), tuple(outlooks))
    return outlooks


@borrowing_kernel
def _look_ahead(given: tuple[Any, ...], out: tuple[Any, ...]) -> None:
    seen = Seen(*given)
    all_rates, steps, feeder_needs = out
    for b in range(len(seen.stations)):
        station = seen.stations[b]
        cars = seen.cars[station.first : station.end]
        rates = all_rates[station.first : station.end]
        ahead = seen.ahead[b, : station.outlook_steps]
        outlook = steps[b, : station.outlook_steps + 1]
        all_charge = 0.0
        for n in range(len(cars)):
            rates[n] = _rate(cars[n])
            all_charge += cars[n].max_charge
            _add_needs(cars[n], rates[n], outlook, feeder_needs[b], seen.node_parents[b])
        generous = all_charge * (1 + _GENEROUS_CARS / max(len(cars), 1))
        station.usable_bus = max(min(station.bus, generous), LEAST_KWH)
        station.likely_peak = _likely_peak(station, ahead, outlook) if station.demand_charge > 0 else 0.0
        _add_supplies(station, ahead, outlook)


@borrowing
def _rate(car: Any) -> float:
    """Full power, or the mean on the way to the wish if the taper slows that."""
    full: float = max(car.max_charge, LEAST_KWH)
    room_at_knee = min(full / max(car.taper_share, LEAST_KWH), car.room)
    room_at_wish = max(car.room - car.need, _TAPER_END * room_at_knee)
    if not (0 < car.taper_share < 1 and 0 < room_at_wish < car.room):
        return full
    if room_at_wish >= room_at_knee:
        return full
    tapered_steps = math.log(room_at_wish / room_at_knee) / math.log1p(-car.taper_share)
    steps = (car.room - room_at_knee) / full + tapered_steps
    return float(min(max((car.room - room_at_wish) / steps, LEAST_KWH), full))


@borrowing
def _add_needs(car: Any, rate: float, outlook: Array, feeder_needs: Floats, parents: Array) -> None:
    for t in range(len(outlook)):
        needed_by_then = car.need - rate * max(car.steps_to_departure - t, 0.0)
        forced = max(needed_by_then, 0.0)
        if car.steps_to_departure <= t:
            outlook[t].due += forced
        outlook[t].forced += forced
        outlook[t].net += max(needed_by_then, -min(car.stored, car.max_discharge * t))
        node = car.node
        while node != BUS:
            feeder_needs[node, t] += forced
            node = parents[node]


@borrowing
def _likely_peak(station: Any, ahead: Array, outlook: Array) -> float:
    """The least peak under which the other load fits, and the forced need is met as well as under any."""
    too_low: float = station.peak
    for step in ahead:
        too_low = max(too_low, -step.surplus)
    if _is_enough(too_low, station, ahead, outlook):
        return too_low
    enough = too_low + station.usable_bus
    for _ in range(_PEAK_BISECTIONS):
        middle = (too_low + enough) / 2
        if _is_enough(middle, station, ahead, outlook):
            enough = middle
        else:
            too_low = middle
    return float(enough)


@borrowing
def _is_enough(peak: float, station: Any, ahead: Array, outlook: Array) -> bool:
    """What is lost even at full power from now on does not count."""
    supply = 0.0
    full_supply = 0.0
    for t in range(len(ahead)):
        supply += _up_to(peak, ahead[t], station)
        full_supply += _up_to(np.inf, ahead[t], station)
        if supply < min(outlook[t + 1].forced - outlook[0].forced, full_supply):
            return False
    return True


@borrowing
def _up_to(peak: float, step: Any, station: Any) -> float:
    """What the cars can draw in a step without the meter passing this peak."""
    return float(min(max(peak + step.surplus, 0.0), step.most, station.usable_bus))


@borrowing
def _add_supplies(station: Any, ahead: Array, outlook: Array) -> None:
    has_peak = station.demand_charge > 0
    margin = _SAME_PRICE * abs(station.price)
    for t in range(len(ahead)):
        step = ahead[t]
        now = outlook[t]
        now.up_to_peak = _up_to(station.likely_peak if has_peak else np.inf, step, station)
        if t > 0:
            now.sun = _up_to(0.0, step, station) if step.sell_price < step.price else 0.0
            cheap_sun = now.sun if step.sell_price < station.price - margin else 0.0
            now.cheaper = now.up_to_peak if step.price < station.price - margin else cheap_sun
            now.equal = now.up_to_peak if step.price <= station.price + margin else cheap_sun
        then = outlook[t + 1]
        then.supply = now.supply + _up_to(np.inf, step, station)
        then.peak_supply = now.peak_supply + _up_to(station.peak if has_peak else np.inf, step, station)
        then.cheaper_supply = now.cheaper_supply + now.cheaper
        then.equal_supply = now.equal_supply + now.equal
        then.sun_supply = now.sun_supply + now.sun
