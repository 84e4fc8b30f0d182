"""The cars present as a queue for a bus that is too small: who will be late, and what each should go without.

The cars are served in the order of the rows, and borrow from those behind them. A kWh through the bus delays every late
car behind it, which gives it a price. A car goes without the energy whose shortfall costs less than that:

    forgone = price / (2 shortfall_weight),   price = sum of 2 delay_weight lateness / bus over the late cars

A higher price shortens the queue, so Newton's method finds the one at which both hold. If the day ends before the
queue does, the price rises until the rest fits.
"""

import numpy as np

from v2g_env._support.arrays import Array, borrowing
from v2g_env.dispatch.bids import HIGHEST_MARGIN, LOWEST_MARGIN
from v2g_env.dispatch.pace.records import Car, Crowd
from v2g_env.model import formulas
from v2g_env.model.records import Day, Place

_NEWTON_STEPS = 4


@borrowing
def plan_queue(day: Day, evs: Array, cars: Array, crowd: Crowd) -> float:
    """Write each car's `forgone`, `likely_delay` and `bus_price`, and the crowd's `borrowed`.

    Returns what delays and shortfalls will cost.
    """
    steps_in_day = day.n_steps - day.now
    stored_behind = discharge_behind = 0.0
    for rank in range(len(cars) - 1, -1, -1):
        car = cars[rank]
        _weigh(car, evs[np.uint64(car.place)], day, steps_in_day)
        car.stored_behind = stored_behind
        car.discharge_behind = discharge_behind
        stored_behind += car.stored * (car.discharge > 0)
        discharge_behind += min(car.discharge, car.stored)
    price = queued = delays_price = 0.0
    for _ in range(_NEWTON_STEPS):
        queued, delays_price, better_price = _serve(cars, crowd.bus, steps_in_day, price)
        if better_price <= price * 1.01:
            break
        price = better_price

    price_behind = max(price - delays_price, 0.0)
    total = charge_behind = reach_behind = last_finish = latest = 0.0
    for rank in range(len(cars) - 1, -1, -1):
        car = cars[rank]
        car.bus_price = price_behind
        if car.need > 0 and charge_behind < crowd.bus:
            # The cars behind it cannot fill the bus, so it charges beside them and ends later, but not later than they.
            beside = min((queued - reach_behind) / (crowd.bus - charge_behind), car.steps_left + latest, last_finish)
            share = min((crowd.bus - charge_behind) / car.charge, 1.0) if car.charge else 0.0
            car.finish += share * max(beside - car.finish, 0.0)
            charge_behind += car.charge
            reach_behind += car.charge * max(car.finish, car.deadline)
        price_behind += car.delay_price
        car.forgone = _forgone(car, price_behind)
        last_finish = max(last_finish, car.finish)
        latest = max(latest, car.finish - car.steps_left)
        car.likely_delay = max(car.finish - car.deadline, 0.0)
        late = max(-car.steps_left, 0)
        total += car.delay_weight * ((late + car.likely_delay) ** 2 - late**2) + car.shortfall_weight * car.forgone**2
    crowd.borrowed = _borrowed(cars, crowd)
    return total


@borrowing
def _borrowed(cars: Array, crowd: Crowd) -> float:
    """The most by which the plan runs ahead of the bus at any car's end, or at least what the cars can lend now."""
    borrowed = checked_end = 0.0
    for last in cars:
        end = max(last.finish, last.deadline)
        if end == checked_end or borrowed >= crowd.lendable:
            continue
        checked_end = end
        needed = 0.0
        for car in cars:
            later_steps = max(max(car.finish, car.deadline) - end, 0.0)
            needed += max(car.need - car.forgone - later_steps * car.charge, 0.0)
        borrowed = max(borrowed, needed - crowd.bus * end)
    return borrowed


@borrowing
def _weigh(car: Car, ev: Place, day: Day, steps_in_day: int) -> None:
    """Write the car's weights, and what it would go without if it had the bus to itself."""
    car.delay_weight = formulas.delay_cost(ev.delay_weight, 1, day.step_hours)
    car.shortfall_weight = formulas.grid_shortfall_weight(ev.shortfall_weight, ev.efficiency)
    car.steps_a_kwh = car.effort / car.need if car.effort else 0.0
    car.forgone_alone = max(car.need, 0.0)
    if car.effort:
        rate = car.need / car.effort
        step_shortfall = car.shortfall_weight * rate**2
        share = car.delay_weight / (car.delay_weight + step_shortfall) if car.delay_weight else 0.0
        lacking_steps = max(share * (car.effort - car.steps_left), car.effort - steps_in_day, 0.0)
        car.forgone_alone = min(lacking_steps * rate, car.need)


@borrowing
def _forgone(car: Car, price: float) -> float:
    need = max(car.need, 0.0)
    if price >= 2 * car.shortfall_weight * need:
        return need if price else car.forgone_alone
    return max(price / (2 * car.shortfall_weight), car.forgone_alone)


@borrowing
def _serve(cars: Array, bus: float, steps_in_day: int, price: float) -> tuple[float, float, float]:
    """Write each car's `finish` and `delay_price` at this price.

    Returns the energy that is queued, the sum of the delays' prices, and Newton's next price.
    """
    queued = yielding = delays_price = slope = 0.0
    for car in cars:
        forgone = _forgone(car, price)
        served = max(car.need, 0.0) - forgone
        queued += served
        if served > 0 and car.shortfall_weight > 0:
            yielding += 0.5 / car.shortfall_weight  # how fast the queue shrinks as the price rises
        alone = served * car.steps_a_kwh
        in_turn = max(queued / (bus + car.discharge_behind), (queued - car.stored_behind) / bus) * (served > 0)
        car.finish = min(max(alone, in_turn), steps_in_day)
        car.delay_price = 0.0
        if in_turn > max(alone, car.deadline):
            car.delay_price = 2 * car.delay_weight * (car.finish - car.steps_left) / bus
            delays_price += car.delay_price
            slope += 2 * car.delay_weight * yielding / bus**2
    for_the_delays = (delays_price - price) / (1 + slope)
    for_the_day = (queued - bus * steps_in_day) / yielding if yielding else 0.0
    return queued, delays_price, price + max(for_the_delays, for_the_day)


@borrowing
def hold_margin(ev: Place, car: Car, day: Day, crowd: Crowd, most: float) -> float:
    """The log of what one more step would save a due car, over what it would cost in delay and to those behind it."""
    reachable = most + crowd.lendable - min(car.discharge, car.stored)
    energy = max(min(car.need, car.charge, reachable), 0.0)
    saving = formulas.shortfall_cost(ev.shortfall_weight, car.need * ev.efficiency)
    saving -= formulas.shortfall_cost(ev.shortfall_weight, (car.need - energy) * ev.efficiency)
    saving -= formulas.charging_cost(crowd.price, ev.wear_cost, energy)
    if saving <= 0:
        return LOWEST_MARGIN
    holding = formulas.holding_cost(ev.delay_weight, -car.steps_left, day.step_hours)
    return float(min(max(np.log(saving / (holding + car.bus_price * energy)), LOWEST_MARGIN), HIGHEST_MARGIN))
