"""What a site adds to a step of `dynamics`, and the records that it needs for that.

A car gets a power between zero and its request. A place is a charger: its record is that of its present car, and the
cars still to come wait in `Sites.cars`.
"""

from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, borrowing
from v2g_env.model import formulas
from v2g_env.model.projection import narrow_to_limit
from v2g_env.model.records import OUTCOMES
from v2g_env.model.site.table import BUS, NO_CAR, SITE_CAR, Series

SITE_OUTCOMES = (*OUTCOMES, "demand_charge", "meter_kw", "peak_kw")
_DEMAND_CHARGE, _METER, _PEAK = range(len(OUTCOMES), len(SITE_OUTCOMES))

METER = np.dtype(
    [
        ("n_nodes", np.int64),
        ("demand_charge_per_kw", np.float64),
        ("peak_kw", np.float64),  # so far, or what is paid for already
        ("idle_peak_kw", np.float64),  # the same if no car had drawn anything
    ]
)
STEP = np.dtype([(name, np.float64) for name in Series._fields])
"""Its limits are finite: one that the bus cannot reach is lowered to what it can."""
NODE = np.dtype([(name, np.int64) for name in ("parent", "first", "end")] + [("limit_kw", np.float64)])
"""The places on a node or below it are ``walk[first:end]``."""
STOP = np.dtype([("place", np.int64), ("wishes_before", np.int64)])
"""A stop of a walk through the tree, and how many cars before it stay for the present step."""
CHARGER = np.dtype(
    [
        *SITE_CAR.descr,
        ("car", np.int64),  # its index in the day
        ("true_departure_step", np.int64),  # The place's record has what a policy may see.
        ("event_step", np.int64),  # at which that changes, or else the car must leave
        ("position", np.int64),  # in the walk
        ("feeder_limit_kw", np.float64),  # the tightest above it, or infinity
        ("is_shared", np.float64),  # 1 if the day names its charger
    ]
)


class Sites(NamedTuple):
    """The sites of a batch. The first axis runs over the copies."""

    meters: Array  # (B, 1) of METER
    truth: Array  # (B, T) of STEP
    forecast: Array  # (B, T) of STEP
    nodes: Array  # (B, nodes) of NODE
    walk: Array  # (B, places) of STOP
    chargers: Array  # (B, places) of CHARGER
    cars: Array  # (B, cars) of PLACE: each as it arrives or, once it has given up its charger, as it left
    cars_chargers: Array  # (B, cars) of CHARGER


@borrowing
def range_of_car(charger: Any, car: Any, request: float, dt: float) -> tuple[float, float]:
    """The least and the most kW that a car may get: between zero and its request, and within its battery."""
    can_give = (car.soc_kwh - charger.min_soc_kwh) / (charger.drain * dt)
    can_take = charger.taper_share * (car.capacity_kwh - car.soc_kwh) / (car.efficiency * dt)
    return max(min(request, 0.0), -can_give), min(max(request, 0.0), can_take)


@borrowing
def keep_feeders(site: Sites, b: int, wishes: Array, count: int) -> float:
    """Narrow the wishes until every feeder fits, from the leaves inwards. Returns their load."""
    n_places = site.nodes[b, BUS].end
    for index in range(site.meters[b, 0].n_nodes - 1, BUS, -1):
        node = site.nodes[b, index]
        if node.first < node.end:
            end = site.walk[b, node.end].wishes_before if node.end < n_places else count
            narrow_to_limit(wishes[site.walk[b, node.first].wishes_before : end], node.limit_kw)
    load = 0.0
    for k in range(count):
        load += min(max(wishes[k].request, wishes[k].low), wishes[k].high)
    return load


@borrowing
def range_at_meter(site: Sites, b: int, day: Any) -> tuple[float, float]:
    """The least and the most kW that all cars may draw now."""
    step = site.truth[b, day.now]
    least = max(-day.bus_kw, -step.export_limit_kw - step.site_load_kw)
    return least, min(day.bus_kw, step.import_limit_kw - step.site_load_kw + step.sun_kw)


@borrowing
def price_of_load(site: Sites, b: int, day: Any, load: float) -> float:
    """What each kWh costs if the cars draw so much now."""
    step = site.truth[b, day.now]
    price: float = formulas.mean_price(
        step.price_per_kwh, step.sell_price_per_kwh, step.site_load_kw, step.sun_kw, step.export_limit_kw, load
    )
    return price


@borrowing
def read_meter(site: Sites, b: int, day: Any, cars: Array, powers: Floats, out: Floats) -> float:
    """Raise the peak. Returns what the cars have added to the demand charge, and shares it out by their powers."""
    meter = site.meters[b, 0]
    step = site.truth[b, day.now]
    load = moved = 0.0
    for n in range(day.n_evs):
        load += powers[n]
        moved += abs(powers[n])
    idle_kw = step.site_load_kw - step.sun_kw
    rise = max(idle_kw + load - meter.peak_kw, 0.0)
    idle_rise = max(idle_kw - meter.idle_peak_kw, 0.0)
    meter.peak_kw += rise
    meter.idle_peak_kw += idle_rise
    cost: float = meter.demand_charge_per_kw * (rise - idle_rise)
    if cost != 0:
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
def reveal(charger: Any, car: Any, now: int) -> bool:
    """Show a car's true departure once that or the announced one has come. Returns whether the next car arrives."""
    if now < charger.event_step:
        return False
    car.desired_departure_step = charger.true_departure_step
    charger.event_step = charger.latest_step
    return bool(now == charger.latest_step and charger.next_car != NO_CAR)


@borrowing
def seat_next_car(site: Sites, b: int, cars: Array, place: int) -> None:
    """The place keeps the costs of the step that has just ended."""
    leaving = site.chargers[b, place].car
    arriving = site.chargers[b, place].next_car
    site.cars[b, leaving] = cars[place]
    cars[place] = site.cars[b, arriving]
    cars[place].driver_cost = site.cars[b, leaving].driver_cost
    cars[place].energy_cost = site.cars[b, leaving].energy_cost
    site.chargers[b, place] = site.cars_chargers[b, arriving]
