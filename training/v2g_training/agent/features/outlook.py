"""What the cars present need, and what the station can supply, by each step ahead. `names` explains the terms."""

import math

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, Record, borrowing
from v2g_env.model.site.table import BUS
from v2g_training.agent.features.records import Ahead, Car, Station

LEAST_KWH = 1e-6  # stands in for a limit of zero, because limits divide
_SAME_PRICE = 1e-6  # relative
_GENEROUS_CARS = 32
_TAPER_END = 0.02  # A taper never fills the battery, so this share of the present room counts as full.
_PEAK_BISECTIONS = 24


class Outlook(Record):
    """One step ahead. The needs and the supplies are sums over the steps before it."""

    due: float
    forced: float
    net: float
    supply: float
    cheaper_supply: float
    equal_supply: float
    sun_supply: float
    peak_supply: float
    cheaper: float  # This and the rest are supplies in the step itself.
    equal: float
    sun: float
    up_to_peak: float


Feeders = tuple[Floats, Floats, Ints]
"""By node: the forced need on it or below it by each step, its limit, and its parent."""


@borrowing
def look_ahead(station: Station, cars: Array, ahead: Array, rates: Floats, outlook: Array, feeders: Feeders) -> None:
    """Write the cars' rates, the outlook, the feeders' needs, and the station's `usable_bus` and `likely_peak`."""
    all_charge = 0.0
    for n in range(len(cars)):
        rates[n] = _rate(cars[n])
        all_charge += cars[n].max_charge
        _add_needs(cars[n], rates[n], outlook, feeders)
    generous = all_charge * (1 + _GENEROUS_CARS / max(len(cars), 1))
    station.usable_bus = max(min(station.bus, generous), LEAST_KWH)
    station.likely_peak = _likely_peak(station, ahead, outlook) if station.demand_charge > 0 else 0.0
    _add_supplies(station, ahead, outlook)


@borrowing
def _rate(car: Car) -> float:
    """Full power, or the mean on the way to the wish if the taper slows that."""
    full = max(car.max_charge, LEAST_KWH)
    room_at_knee = min(full / max(car.taper_share, LEAST_KWH), car.room)
    room_at_wish = max(car.room - car.need, _TAPER_END * room_at_knee)
    if not (0 < car.taper_share < 1 and 0 < room_at_wish < room_at_knee):
        return full
    tapered_steps = math.log(room_at_wish / room_at_knee) / math.log1p(-car.taper_share)
    steps = (car.room - room_at_knee) / full + tapered_steps
    return min(max((car.room - room_at_wish) / steps, LEAST_KWH), full)


@borrowing
def _add_needs(car: Car, rate: float, outlook: Array, feeders: Feeders) -> None:
    feeder_needs, _, parents = feeders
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
def _likely_peak(station: Station, ahead: Array, outlook: Array) -> float:
    """The least peak under which the other load fits, and the forced need is met as well as under any."""
    too_low = station.peak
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
    return enough


@borrowing
def _is_enough(peak: float, station: Station, ahead: Array, outlook: Array) -> bool:
    """Whether the forced need is met under this peak, as far as full power from now on could meet it."""
    supply = 0.0
    full_supply = 0.0
    for t in range(len(ahead)):
        supply += _up_to(peak, ahead[t], station)
        full_supply += _up_to(np.inf, ahead[t], station)
        if supply < min(outlook[t + 1].forced - outlook[0].forced, full_supply):
            return False
    return True


@borrowing
def _up_to(peak: float, step: Ahead, station: Station) -> float:
    """What the cars can draw in a step without the meter passing this peak."""
    return min(max(peak + step.surplus, 0.0), step.most, station.usable_bus)


@borrowing
def _add_supplies(station: Station, ahead: Array, outlook: Array) -> None:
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
