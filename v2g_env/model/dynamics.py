"""The station's physics and costs: one batched kernel that every environment calls.

In step t, a car that stays gets the power u nearest to its request r:

    minimise  sum (u - r)^2   subject to   low <= u <= high,  |sum u| <= bus
    so        u = clip(r - shift, low, high), with one shift for all cars

`low` and `high` hold the car's power limits and keep its charge within 0..capacity. Then

    soc  += efficiency u dt
    cost  = price u dt + wear |u| dt + delay_weight dt^2 (2 (t - desired) + 1) from the desired step on

and a car that leaves adds shortfall_weight max(0, desired_soc - soc)^2.
"""

from typing import Any

import numpy as np

from v2g_env._support.arrays import Array, Floats, inline, kernel
from v2g_env.model.scenario import EV_DTYPE, clock_hours

NOT_LEFT = -1
NEVER = 2**30
"""The arrival step of an empty place."""

# A place: its car, the car's state, and what the last step did to it.
PLACE = np.dtype(
    EV_DTYPE.descr
    + [("departure_step", np.int64)]
    + [(name, np.float64) for name in ("soc_kwh", "log_delay_weight", "log_shortfall_weight")]
    + [(name, np.float64) for name in ("driver_cost", "energy_cost")]
)
DAY = np.dtype(
    [(name, np.int64) for name in ("now", "n_steps", "n_evs")]
    + [(name, np.float64) for name in ("step_hours", "bus_kw", "start_hour")]
)
TRUE, FORECAST = range(2)
"""The two rows of a copy's prices."""
OUTCOMES = ("cost", "energy_cost", "wear_cost", "delay_cost", "shortfall_cost", "projection_kw")
COST, ENERGY, WEAR, DELAY, SHORTFALL, PROJECTION = range(len(OUTCOMES))
# A car's wish in one step, in kW: as asked, as clipped to its charger, and the range that its battery allows.
_WISH = np.dtype([(name, np.float64) for name in ("asked", "request", "low", "high")])


def day_record(*, n_steps: int, n_evs: int, step_minutes: float, bus_kw: float, start: str) -> Array:
    """One `DAY`, from the fields that a scenario has."""
    record = np.zeros((), DAY)
    record["n_steps"] = n_steps
    record["n_evs"] = n_evs
    record["step_hours"] = step_minutes / 60
    record["bus_kw"] = bus_kw
    record["start_hour"] = clock_hours("start", start)
    return record


@kernel
def begin(days: Array, places: Array, rows: Array) -> None:
    """Put the given copies at the start of the days that were loaded into them."""
    for b in rows:
        days[b].now = 0
        for n in range(places.shape[1]):
            car = places[b, n]
            car.departure_step = NOT_LEFT
            car.soc_kwh = car.initial_soc_kwh
            car.log_delay_weight = np.log1p(car.delay_weight)
            car.log_shortfall_weight = np.log1p(car.shortfall_weight)
            car.driver_cost = car.energy_cost = 0.0


@kernel
def advance(
    days: Array, places: Array, prices: Floats, powers: Floats, actions: Array, early: bool, out: Floats
) -> int:
    """Step every copy whose day has not ended, and return how many ended now.

    Shapes: days (copies,), places (copies, N), prices (copies, 2, T), powers (T, copies, N),
    actions (copies, 2N), out (outcomes, copies). If copy b has a non-finite action, nothing changes and the
    result is -1 - b.
    """
    for b in range(len(days)):
        if days[b].now < days[b].n_steps and not _finite(actions, b):
            return -1 - b
    wishes = np.empty(places.shape[1], _WISH)
    ended = 0
    for b in range(len(days)):
        day = days[b]
        if day.now == day.n_steps:
            for k in range(out.shape[0]):
                out[k, b] = 0.0
            continue
        load, delay, shortfall = _take_requests(day, places, actions, b, early, wishes)
        shift = 0.0
        if abs(load) > day.bus_kw:
            shift = _shift_to_fit(wishes, day.n_evs, day.bus_kw if load > 0 else -day.bus_kw, load)
        energy, wear, moved = _transfer(day, places, powers, b, prices[b, TRUE, day.now], shift, wishes)
        day.now += 1
        if day.now == day.n_steps:
            ended += 1
            for n in range(day.n_evs):
                if places[b, n].departure_step == NOT_LEFT:
                    shortfall += _leave(places[b, n], day.now)
        out[COST, b] = energy + wear + delay + shortfall
        out[ENERGY, b] = energy
        out[WEAR, b] = wear
        out[DELAY, b] = delay
        out[SHORTFALL, b] = shortfall
        out[PROJECTION, b] = moved
    return ended


@inline
def _finite(actions: Array, b: int) -> bool:
    finite = True
    for k in range(actions.shape[1]):
        finite &= abs(actions[b, k]) < np.inf
    return finite


@inline
def _leave(car: Any, step: int) -> float:
    car.departure_step = step
    cost: float = car.shortfall_weight * max(0.0, car.desired_soc_kwh - car.soc_kwh) ** 2
    car.driver_cost += cost
    return cost


@inline
def _take_requests(
    day: Any, places: Array, actions: Array, b: int, early: bool, wishes: Array
) -> tuple[float, float, float]:
    """Settle who leaves, and write each car's wish. Returns load, delay and shortfall cost."""
    dt = day.step_hours
    now = day.now
    load = delay = shortfall = 0.0
    for n in range(day.n_evs):
        car = places[b, n]
        wish = wishes[n]
        car.driver_cost = 0.0
        wish.asked = wish.request = wish.low = wish.high = 0.0
        if car.departure_step != NOT_LEFT or now < car.arrival_step:
            continue
        late = now - car.desired_departure_step
        hold = actions[b, places.shape[1] + n]
        if (late >= 0 and hold <= 0) or (early and hold < 0):
            car.driver_cost = car.delay_weight * (min(late, 0) * dt) ** 2  # A late car has paid step by step.
            delay += car.driver_cost
            shortfall += _leave(car, now)
            continue
        if late >= 0:
            car.driver_cost = car.delay_weight * dt * dt * (2 * late + 1)
            delay += car.driver_cost
        share = min(max(np.float64(actions[b, n]), -1e9), 1e9)  # so that the distance moved cannot overflow
        kw_per_kwh = 1.0 / (car.efficiency * dt)
        wish.asked = max(share, 0.0) * car.max_charge_kw + min(share, 0.0) * car.max_discharge_kw
        wish.request = min(max(wish.asked, -car.max_discharge_kw), car.max_charge_kw)
        wish.low = -min(car.max_discharge_kw, car.soc_kwh * kw_per_kwh)
        wish.high = min(car.max_charge_kw, (car.capacity_kwh - car.soc_kwh) * kw_per_kwh)
        load += min(max(wish.request, wish.low), wish.high)
    return load, delay, shortfall


@inline
def _shift_to_fit(wishes: Array, count: int, target: float, load: float) -> float:
    """The shift at which the load, which is piecewise linear and falling in it, equals `target`.

    Newton's method lands exactly once it is on the right piece, and a bracket keeps it from cycling.
    """
    below = above = shift = 0.0
    for n in range(count):
        below = min(below, wishes[n].request - wishes[n].high)
        above = max(above, wishes[n].request - wishes[n].low)
    close = 1e-14 * abs(load)
    for _ in range(200):
        excess = -target
        free = 0  # the cars that are at neither limit, which is the load's slope
        for n in range(count):
            wish = wishes[n]
            power = wish.request - shift
            free += (wish.low < power) & (power <= wish.high)
            excess += min(max(power, wish.low), wish.high)
        if abs(excess) <= close:
            break
        if excess > 0:
            below = shift
        else:
            above = shift
        guess = shift + excess / free if free else above
        if not below < guess < above:
            guess = 0.5 * (below + above)
        if guess == shift:
            break
        shift = guess
    return shift


@inline
def _transfer(
    day: Any, places: Array, powers: Floats, b: int, price: float, shift: float, wishes: Array
) -> tuple[float, float, float]:
    """Move the energy. Returns energy cost, wear cost, and the distance from the requests in kW."""
    energy = wear = squares = 0.0
    for n in range(day.n_evs):
        car = places[b, n]
        wish = wishes[n]
        power = min(max(wish.request - shift, wish.low), wish.high)
        powers[day.now, b, n] = power
        kwh = power * day.step_hours
        car.soc_kwh = min(max(car.soc_kwh + car.efficiency * kwh, 0.0), car.capacity_kwh)
        car.energy_cost = price * kwh
        car.driver_cost += car.wear_cost * abs(kwh)
        energy += price * kwh
        wear += car.wear_cost * abs(kwh)
        squares += (power - wish.asked) ** 2
    return energy, wear, np.sqrt(squares)
