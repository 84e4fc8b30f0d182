"""Computing the features that `names` lists. Each is set by one of the ``_describe`` functions.

The costs here are slopes and differences of `formulas`, in closed form. The tests hold them against it.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Ints, borrowing, borrowing_kernel, linked
from v2g_env.model.site.table import BUS
from v2g_training.agent.features.names import DESCRIPTION, Description
from v2g_training.agent.features.outlook import LEAST_KWH, Feeders, Outlook, look_ahead
from v2g_training.agent.features.records import Car, Seen, Station

NO_OVERLOAD = -50.0  # the worst overload among no cars
_SAME_NEED = 1e-4  # of the rate, so that rounding does not order equal cars
_SOON_HOURS = 3.0
CLIP = 3.0
_Prices = tuple[Array, Ints, Array]  # the steps ahead, their order from the cheapest on, and the outlook


class _Crowd(NamedTuple):
    """What the cars of one station share."""

    n_cars: int
    supply: float  # the mean of a step ahead, and positive
    usual_cost: float  # of a kWh, and positive
    demand: float  # what all cars can charge towards their wishes in this step
    need: float
    max_discharge: float
    mean_delay_weight: float
    most_soon: float


class Goal(NamedTuple):
    """What one car has to do, in values that are safe to divide by and to index with."""

    rate: float  # positive
    need: float  # zero above the wish
    deadline: int


def describe(seen: Seen) -> Array:
    """A `DESCRIPTION` record for each car. It also writes each station's `usable_bus` and `likely_peak`."""
    descriptions = np.empty(len(seen.cars), DESCRIPTION)
    cheapest_first = seen.ahead["price"].argsort(kind="stable")  # here, because numba is slow to compile a sort
    copies, steps = seen.ahead.shape
    outlooks = np.zeros((copies, steps + 1), Outlook.dtype)
    feeder_needs = np.zeros((*seen.node_limits.shape, steps + 1))
    _describe_all(tuple(seen), (np.empty(len(seen.cars)), outlooks, feeder_needs), cheapest_first, descriptions)
    return descriptions


@borrowing_kernel
@linked(Path(__file__).parent)
def _describe_all(given: tuple[Array, ...], scratch: tuple[Array, ...], cheapest_first: Ints, described: Array) -> None:
    seen = Seen(*given)
    all_rates, outlooks, feeder_needs = scratch
    for b in range(len(seen.stations)):
        station = seen.stations[b]
        cars = seen.cars[station.first : station.end]
        rates = all_rates[station.first : station.end]
        ahead = seen.ahead[b, : station.outlook_steps]
        outlook = outlooks[b, : station.outlook_steps + 1]
        feeders = (feeder_needs[b], seen.node_limits[b], seen.node_parents[b])
        look_ahead(station, cars, ahead, rates, outlook, feeders)
        if not len(cars):
            continue
        crowd = _crowd(cars, station, ahead, outlook)
        last_deadline = 0
        for car in cars:
            if car.need > 0:
                last_deadline = max(last_deadline, deadline_of(car, station.outlook_steps))
        prices = (ahead, cheapest_first[b], outlook)
        last_price = _shared_price(last_deadline, prices)
        for n in range(len(cars)):
            car = cars[n]
            out = described[station.first + n]
            goal = Goal(rates[n], max(car.need, 0.0), deadline_of(car, station.outlook_steps))
            describe_steps(out, car, goal)
            _describe_car(out, car, goal, crowd)
            _describe_station(out, car, goal, crowd, station)
            _describe_meter(out, goal, crowd, station)
            _describe_overloads(out, goal, cars, crowd, station, outlook)
            _describe_feeders(out, car, goal, cars, feeders)
            _describe_queue(out, n, goal, cars, crowd)
            _describe_cheap_energy(out, goal, outlook)
            _describe_prices(out, car, goal, crowd, prices, last_price)
            _describe_lateness(out, car, goal, crowd, station)


@borrowing
def _crowd(cars: Array, station: Station, ahead: Array, outlook: Array) -> _Crowd:
    demand = need = max_discharge = wear_cost = delay_weight = service_cost = 0.0
    for car in cars:
        demand += min(max(car.need, 0.0), car.max_charge)
        need += max(car.need, 0.0)
        max_discharge += car.max_discharge
        wear_cost += car.wear_cost / len(cars)
        delay_weight += car.delay_weight / len(cars)
        rate = max(car.max_charge, LEAST_KWH)
        service_cost += (car.shortfall_weight * rate + car.delay_weight / rate) / len(cars)
    price = 0.0
    most_soon = station.usable_bus
    for t in range(len(ahead)):
        price += abs(ahead[t].price) / len(ahead)
        if t * station.step_hours <= _SOON_HOURS + 1e-3:
            most_soon = min(most_soon, ahead[t].most)
    usual_cost = price + wear_cost
    if usual_cost == 0:  # Energy is free, so only the drivers' weights can give money a size.
        usual_cost = 1e-3 * service_cost if service_cost > 0 else 1.0
    supply = max(outlook[len(ahead)].supply / len(ahead), 0.05 * station.usable_bus)
    return _Crowd(len(cars), supply, usual_cost, demand, need, max_discharge, delay_weight, most_soon)


@borrowing
def describe_steps(out: Description, car: Car, goal: Goal) -> None:
    """The features that count the car's own steps. The first edition has them too."""
    out.need_steps = car.need / goal.rate
    out.need_clipped = clipped(out.need_steps / 15)
    out.steps_to_departure = car.steps_to_departure
    out.departure_clipped = clipped(car.steps_to_departure / 24)
    out.is_due = 1.0 if car.steps_to_departure <= 0 else 0.0
    out.laxity = car.steps_to_departure - goal.need / goal.rate
    out.stored_steps = car.stored / goal.rate
    out.room_steps = car.room / goal.rate
    out.discharge_ratio = min(car.max_discharge / goal.rate, CLIP)


@borrowing
def _describe_car(out: Description, car: Car, goal: Goal, crowd: _Crowd) -> None:
    """The features of the car's losses and costs."""
    tapered = car.taper_share * car.room
    out.taper = 1 - tapered / car.max_charge if car.taper_share < 1 and tapered < car.max_charge else 0.0
    out.round_trip_loss = 4 * (1 - 1 / car.drain)
    out.delay_weight = math.log1p(car.delay_weight / goal.rate / crowd.usual_cost) - 1.5
    both_weights = car.delay_weight + crowd.mean_delay_weight
    out.impatience = 4 * car.delay_weight / both_weights - 2 if both_weights > 0 else 0.0
    out.shortfall_weight = math.log1p(car.shortfall_weight * goal.rate / crowd.usual_cost) / 2 - 1.5
    out.wear_cost = min(2 * car.wear_cost / crowd.usual_cost, CLIP)


@borrowing
def _describe_station(out: Description, car: Car, goal: Goal, crowd: _Crowd, station: Station) -> None:
    """The features of the station in this step, as the car sees it."""
    bus = station.usable_bus
    out.excess_demand = (crowd.demand - min(station.most, bus)) / goal.rate
    out.final_overload = crowd.need / crowd.supply - station.steps_left
    out.bus_share = min(goal.rate / bus, CLIP)
    out.others_discharge = math.log1p(min(max(crowd.max_discharge - car.max_discharge, 0.0) / bus, 20.0))
    out.step_length = clipped(math.log(4 * station.step_hours))
    out.hours_left = math.log1p(station.steps_left * station.step_hours) - 2
    out.clock_sine = math.sin(station.clock_hour * math.pi / 12)
    out.clock_cosine = math.cos(station.clock_hour * math.pi / 12)
    out.crowd = math.log(min(crowd.n_cars, 60)) - 1.5


@borrowing
def _describe_meter(out: Description, goal: Goal, crowd: _Crowd, station: Station) -> None:
    """The features of the tariff and of the limits at the meter."""
    bus = station.usable_bus
    has_peak = station.demand_charge > 0
    out.price = clipped(station.price / crowd.usual_cost)
    out.sell_discount = clipped((station.price - station.sell_price) / crowd.usual_cost)
    out.surplus = station.surplus / goal.rate
    out.demand_charge = math.log1p(station.demand_charge * station.step_hours / crowd.usual_cost) / 2
    out.peak_headroom = (station.peak + station.surplus) / goal.rate if has_peak else 0.0
    out.peak_rise = (station.likely_peak - station.peak) / goal.rate if has_peak else 0.0
    out.likely_peak = clipped(2 * station.likely_peak / bus)
    out.most_now = min(station.most / bus, 1.0)
    out.most_soon = crowd.most_soon / bus
    out.may_give = min(-station.least / bus, 1.0)


@borrowing
def _describe_overloads(
    out: Description, goal: Goal, cars: Array, crowd: _Crowd, station: Station, outlook: Array
) -> None:
    """The features that say whether energy is short, at this car's deadline and at the others'."""
    then = outlook[goal.deadline]
    out.due_overload = (then.due - then.supply) / crowd.supply
    out.forced_overload = (then.forced - then.supply) / crowd.supply
    out.net_overload = (then.net - then.supply) / crowd.supply
    earlier = NO_OVERLOAD * crowd.supply
    later = net = cheap = equal = sun = peak = -np.inf
    for other in cars:
        deadline = deadline_of(other, station.outlook_steps)
        then = outlook[deadline]
        if deadline < goal.deadline:
            earlier = max(earlier, then.forced - then.supply)
            continue
        later = max(later, then.forced - then.supply)
        net = max(net, then.net - then.supply)
        cheap = max(cheap, then.forced - then.cheaper_supply)
        equal = max(equal, then.forced - then.equal_supply)
        sun = max(sun, then.forced - then.sun_supply)
        peak = max(peak, then.forced - then.peak_supply)
    out.earlier_overload = earlier / crowd.supply
    out.later_overload = later / crowd.supply
    out.overload_clipped = clipped(out.later_overload / 10)
    out.later_net_overload = net / crowd.supply
    out.cheap_overload = cheap / crowd.supply
    out.equal_overload = equal / crowd.supply
    out.sun_overload = sun / crowd.supply
    out.peak_overload = peak / crowd.supply


@borrowing
def _describe_feeders(out: Description, car: Car, goal: Goal, cars: Array, feeders: Feeders) -> None:
    """The features of the feeders between the car and the bus."""
    needs, limits, parents = feeders
    out.feeder_overload = NO_OVERLOAD
    out.feeder_squeeze = 0.0
    node = car.node
    while node != BUS:
        limit = max(limits[node], LEAST_KWH)
        for t in range(goal.deadline, needs.shape[1]):
            out.feeder_overload = max(out.feeder_overload, needs[node, t] / limit - t)
        wanted = 0.0
        for other in cars:
            above = other.node
            while above > node:
                above = parents[above]
            if above == node:
                wanted += min(max(other.need, 0.0), other.max_charge)
        out.feeder_squeeze = max(out.feeder_squeeze, 1 - limit / max(wanted, limit))
        node = parents[node]


@borrowing
def _describe_queue(out: Description, index: int, goal: Goal, cars: Array, crowd: _Crowd) -> None:
    """The features of the car's turn, if the cars were served one after another."""
    car = cars[index]
    alone_steps = goal.need / goal.rate
    lending_steps = max(goal.deadline, alone_steps)
    queue = urgent_queue = goal.need
    lent = 0.0
    peers_before = peers_after = 0
    for n in range(len(cars)):
        other = cars[n]
        if n == index:
            continue
        other_need = max(other.need, 0.0)
        is_peer = other.steps_to_departure == car.steps_to_departure
        is_before = _goes_before(other, car, n < index)
        if is_before:
            queue += other_need
        else:
            lent += min(other.stored, other.max_discharge * lending_steps)
        peers_before += is_peer and is_before
        peers_after += is_peer and not is_before
        urgency_lead = other.delay_weight * goal.need - car.delay_weight * other_need
        is_clear = is_peer and abs(urgency_lead) > _SAME_NEED * car.delay_weight * other_need
        if urgency_lead > 0 if is_clear else is_before:
            urgent_queue += other_need
    out.queue_lateness = queue / crowd.supply - car.steps_to_departure
    out.borrowing_lateness = max((queue - lent) / crowd.supply, alone_steps) - car.steps_to_departure
    out.urgency_lateness = urgent_queue / crowd.supply - car.steps_to_departure
    out.peers_before = math.log1p(peers_before)
    out.peers_after = math.log1p(peers_after)


@borrowing
def _goes_before(car: Car, other: Car, wins_a_tie: bool) -> bool:
    if car.steps_to_departure != other.steps_to_departure:
        return car.steps_to_departure < other.steps_to_departure
    if abs(car.need - other.need) > _SAME_NEED * max(car.max_charge, other.max_charge):
        return car.need < other.need
    if car.delay_weight != other.delay_weight:
        return car.delay_weight > other.delay_weight
    if abs(car.room - other.room) > _SAME_NEED * max(car.max_charge, other.max_charge):
        return car.room > other.room
    return wins_a_tie


@borrowing
def _describe_cheap_energy(out: Description, goal: Goal, outlook: Array) -> None:
    """The features that say whether the car, if it were alone, could wait for cheaper energy."""
    cheaper = equal = sun = 0.0
    for step in outlook[: goal.deadline]:
        cheaper += min(step.cheaper, goal.rate)
        equal += min(step.equal, goal.rate)
        sun += min(step.sun, goal.rate)
    out.need_beyond_cheaper = (goal.need - cheaper) / goal.rate
    out.need_beyond_equal = (goal.need - equal) / goal.rate
    out.need_beyond_sun = (goal.need - sun) / goal.rate


@borrowing
def _describe_prices(out: Description, car: Car, goal: Goal, crowd: _Crowd, prices: _Prices, last_price: float) -> None:
    """The features that weigh the present price against the others before the deadline."""
    ahead, _, _ = prices
    now = ahead[0].price
    lowest = highest = now
    for step in ahead[: goal.deadline]:
        lowest = min(lowest, step.sell_price if step.surplus > 0 else step.price)
        highest = max(highest, step.price)
    own_price = _dearest_price(goal.need, goal.rate, goal.deadline, prices)
    shared_price = max(_shared_price(goal.deadline, prices), last_price)
    wear_of_a_trip = (1 + car.drain) * car.wear_cost
    # The factors bring typical differences to order one.
    out.marginal_price_gap = 20 * (own_price - now) / crowd.usual_cost
    out.shared_price_gap = 20 * (shared_price - now) / crowd.usual_cost
    out.buy_margin = 5 * (highest - car.drain * now - wear_of_a_trip) / crowd.usual_cost
    out.sell_margin = 5 * (now - car.drain * lowest - wear_of_a_trip) / crowd.usual_cost
    out.price_less_wear = 5 * (now - car.wear_cost) / crowd.usual_cost


@borrowing
def _shared_price(deadline: int, prices: _Prices) -> float:
    _, _, outlook = prices
    return _dearest_price(outlook[deadline].forced, np.inf, deadline, prices)


@borrowing
def _dearest_price(need: float, rate: float, deadline: int, prices: _Prices) -> float:
    """The dearest price that a need takes before a deadline: the surplus sun first, and then the cheapest steps."""
    ahead, cheapest_first, outlook = prices
    steps = max(deadline, 1)  # A car that is due still has this step.
    for t in range(steps):
        need -= min(outlook[t].sun, rate)
    dearest: float = ahead[0].price
    for t in cheapest_first:
        if t < steps:
            dearest = ahead[t].price
            need -= min(outlook[t].up_to_peak, rate) - min(outlook[t].sun, rate)
            if need <= 0:
                break
    return dearest


@borrowing
def _describe_lateness(out: Description, car: Car, goal: Goal, crowd: _Crowd, station: Station) -> None:
    """The features that weigh leaving late against leaving short. Both costs are quadratic."""
    steps_late = max(-car.steps_to_departure, 0.0)
    steps_ahead = max(car.steps_to_departure, 0.0)
    missing_at_deadline = max(goal.need - steps_ahead * goal.rate, 0.0)
    missing_in_queue = (out.borrowing_lateness - steps_late) * goal.rate
    slope = 2 * car.shortfall_weight / crowd.usual_cost / 6
    out.shortfall_slope_now = slope * goal.need
    out.shortfall_slope_at_deadline = slope * missing_at_deadline
    out.overstay_steps = _overstay(car, goal, crowd, missing_at_deadline)
    out.queue_overstay_steps = _overstay(car, goal, crowd, max(missing_in_queue, 0.0))
    out.overstay_clipped = clipped(out.queue_overstay_steps / 6)

    # One more step from now, against leaving at once.
    energy = min(goal.need, car.max_charge, car.taper_share * car.room)
    shortfall_saved = car.shortfall_weight * energy * (2 * goal.need - energy)
    saving = shortfall_saved - (station.price + car.wear_cost) * energy
    delay_cost = car.delay_weight * (2 * steps_late + 1)
    cost_of_a_step = crowd.usual_cost * goal.rate
    out.hold_gain = (saving - delay_cost) / (delay_cost + cost_of_a_step / 3)
    out.delay_slope = (delay_cost + 2 * car.delay_weight * max(out.overstay_steps, 0.0)) / cost_of_a_step / 6


@borrowing
def _overstay(car: Car, goal: Goal, crowd: _Crowd, missing: float) -> float:
    """A car that misses so much at its deadline stays until a step's delay costs what the step's charge saves."""
    saving_per_missing_kwh = 2 * car.shortfall_weight * goal.rate
    first_gain = saving_per_missing_kwh * missing - 2 * car.delay_weight * max(-car.steps_to_departure, 0.0)
    gain_lost_each_step = saving_per_missing_kwh * goal.rate + 2 * car.delay_weight
    return first_gain / (gain_lost_each_step + 1e-9 * crowd.usual_cost * goal.rate)


@borrowing
def deadline_of(car: Car, last_step: int) -> int:
    return min(max(int(car.steps_to_departure), 0), last_step)


@borrowing
def clipped(value: float) -> float:
    return min(max(value, -CLIP), CLIP)
