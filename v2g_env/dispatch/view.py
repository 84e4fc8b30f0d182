"""Writing the observations of `layout`. They are closed-form, and use nothing that the station does not know yet.

For each copy: line the cars up by deadline, look at the prices ahead, find where the bus is overloaded, project the
queue, and write the rows. These share a file because a kernel may call only kernels of its own.
"""

import math
from collections import namedtuple
from typing import Any, cast

import numpy as np

from v2g_env._support.arrays import Array, Floats, Record, borrowing, borrowing_kernel, inline
from v2g_env.dispatch.bids import HIGHEST_MARGIN, LOWEST_MARGIN
from v2g_env.dispatch.layout import CAR_ENTRIES, ROW, STATION_ENTRIES
from v2g_env.model import formulas
from v2g_env.model.records import FORECAST, NOT_LEFT, TRUE, Day, Place

_CarRow = cast(Any, namedtuple("_CarRow", CAR_ENTRIES))
_StationRow = cast(Any, namedtuple("_StationRow", STATION_ENTRIES))
_SiteLimits = tuple[Array, Floats]  # each copy's chargers, and the power that stands in for its bus


class _Car(Record):
    """A car that is present. Energies are grid-side kWh, and limits those of a step. `layout` explains the terms."""

    place: int
    steps_left: int  # until its desired departure; negative once it is late
    deadline: int  # the same, but not below zero
    charge: float
    discharge: float
    need: float
    stored: float
    room: float
    queue: float
    likely_delay: float
    bus_worth: float  # of one more kWh through the bus
    due_overload: float
    forced_overload: float
    net_overload: float
    earlier_overload: float
    later_overload: float
    cheap_overload: float


class _Outlook(Record):
    """The prices during a stay of some more steps."""

    cheaper_steps: float
    lowest: float
    highest: float


class _Crowd(Record):
    """The cars present, together."""

    count: int
    bus: float
    price: float
    wanted: float  # in this step
    need: float
    lendable: float  # in this step
    mean_delay: float  # of their delay weights
    bus_worth: float


def observe(days: Array, places: Array, prices: Floats, ranks: Array, out: Array, site: _SiteLimits | None) -> Floats:
    """Write every copy's observation into `out`, which is zero, and each row's place and margin into `ranks`.

    Returns a rough estimate of the cost that each copy has ahead.
    """
    cars = np.empty(places.shape[1], _Car.dtype)
    outlook = np.empty(prices.shape[2] + 1, _Outlook.dtype)
    crowd = np.empty(1, _Crowd.dtype)
    costs_ahead = np.empty(len(days))
    _observe_all(days, places, prices, ranks, out, (cars, outlook, crowd, costs_ahead), site)
    return costs_ahead


@borrowing_kernel
def _observe_all(
    days: Array,
    places: Array,
    prices: Floats,
    ranks: Array,
    out: Array,
    scratch: tuple[Array, ...],
    site: _SiteLimits | None,
) -> None:
    cars, outlook, crowds, costs_ahead = scratch
    crowd = crowds[0]
    for b in range(len(days)):
        day = days[b]
        _line_up(day, places[b], cars, crowd, ranks[b])
        if site is not None:
            chargers, buses_kw = site
            _narrow_to_site(day, places[b], cars, crowd, chargers[b], buses_kw[b])
        _look_ahead(day, prices[b], outlook, crowd)
        _find_overloads(cars, crowd, outlook)
        costs_ahead[b] = _project(day, places[b], cars, crowd, outlook)
        for rank in range(crowd.count):
            car = cars[rank]
            ev = places[b, car.place]
            ranks[b, rank].margin = _hold_margin(ev, car, day, crowd)
            row = _car_row(ev, car, day, crowd, outlook[car.deadline], ranks[b, rank].margin)
            for k in range(len(row)):
                out[b, rank * ROW + k] = row[k]
        station = _station_row(day, crowd)
        for k in range(len(station)):
            out[b, len(cars) * ROW + k] = station[k]


@inline
def _line_up(day: Day, evs: Array, cars: Array, crowd: _Crowd, ranks: Array) -> None:
    """Sort the cars present by deadline, and then by need. The other places follow in their own order."""
    count = 0
    for place in range(day.n_evs):
        ev = evs[place]
        if is_present(ev, day):
            rank = count
            while rank and _goes_before(ev, evs[ranks[rank - 1].place]):
                ranks[rank].place = ranks[rank - 1].place
                rank -= 1
            ranks[rank].place = place
            count += 1
    rank = count
    for place in range(len(evs)):
        if place >= day.n_evs or not is_present(evs[place], day):
            ranks[rank].place = place
            rank += 1

    crowd.count = count
    crowd.bus = day.bus_kw * day.step_hours
    crowd.wanted = crowd.need = crowd.lendable = crowd.mean_delay = 0.0
    for rank in range(count):
        car = cars[rank]
        car.place = ranks[rank].place
        ev = evs[car.place]
        car.steps_left = ev.desired_departure_step - day.now
        car.deadline = max(car.steps_left, 0)
        car.charge = ev.max_charge_kw * day.step_hours
        car.discharge = ev.max_discharge_kw * day.step_hours
        car.need = formulas.grid_need(ev.desired_soc_kwh - ev.soc_kwh, ev.efficiency)
        car.stored = formulas.grid_stored(ev.soc_kwh, 0.0, ev.efficiency)
        car.room = formulas.grid_room(ev.capacity_kwh, ev.soc_kwh, ev.efficiency)
        if abs(car.need) < 1e-9 * (car.stored + car.room):  # the rounding of a wish that was met exactly
            car.need = 0.0
        car.queue = crowd.need
        crowd.need += max(car.need, 0.0)
        crowd.wanted += min(max(car.need, 0.0), car.charge)
        crowd.lendable += min(car.discharge, car.stored)
        crowd.mean_delay += ev.delay_weight / count


@borrowing
def _narrow_to_site(day: Day, evs: Array, cars: Array, crowd: _Crowd, chargers: Array, bus_kw: float) -> None:
    """Count only the power that the meter, the feeders and the taper allow, and the charge above the minimum."""
    crowd.bus = bus_kw * day.step_hours
    crowd.wanted = crowd.lendable = 0.0
    for rank in range(crowd.count):
        car = cars[rank]
        charger = chargers[car.place]
        car.charge = min(car.charge, charger.feeder_limit_kw * day.step_hours)
        if charger.taper_share < 1:
            car.charge = min(car.charge, charger.taper_share * car.room)
        car.discharge = min(car.discharge, charger.feeder_limit_kw * day.step_hours)
        car.stored = formulas.grid_stored(evs[car.place].soc_kwh, charger.min_soc_kwh, charger.drain)
        crowd.wanted += min(max(car.need, 0.0), car.charge)
        crowd.lendable += min(car.discharge, car.stored)


@inline
def is_present(ev: Place, day: Day) -> bool:
    """Whether a place's car is plugged in."""
    return bool(ev.departure_step == NOT_LEFT and ev.arrival_step <= day.now)


@inline
def _goes_before(ev: Place, other: Place) -> bool:
    if ev.desired_departure_step != other.desired_departure_step:
        return bool(ev.desired_departure_step < other.desired_departure_step)
    # A margin keeps rounding from deciding between equal cars.
    return bool(ev.desired_soc_kwh - ev.soc_kwh < other.desired_soc_kwh - other.soc_kwh - 1e-9 * ev.capacity_kwh)


@inline
def _look_ahead(day: Day, prices: Floats, outlook: Array, crowd: _Crowd) -> None:
    steps_left = day.n_steps - day.now
    crowd.price = lowest = highest = prices[TRUE, day.now] if steps_left else 0.0
    cheaper_steps = 0.0
    for steps in range(steps_left + 1):
        if steps > 1:
            price = prices[FORECAST, day.now + steps - 1]
            cheaper_steps += price < crowd.price
            lowest = min(lowest, price)
            highest = max(highest, price)
        outlook[steps].cheaper_steps = cheaper_steps
        outlook[steps].lowest = lowest
        outlook[steps].highest = highest


@inline
def _find_overloads(cars: Array, crowd: _Crowd, outlook: Array) -> None:
    """By each car's deadline: the energy that must have come through the bus, less what can."""
    earlier = -np.inf
    for rank in range(crowd.count):
        car = cars[rank]
        if rank and car.deadline == cars[rank - 1].deadline:
            car.due_overload = cars[rank - 1].due_overload
            car.forced_overload = cars[rank - 1].forced_overload
            car.net_overload = cars[rank - 1].net_overload
        else:
            _overloads_by(car, cars, crowd)
        car.earlier_overload = earlier
        earlier = max(earlier, car.forced_overload)
    later = cheap = -np.inf
    for rank in range(crowd.count - 1, -1, -1):
        car = cars[rank]
        dearer_steps = car.deadline - outlook[car.deadline].cheaper_steps
        later = max(later, car.forced_overload)
        cheap = max(cheap, car.forced_overload + dearer_steps * crowd.bus)
        car.later_overload = later
        car.cheap_overload = cheap


@inline
def _overloads_by(car: _Car, cars: Array, crowd: _Crowd) -> None:
    due = forced = net = -crowd.bus * car.deadline
    for rank in range(crowd.count):
        other = cars[rank]
        by_then = other.need - other.charge * max(other.deadline - car.deadline, 0)
        if other.deadline <= car.deadline:
            due += max(by_then, 0.0)
        forced += max(by_then, 0.0)
        net += max(by_then, -min(other.stored, other.discharge * car.deadline))
    car.due_overload = due
    car.forced_overload = forced
    car.net_overload = net


@inline
def _project(day: Day, evs: Array, cars: Array, crowd: _Crowd, outlook: Array) -> float:
    """What the cars present would still cost if they were served in order, each borrowing from those after it.

    It also writes each car's likely delay, and what one more kWh through the bus would be worth to it.
    """
    lacking = max(crowd.need - (day.n_steps - day.now) * crowd.bus, 0.0)
    lost_share = lacking / crowd.need if lacking else 0.0  # of each car's need, because the day is too short
    total = crowd.bus_worth = 0.0
    for rank in range(crowd.count):
        car = cars[rank]
        ev = evs[car.place]
        need = max(car.need, 0.0)
        lost = lost_share * need if car.charge > 0 else need
        missing, is_queueing = _serve_in_turn(ev, cars, rank, day, crowd, lost_share)
        late = max(-car.steps_left, 0)
        total += formulas.delay_cost(ev.delay_weight, late + car.likely_delay, day.step_hours)
        total -= formulas.delay_cost(ev.delay_weight, late, day.step_hours)
        total += formulas.shortfall_cost(ev.shortfall_weight, (lost + missing) * ev.efficiency)
        total += max(formulas.charging_cost(outlook[car.deadline].lowest, ev.wear_cost, need - lost - missing), 0.0)
        # The slope of the shortfall's cost, which at the best delay is that of the delay's too.
        slope = 2 * formulas.shortfall_cost(ev.shortfall_weight, ev.efficiency)
        car.bus_worth = slope * missing if is_queueing else 0.0
        if lacking:
            car.bus_worth += slope * lost * need / crowd.need
        crowd.bus_worth += car.bus_worth
    return total


@inline
def _serve_in_turn(ev: Place, cars: Array, rank: int, day: Day, crowd: _Crowd, lost_share: float) -> tuple[float, bool]:
    """Write a car's likely delay. Returns the energy that it would leave without, and whether the bus is why."""
    car = cars[rank]
    car.likely_delay = 0.0
    need = max(car.need, 0.0)
    possible = need - lost_share * need
    if possible <= 0 or car.charge <= 0:
        return 0.0, False
    steps_alone = possible / car.charge
    lent = _lent(cars, rank, crowd, max(car.deadline, steps_alone))
    through_bus = (1 - lost_share) * (car.queue + need) - lent
    is_queueing = through_bus > steps_alone * crowd.bus
    steps_over = (through_bus / crowd.bus if is_queueing else steps_alone) - car.deadline
    if steps_over <= 0:
        return 0.0, False
    rate = min(car.charge, crowd.bus) if is_queueing else car.charge
    most_delay = day.n_steps - day.now - car.deadline
    car.likely_delay = min(max(_best_delay(ev, car, day, steps_over, rate), 0.0), most_delay)
    return min((steps_over - car.likely_delay) * rate, possible), is_queueing


@inline
def _lent(cars: Array, rank: int, crowd: _Crowd, steps: float) -> float:
    """What the cars after this one can discharge in so many steps."""
    lent = 0.0
    for later in range(rank + 1, crowd.count):
        lent += min(cars[later].stored, cars[later].discharge * steps)
    return lent


@inline
def _best_delay(ev: Place, car: _Car, day: Day, steps_over: float, rate: float) -> float:
    """The further steps of delay at which one more costs what its charge saves. Both change linearly."""
    step_shortfall = formulas.shortfall_cost(ev.shortfall_weight, rate * ev.efficiency)
    first_delay = formulas.delay_cost(ev.delay_weight, 1, day.step_hours)
    both = step_shortfall + first_delay
    steps_over = min(steps_over, 1e300)  # At a power of almost nothing it overflows, and the shortfall's slope is 0.
    return float((step_shortfall * steps_over - first_delay * max(-car.steps_left, 0)) / both) if both else 0.0


@inline
def _hold_margin(ev: Place, car: _Car, day: Day, crowd: _Crowd) -> float:
    """The log of what one more step at full power would save, over what it would cost in delay and to the others."""
    reachable = crowd.bus + crowd.lendable - min(car.discharge, car.stored)
    energy = min(max(car.need, 0.0), car.charge, reachable)
    saving = formulas.shortfall_cost(ev.shortfall_weight, car.need * ev.efficiency)
    saving -= formulas.shortfall_cost(ev.shortfall_weight, (car.need - energy) * ev.efficiency)
    saving -= formulas.charging_cost(crowd.price, ev.wear_cost, energy)
    holding = formulas.holding_cost(ev.delay_weight, max(-car.steps_left, 0), day.step_hours)
    harm = max(crowd.bus_worth - car.bus_worth, 0.0) * energy
    if saving <= 0:
        return LOWEST_MARGIN
    return float(min(max(np.log(saving / (holding + harm)), LOWEST_MARGIN), HIGHEST_MARGIN))


@inline
def _car_row(ev: Place, car: _Car, day: Day, crowd: _Crowd, stay: _Outlook, margin: float) -> Any:
    dt = day.step_hours
    need = max(car.need, 0.0)
    late = max(-car.steps_left, 0)
    step_delay = formulas.holding_cost(ev.delay_weight, late, dt)
    step_shortfall = formulas.shortfall_cost(ev.shortfall_weight, car.charge * ev.efficiency)
    missing_steps = max(need - car.deadline * car.charge, 0.0) / car.charge if car.charge else 0.0
    kwh_cost = abs(crowd.price) + ev.wear_cost
    stored = squashed(car.stored, 2 * ev.max_discharge_kw) if car.discharge else 0.0
    earlier_overload = squashed(car.earlier_overload, day.bus_kw) if car.earlier_overload > -np.inf else -1.0
    return _CarRow(
        present=1.0,
        due=np.float64(car.steps_left <= 0),
        need_steps=squashed(car.need, car.charge),
        need_hours=squashed(car.need, 3 * ev.max_charge_kw),
        hours_to_departure=squashed(car.steps_left * dt, 3.0),
        laxity=squashed(car.steps_left * car.charge - need, ev.max_charge_kw),
        stored=stored,
        room=squashed(car.room, 2 * ev.max_charge_kw),
        hold_margin=margin / HIGHEST_MARGIN,
        own_delay=squashed(_best_delay(ev, car, day, missing_steps, car.charge) * dt, 1.0),
        likely_delay=squashed(car.likely_delay * dt, 1.0),
        bus_price=_balance(max(crowd.bus_worth - car.bus_worth, 0.0) * car.charge, step_delay),
        queue=squashed(car.queue, 3 * day.bus_kw),
        due_overload=squashed(car.due_overload, day.bus_kw),
        forced_overload=squashed(car.forced_overload, day.bus_kw),
        net_overload=squashed(car.net_overload, day.bus_kw),
        earlier_overload=earlier_overload,
        later_overload=squashed(car.later_overload, day.bus_kw),
        cheap_overload=squashed(car.cheap_overload, day.bus_kw),
        charge_to_bus=_balance(car.charge, crowd.bus),
        discharge_to_charge=_balance(car.discharge, car.charge),
        impatience=_balance(ev.delay_weight, crowd.mean_delay),
        delay_to_shortfall=_balance(step_delay, step_shortfall),
        energy_to_delay=_balance(kwh_cost * car.charge, step_delay),
        need_beyond_cheaper=squashed(need - stay.cheaper_steps * car.charge, ev.max_charge_kw),
        price_to_wear=squashed(crowd.price, ev.wear_cost),
        gain_from_buying=squashed(stay.highest - crowd.price - 2 * ev.wear_cost, kwh_cost),
        gain_from_selling=squashed(crowd.price - stay.lowest - 2 * ev.wear_cost, kwh_cost),
    )


@inline
def _station_row(day: Day, crowd: _Crowd) -> Any:
    steps_left = day.n_steps - day.now
    return _StationRow(
        hours_left=squashed(steps_left * day.step_hours, 4.0),
        cars=squashed(float(crowd.count), 5.0),
        demand=_balance(crowd.wanted, crowd.bus),
        final_overload=squashed(crowd.need - steps_left * crowd.bus, day.bus_kw),
    )


@borrowing
def squashed(value: float, unit: float) -> float:
    """x / (1 + |x|) for x = value / unit. A unit of zero gives the sign."""
    return value / (unit + abs(value)) if value else 0.0


@borrowing
def _balance(first: float, second: float) -> float:
    total = math.sqrt(first) + math.sqrt(second)
    return (math.sqrt(first) - math.sqrt(second)) / total if total else 0.0
