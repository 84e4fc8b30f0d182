"""Lining up the cars that are present, and working out what each needs."""

import math

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, borrowing
from v2g_env.dispatch.pace.records import Car, Crowd
from v2g_env.model import formulas
from v2g_env.model.records import NEVER, NOT_LEFT, Day, Place
from v2g_env.model.site.steps import Charger, OneSite
from v2g_env.model.site.table import BUS


@borrowing
def line_up(day: Day, evs: Array, offers: Array, keys: Ints) -> int:
    """Sort the offers' places: the cars present by deadline and first need, and then the rest. Returns their number.

    The order of the step before is nearly right, so an insertion sort takes one pass. The result does not depend on it.
    """
    count = 0
    for place in range(len(evs)):
        ev = evs[place]
        is_present = (ev.departure_step == NOT_LEFT) & (ev.arrival_step <= day.now)
        keys[place] = ev.desired_departure_step if is_present else NEVER + place
        count += is_present
    for unsorted in range(1, len(evs)):
        place = offers[unsorted].place
        rank = unsorted
        while rank and _goes_before(place, offers[np.uint64(rank - 1)].place, evs, keys):
            offers[rank].place = offers[rank - 1].place
            rank -= 1
            offers[rank].place = place
    return count


@borrowing
def _goes_before(place: int, other: int, evs: Array, keys: Ints) -> bool:
    key = keys[np.uint64(place)]
    other_key = keys[np.uint64(other)]
    if key != other_key:
        return bool(key < other_key)
    first = evs[place]
    second = evs[other]
    needs_more = (first.desired_soc_kwh - first.initial_soc_kwh) - (second.desired_soc_kwh - second.initial_soc_kwh)
    is_tie = abs(needs_more) <= 1e-9 * (first.capacity_kwh + second.capacity_kwh)  # Rounding must not decide.
    return bool(place < other if is_tie else needs_more < 0)


@borrowing
def share_feeders(evs: Array, site: OneSite, offers: Array, count: int, shares: Floats) -> None:
    """For each node: the share of their limits that the cars on it which need energy can all have at once."""
    nodes = site.nodes
    n_nodes = site.meter.n_nodes
    if n_nodes > 1:
        for node in range(n_nodes):
            shares[node] = 0.0  # It first holds the charging limits below the node.
        for rank in range(count):
            place = np.uint64(offers[rank].place)
            ev = evs[place]
            is_needy = ev.soc_kwh < ev.desired_soc_kwh - 1e-9 * ev.capacity_kwh
            shares[site.chargers[place].node] += ev.max_charge_kw * is_needy
        for node in range(n_nodes - 1, BUS, -1):
            shares[nodes[node].parent] += shares[node]
    shares[BUS] = 1.0
    for node in range(BUS + 1, n_nodes):
        own_share = nodes[node].limit_kw / shares[node] if shares[node] > nodes[node].limit_kw else 1.0
        shares[node] = min(shares[nodes[node].parent], own_share)


@borrowing
def describe(car: Car, ev: Place, charger: Charger, day: Day, price: float, feeder_share: float) -> None:
    """Write a car's limits, need and effort."""
    car.steps_left = ev.desired_departure_step - day.now
    car.deadline = max(car.steps_left, 0)
    grid_per_kwh = formulas.grid_need(1.0, ev.efficiency)
    car.need = (ev.desired_soc_kwh - ev.soc_kwh) * grid_per_kwh
    car.room = (ev.capacity_kwh - ev.soc_kwh) * grid_per_kwh
    if abs(car.need) < 1e-9 * ev.capacity_kwh:  # the rounding of a wish that was met exactly
        car.need = 0.0
    car.stored = formulas.grid_stored(ev.soc_kwh, charger.min_soc_kwh, charger.drain)
    car.drain = charger.drain * grid_per_kwh
    full = min(ev.max_charge_kw, charger.feeder_limit_kw) * day.step_hours
    car.charge = min(full, charger.taper_share * car.room) if charger.taper_share < 1 else full
    car.discharge = min(ev.max_discharge_kw, charger.feeder_limit_kw) * day.step_hours
    car.feeder_share = feeder_share
    car.effort = car.firm_effort = car.forgone = car.likely_delay = car.bus_price = 0.0
    shared_rate = feeder_share * ev.max_charge_kw * day.step_hours
    if min(car.charge, shared_rate) > 1e-12 * car.need > 0:  # A smaller rate is as good as none.
        car.effort = max(_steps_to_wish(car, full, charger.taper_share), car.need / shared_rate)
        # The shortfall's cost is quadratic, so its slope falls below the price just before the wish.
        slope = 2 * formulas.grid_shortfall_weight(ev.shortfall_weight, ev.efficiency) * car.need
        kwh_cost = max(price + ev.wear_cost, 0.0)
        car.firm_effort = car.effort * (1 - kwh_cost / slope) if slope > kwh_cost else 0.0


@borrowing
def _steps_to_wish(car: Car, full: float, taper_share: float) -> float:
    """Under the taper it counts on the mean of the first and the last step's energy."""
    room_at_wish = max(car.room - car.need, 0.0)
    if taper_share >= 1 or taper_share * room_at_wish >= full:
        return car.need / full
    tapered = min(full / taper_share - room_at_wish, car.need)
    last = min(taper_share * room_at_wish / (1 - taper_share), car.charge)
    return (car.need - tapered) / full + 2 * tapered / (car.charge + last)


@borrowing
def add_to_crowd(car: Car, ev: Place, crowd: Crowd, steps_left: int, ramps: Floats) -> None:
    """Count a car in, and add to `ramps` how its power changes if it charges as late as it can."""
    need = max(car.need, 0.0)
    car.queue = crowd.need
    crowd.need += need
    crowd.charge += car.charge * (need > 0)
    crowd.lendable += min(car.discharge, car.stored)
    crowd.mean_delay += ev.delay_weight / crowd.count
    crowd.is_late |= car.firm_effort > car.deadline + 1e-6
    finish = min(max(float(car.deadline), car.firm_effort), float(steps_left))
    crowd.steps = max(crowd.steps, math.ceil(finish))
    if car.firm_effort > 0:
        rate = need / car.effort
        _add_ramp(ramps, max(finish - car.firm_effort, 0.0), rate)
        _add_ramp(ramps, finish, -rate)


@borrowing
def _add_ramp(ramps: Floats, moment: float, change: float) -> None:
    """A change of power within a step shows partly in that step's energy, and wholly from the next on."""
    step = int(moment)
    ramps[np.uint64(step)] += change * (step + 1 - moment)
    ramps[np.uint64(step + 1)] += change * (moment - step)
