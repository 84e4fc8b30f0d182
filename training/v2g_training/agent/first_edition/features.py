"""The features of the first release, for the weights that were trained on them. They depend on the unit of money.

Energies are grid-side kWh a step, and most features count steps. None depends on the order of the places or
on how many are empty, so the network carries over to other station sizes.

The two tables name the features. Stored weights depend on their order and on each one's formula. Their terms:

- A car's *rate* is the energy that it can charge in a step, and its *need* the energy that it lacks of its wish.
- Its *deadline* is its desired departure, kept between now and the end of the day.
- The *overload* at a step is the bus time needed by then, less the time there is. `_Outlook` has its three kinds.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from v2g_env import Observation
from v2g_env._support.arrays import Array, Floats, Ints, Record, borrowing, borrowing_kernel, linked
from v2g_training.agent.features.describe import CLIP, NO_OVERLOAD, Goal, clipped, deadline_of, describe_steps
from v2g_training.agent.features.outlook import LEAST_KWH
from v2g_training.agent.features.records import Car, Seen

# These have no bound, so the network sees each of them twice, squashed in two ways.
SQUASHED = {
    "need_steps": "Steps at full power to reach the wish; negative above it",
    "steps_to_departure": "Steps until the desired departure; negative once the car is late",
    "laxity": "Steps that the car can idle and still reach its wish in time",
    "stored_steps": "The battery's charge, in steps at full power",
    "room_steps": "Steps at full power to fill the battery",
    "due_overload": "The due overload at the deadline",
    "forced_overload": "The forced overload at the deadline",
    "net_overload": "The net overload at the deadline",
    "worst_later_overload": "The highest forced overload at this car's deadline or a later car's",
    "worst_earlier_overload": "The highest forced overload at an earlier car's deadline",
    "worst_cheap_overload": "The highest due overload at this or a later deadline, if only cheaper steps are used",
    "overstay_steps": "How much longer it pays to stay after the deadline, alone and at full power",
    "hold_gain": "What a step's charge saves beyond the cost of a step's delay, relative to that cost",
    "need_beyond_cheaper": "Steps of need that the cheaper steps before the deadline cannot cover",
    "need_beyond_equal": "The same, if the steps at the current price are used too",
    "marginal_price_gap": "The dearest price that the need takes, cheapest steps first, less the current price",
    "buy_margin": "The gain from charging now and selling at the highest price before the deadline",
    "sell_margin": "The gain from selling now and charging at the lowest price before the deadline",
    "sell_price": "The current price less wear",
    "buy_price": "The current price plus wear",
    "excess_demand": "What all cars want in this step beyond the bus limit, over the rate",
    "shortfall_slope_now": "The marginal shortfall cost on leaving now",
    "shortfall_slope_at_deadline": "The marginal shortfall cost at the deadline, after charging at full power",
    "delay_slope": "The delay cost of one more step after the overstay, per kWh of that step",
}
# These are of order one already, and the network sees them as they are.
PLAIN = {
    "need_clipped": "need_steps, scaled and clipped",
    "departure_clipped": "steps_to_departure, scaled and clipped",
    "overstay_clipped": "overstay_steps, scaled and clipped",
    "overload_clipped": "worst_later_overload, scaled and clipped",
    "is_due": "1 at or past the desired departure, else 0",
    "bus_share": "The rate over the bus limit",
    "discharge_ratio": "The discharging limit over the rate",
    "others_discharge": "The other cars' discharging limits over the bus limit, on a log scale",
    "delay_weight": "The cost of a squared step of delay, on a log scale",
    "shortfall_weight": "The cost of a squared kWh of shortfall, on a log scale",
    "wear_cost": "The wear cost of a kWh, on a log scale",
    "day_left": "Steps until the day ends, scaled and clipped",
    "clock": "The time of day, centred on the afternoon",
    "crowd": "The number of cars present, on a log scale",
}
FEATURES = 2 * len(SQUASHED) + len(PLAIN)

_DESCRIPTION = np.dtype([(name, np.float64) for name in SQUASHED | PLAIN])
_Description = Any
"""A row of `_DESCRIPTION`: a car's features, with the names of the two tables."""
_SAME_PRICE = 1e-7


class _Outlook(Record):
    """A station has one for each number of steps from now."""

    due_overload: float  # counts the cars that are due by then
    forced_overload: float  # adds what later cars cannot put off
    net_overload: float  # also subtracts what they can lend
    cheaper_steps: float  # the steps before then with a price below the current one


class _Station(NamedTuple):
    """What the cars of one station share."""

    bus: float
    price: float  # in this step
    steps_left: int
    clock_hour: float
    n_cars: int
    demand: float  # what all cars can charge towards their wishes in this step
    max_discharge: float  # of all cars together


def describe(observed: Observation, seen: Seen) -> Array:
    """A `_DESCRIPTION` record for each car. It also marks all of each need in `seen` as worth buying."""
    seen.cars["not_worth_buying"] = 0.0
    descriptions = np.empty(len(seen.cars), _DESCRIPTION)
    price_order = observed.price_per_kwh.argsort(kind="stable")  # here, because numba is slow to compile a sort
    outlook = np.empty(price_order.shape[1] + 1, _Outlook.dtype)
    _describe_all(seen.cars, seen.stations, observed.price_per_kwh, price_order, outlook, descriptions)
    return descriptions


@borrowing_kernel
@linked(Path(__file__).parents[1] / "features")
def _describe_all(
    cars: Array, stations: Array, prices: Floats, price_order: Ints, outlook: Array, described: Array
) -> None:
    for b in range(len(stations)):
        given = stations[b]
        here = cars[given.first : given.end]
        price = prices[b]
        station = _station(here, given.bus, price[0], given.steps_left, given.clock_hour)
        _fill_outlook(outlook, here, price, station)
        for n in range(len(here)):
            car = here[n]
            out = described[given.first + n]
            goal = Goal(max(car.max_charge, LEAST_KWH), max(car.need, 0.0), deadline_of(car, station.steps_left))
            _describe_car(out, car, goal)
            _describe_station(out, car, goal, station)
            _describe_overloads(out, goal, here, outlook, station)
            _describe_prices(out, car, goal, price, price_order[b], outlook[goal.deadline])
            _describe_lateness(out, car, goal, station)


@borrowing
def _station(cars: Array, bus: float, price: float, steps_left: int, clock_hour: float) -> _Station:
    demand = 0.0
    max_discharge = 0.0
    for car in cars:
        demand += min(max(car.need, 0.0), car.max_charge)
        max_discharge += car.max_discharge
    return _Station(max(bus, LEAST_KWH), price, steps_left, clock_hour, len(cars), demand, max_discharge)


@borrowing
def _fill_outlook(outlook: Array, cars: Array, price: Floats, station: _Station) -> None:
    cheaper_steps = 0
    for t in range(station.steps_left + 1):
        due = 0.0
        forced = 0.0
        net = 0.0
        for car in cars:
            can_wait = car.max_charge * max(car.steps_to_departure - t, 0.0)
            needed_by_then = car.need - can_wait
            can_lend = min(car.stored, car.max_discharge * t)
            if car.steps_to_departure <= t:
                due += max(needed_by_then, 0.0)
            forced += max(needed_by_then, 0.0)
            net += max(needed_by_then, -can_lend)
        outlook[t].due_overload = due / station.bus - t
        outlook[t].forced_overload = forced / station.bus - t
        outlook[t].net_overload = net / station.bus - t
        outlook[t].cheaper_steps = cheaper_steps
        if t < station.steps_left and price[t] < station.price - _SAME_PRICE:
            cheaper_steps += 1


@borrowing
def _describe_car(out: _Description, car: Car, goal: Goal) -> None:
    """The features of the car by itself."""
    describe_steps(out, car, goal)
    out.delay_weight = math.log1p(car.delay_weight)
    out.shortfall_weight = math.log1p(car.shortfall_weight) / 2
    out.wear_cost = math.asinh(10 * car.wear_cost)


@borrowing
def _describe_station(out: _Description, car: Car, goal: Goal, station: _Station) -> None:
    """The features of the station in this step, as the car sees it."""
    others_discharge = station.max_discharge - car.max_discharge
    out.excess_demand = (station.demand - station.bus) / goal.rate
    out.bus_share = min(goal.rate / station.bus, CLIP)
    out.others_discharge = math.log1p(min(others_discharge / station.bus, 20.0))
    out.day_left = min(station.steps_left / 48, CLIP)
    out.clock = (station.clock_hour - 14) / 4
    out.crowd = math.log(min(station.n_cars, 20)) - 1.5


@borrowing
def _describe_overloads(out: _Description, goal: Goal, cars: Array, outlook: Array, station: _Station) -> None:
    """The features that say whether the bus is short, at this car's deadline and at the others'."""
    worst_later = NO_OVERLOAD
    worst_earlier = NO_OVERLOAD
    worst_cheap = NO_OVERLOAD
    for car in cars:
        deadline = deadline_of(car, station.steps_left)
        then = outlook[deadline]
        if deadline < goal.deadline:
            worst_earlier = max(worst_earlier, then.forced_overload)
        else:
            worst_later = max(worst_later, then.forced_overload)
            bus_steps_needed = then.due_overload + deadline
            worst_cheap = max(worst_cheap, bus_steps_needed - then.cheaper_steps)
    at_deadline = outlook[goal.deadline]
    out.due_overload = at_deadline.due_overload
    out.forced_overload = at_deadline.forced_overload
    out.net_overload = at_deadline.net_overload
    out.worst_later_overload = worst_later
    out.overload_clipped = clipped(worst_later / 10)
    out.worst_earlier_overload = worst_earlier
    out.worst_cheap_overload = worst_cheap


@borrowing
def _describe_prices(
    out: _Description, car: Car, goal: Goal, price: Floats, cheapest_first: Ints, at_deadline: _Outlook
) -> None:
    """The features that weigh the current price against the others before the deadline."""
    now = price[0]
    need_steps = goal.need / goal.rate
    steps = max(goal.deadline, 1)  # A car that is due still has this step.
    lowest = now
    highest = now
    dearest_needed = now
    steps_taken = 0
    equal_steps = 0
    for t in cheapest_first:
        if t < steps:
            lowest = min(lowest, price[t])
            highest = price[t]
            if steps_taken == 0 or steps_taken < need_steps:
                dearest_needed = price[t]
            steps_taken += 1
            if abs(price[t] - now) <= _SAME_PRICE:
                equal_steps += 1
    out.need_beyond_cheaper = need_steps - at_deadline.cheaper_steps
    out.need_beyond_equal = out.need_beyond_cheaper - equal_steps
    # The factors bring typical prices to order one. A round trip wears the battery twice.
    out.marginal_price_gap = 100 * (dearest_needed - now)
    out.buy_margin = 30 * (highest - now - 2 * car.wear_cost)
    out.sell_margin = 30 * (now - lowest - 2 * car.wear_cost)
    out.sell_price = 30 * (now - car.wear_cost)
    out.buy_price = 10 * (now + car.wear_cost)


@borrowing
def _describe_lateness(out: _Description, car: Car, goal: Goal, station: _Station) -> None:
    """The features that weigh leaving late against leaving short. Both costs are quadratic."""
    steps_late = max(-car.steps_to_departure, 0.0)
    missing_at_deadline = max(goal.need - goal.deadline * goal.rate, 0.0)
    out.shortfall_slope_now = 2 * car.shortfall_weight * goal.need
    out.shortfall_slope_at_deadline = 2 * car.shortfall_weight * missing_at_deadline

    # Alone at full power, the car stays until a step's delay costs what the step's charge saves.
    saving_per_missing_kwh = 2 * car.shortfall_weight * goal.rate
    first_gain = saving_per_missing_kwh * missing_at_deadline - 2 * car.delay_weight * steps_late
    gain_lost_each_step = saving_per_missing_kwh * goal.rate + 2 * car.delay_weight
    overstay = first_gain / (gain_lost_each_step + 1e-9)
    out.overstay_steps = overstay
    out.overstay_clipped = clipped(overstay / 6)

    # One more step from now, against leaving at once.
    energy = min(goal.need, goal.rate)
    shortfall_saved = car.shortfall_weight * energy * (2 * goal.need - energy)
    saving = shortfall_saved - (station.price + car.wear_cost) * energy
    delay_cost = car.delay_weight * (2 * steps_late + 1)
    out.hold_gain = (saving - delay_cost) / (delay_cost + 0.1)
    out.delay_slope = (delay_cost + 2 * car.delay_weight * max(overstay, 0.0)) / goal.rate
