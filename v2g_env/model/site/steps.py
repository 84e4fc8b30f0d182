"""What a site adds to a step of `dynamics`, and the records that it needs for that.

A car gets a power between zero and its request. A place is a charger: its record is that of its present car, and the
cars still to come wait in `Sites.cars`.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, Int32, Ints, Record, borrowing, inline
from v2g_env.model import formulas
from v2g_env.model.projection import narrow_to_limit
from v2g_env.model.records import OUTCOMES, Day, Place
from v2g_env.model.site.table import BUS, NO_CAR, Series

SITE_OUTCOMES = (*OUTCOMES, "demand_charge", "meter_kw", "peak_kw", "overload_kw")
_DEMAND_CHARGE, _METER, _PEAK, OVERLOAD = range(len(OUTCOMES), len(SITE_OUTCOMES))
_Int16 = Annotated[int, np.int16]

STEP = np.dtype([(name, np.float64) for name in Series._fields])
Step = Any
"""A row of `STEP`, with the fields of `Series`. A limit that the bus cannot reach is lowered to what it can."""
ROUGH_STEP = np.dtype([(name, np.float32) for name in Series._fields])
"""Forecasts take half the bytes, since they only go into observations, and a step reads a whole window of them."""


class Meter(Record):
    """The state of a site as a whole."""

    n_nodes: int
    event_step: int  # the earliest of its chargers'
    demand_charge_per_kw: float
    peak_kw: float  # so far, or what is paid for already
    idle_peak_kw: float  # the same if no car had drawn anything


class Node(Record, align=True):
    """The bus or a feeder."""

    parent: Int32
    first: Int32  # The places on it or below it have the positions from `first` to before `end`.
    end: Int32
    limit_kw: float


class Charger(Record):
    """A place with its present car, whose `SITE_CAR` fills the fields of the same name. It takes one cache line."""

    drain: float
    min_soc_kwh: float
    taper_share: float
    feeder_limit_kw: float  # the tightest above it, or infinity
    kw_a_stored_kwh: float  # what a kWh above the minimum lets it give for a step
    kw_an_empty_kwh: float  # what a kWh of room lets it take
    node: Annotated[int, np.uint16]
    next_car: _Int16
    latest_step: _Int16
    car: _Int16  # its index in the day
    true_departure_step: _Int16  # The place's record has what a policy may see.
    event_step: _Int16  # at which that changes, or else the car must leave
    position: _Int16  # in a walk through the tree
    is_shared: _Int16  # 1 if the day names its charger


class Load(Record, align=True):
    """What the cars on a node or below it ask for, and how its shift or one above it may overload its children."""

    kw: float
    may_overdraw: bool
    may_overgive: bool


class Sites(NamedTuple):
    """The sites of a batch. Copies that play the same day share one row of the arrays that never change."""

    shared_rows: Ints  # (B,): each copy's row in the last four arrays
    meters: Array  # (B, 1) of Meter
    chargers: Array  # (B, places) of Charger
    cars: Array  # (B, cars) of PLACE: each as it arrives or, once it has given up its charger, as it left
    truth: Array  # (shared rows, T) of STEP
    forecast: Array  # (shared rows, T) of ROUGH_STEP
    nodes: Array  # (shared rows, nodes) of Node
    cars_chargers: Array  # (shared rows, cars) of Charger


SiteArrays = tuple[Array, ...]
"""The fields of `Sites` as a plain tuple, which is quicker to pass from Python."""


class OneSite(NamedTuple):
    """One copy's part of each array of `Sites`."""

    meter: Meter
    chargers: Array
    cars: Array
    truth: Array
    forecast: Array
    nodes: Array
    cars_chargers: Array


@inline
def site_of_copy(sites: Sites, b: int) -> OneSite:
    """The site of copy `b`, as views: writing to them changes the batch."""
    row = np.uint64(b)
    shared_row = np.uint64(sites.shared_rows[row])
    return OneSite(
        meter=sites.meters[row, 0],
        chargers=sites.chargers[row],
        cars=sites.cars[row],
        truth=sites.truth[shared_row],
        forecast=sites.forecast[shared_row],
        nodes=sites.nodes[shared_row],
        cars_chargers=sites.cars_chargers[shared_row],
    )


@borrowing
def range_of_car(charger: Charger, car: Place, request: float) -> tuple[float, float]:
    """The least and the most kW that a car may get: between zero and its request, and within its battery."""
    can_give = (car.soc_kwh - charger.min_soc_kwh) * charger.kw_a_stored_kwh
    can_take = (car.capacity_kwh - car.soc_kwh) * charger.kw_an_empty_kwh
    return max(min(request, 0.0), -can_give), min(max(request, 0.0), can_take)


@borrowing
def charge_after(charger: Charger, car: Place, grid_kwh: float) -> float:
    """A car's charge once it has drawn so much. It has no branch on the sign, which would often be mispredicted."""
    gain = car.efficiency * max(grid_kwh, 0.0) + charger.drain * min(grid_kwh, 0.0)
    return float(min(max(car.soc_kwh + gain, charger.min_soc_kwh), car.capacity_kwh))


@borrowing
def keep_feeders(
    site: OneSite, wishes: Array, count: int, least_kw: float, most_kw: float, scratch: tuple[Array, ...]
) -> tuple[float, float]:
    """Narrow the wishes until every feeder fits, whatever shift the bus will need.

    Returns their load, and the kW by which they overloaded the feeders and then the bus or the meter.

    A feeder can be overloaded one way only if it is so unshifted, or if a node above it is overloaded the other way.
    """
    loads, below = scratch
    nodes = site.nodes
    chargers = site.chargers
    n_nodes = site.meter.n_nodes
    for node in range(n_nodes):
        loads[node].kw = 0.0
    for k in range(count):
        wish = wishes[k]
        loads[chargers[wish.place].node].kw += min(max(wish.request, wish.low), wish.high)
    overload_kw = 0.0
    for node in range(n_nodes - 1, BUS, -1):
        limit_kw = nodes[node].limit_kw
        overload_kw += max(abs(loads[node].kw) - limit_kw, 0.0)
        loads[nodes[node].parent].kw += min(max(loads[node].kw, -limit_kw), limit_kw)
    load: float = loads[BUS].kw
    overload_kw += max(load - most_kw, least_kw - load, 0.0)
    if not overload_kw:
        return load, 0.0

    loads[BUS].may_overdraw = load < least_kw
    loads[BUS].may_overgive = load > most_kw
    for node in range(BUS + 1, n_nodes):
        above = loads[nodes[node].parent]
        loads[node].may_overdraw = above.may_overdraw or loads[node].kw < -nodes[node].limit_kw
        loads[node].may_overgive = above.may_overgive or loads[node].kw > nodes[node].limit_kw
    for node in range(n_nodes - 1, BUS, -1):
        above = loads[nodes[node].parent]
        for direction in (1, -1):
            may_overload = above.may_overdraw if direction > 0 else above.may_overgive
            if may_overload or direction * loads[node].kw > nodes[node].limit_kw:
                _narrow_feeder(nodes[node], chargers, wishes, count, below, direction)
    return load, overload_kw


@borrowing
def _narrow_feeder(node: Node, chargers: Array, wishes: Array, count: int, below: Array, direction: int) -> None:
    """Copy the feeder's wishes into `below`, narrow them, and copy them back. There `place` is the original's index."""
    found = 0
    for k in range(count):
        below[found] = wishes[k]
        below[found].place = k
        position = chargers[wishes[k].place].position
        found += (node.first <= position) & (position < node.end)
    narrow_to_limit(below, found, node.limit_kw, direction)
    for k in range(found):
        wishes[below[k].place].low = below[k].low
        wishes[below[k].place].high = below[k].high


@borrowing
def range_at_meter(site: OneSite, day: Day) -> tuple[float, float]:
    """The least and the most kW that all cars may draw now."""
    step = site.truth[np.uint64(day.now)]
    least = max(-day.bus_kw, -step.export_limit_kw - step.site_load_kw)
    return least, min(day.bus_kw, step.import_limit_kw - step.site_load_kw + step.sun_kw)


@borrowing
def price_of_load(site: OneSite, day: Day, load: float) -> float:
    """What each kWh costs if the cars draw so much now."""
    step = site.truth[np.uint64(day.now)]
    price: float = formulas.mean_price(
        step.price_per_kwh, step.sell_price_per_kwh, step.site_load_kw, step.sun_kw, step.export_limit_kw, load
    )
    return price


@borrowing
def read_meter(site: OneSite, day: Day, load: float, cars: Array, powers: Floats, out: Floats, b: int) -> float:
    """Raise the peak. Returns what the cars have added to the demand charge, and shares it out by their powers."""
    meter = site.meter
    step = site.truth[np.uint64(day.now)]
    idle_kw = step.site_load_kw - step.sun_kw
    rise = max(idle_kw + load - meter.peak_kw, 0.0)
    idle_rise = max(idle_kw - meter.idle_peak_kw, 0.0)
    meter.peak_kw += rise
    meter.idle_peak_kw += idle_rise
    cost = meter.demand_charge_per_kw * (rise - idle_rise)
    if cost != 0:
        moved = 0.0
        for n in range(day.n_evs):
            moved += abs(powers[n])
        for n in range(day.n_evs):
            cars[n].energy_cost += cost * (abs(powers[n]) / moved if moved else 1 / day.n_evs)
    if len(out) > _PEAK:
        sun_to_sell = step.sun_kw if step.sell_price_per_kwh >= 0 else 0.0
        sold = min(max(sun_to_sell - step.site_load_kw - load, 0.0), step.export_limit_kw)
        out[_DEMAND_CHARGE, b] = cost
        out[_METER, b] = max(idle_kw + load, 0.0) - sold
        out[_PEAK, b] = meter.peak_kw
    return cost


@borrowing
def reveal(charger: Charger, car: Place, now: int) -> bool:
    """Show a car's true departure once that or the announced one has come. Returns whether the next car arrives."""
    if now < charger.event_step:
        return False
    car.desired_departure_step = charger.true_departure_step
    charger.event_step = charger.latest_step
    return now == charger.latest_step and charger.next_car != NO_CAR


@borrowing
def connect_next_car(site: OneSite, cars: Array, place: int) -> None:
    """Give a place to the next car of its charger. The place keeps the costs of the step that has just ended."""
    leaving = site.chargers[place].car
    arriving = site.chargers[place].next_car
    site.cars[leaving] = cars[place]
    cars[place] = site.cars[arriving]
    cars[place].driver_cost = site.cars[leaving].driver_cost
    cars[place].energy_cost = site.cars[leaving].energy_cost
    site.chargers[place] = site.cars_chargers[arriving]
