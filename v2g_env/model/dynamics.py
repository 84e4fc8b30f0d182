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

from v2g_env._support.arrays import Array, Floats, borrowing, kernel
from v2g_env._support.simd import prefetch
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
COPIES_AHEAD = 4
"""A kernel prefetches what it needs for the copy that is so far ahead."""
TRUE, FORECAST = range(2)
"""The two rows of a copy's prices."""
OUTCOMES = ("cost", "energy_cost", "wear_cost", "delay_cost", "shortfall_cost", "projection_kw")
COST, ENERGY, WEAR, DELAY, SHORTFALL, PROJECTION = range(len(OUTCOMES))
# A staying car's wish in one step, in kW: as asked, as clipped to its charger, and the range that its battery allows.
_WISH = np.dtype([("place", np.uint64)] + [(name, np.float64) for name in ("asked", "request", "low", "high")])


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
    """Put the given copies at the start of the days that were loaded into them, and empty their other places."""
    shortfall_weight = log_shortfall_weight = np.nan
    for b in rows:
        day = days[b]
        day.now = 0
        for n in range(places.shape[1]):
            car = places[b, n]
            if n >= day.n_evs:
                car.arrival_step = NEVER
            car.departure_step = NOT_LEFT
            car.soc_kwh = car.initial_soc_kwh
            car.log_delay_weight = np.log1p(car.delay_weight)
            if car.shortfall_weight != shortfall_weight:  # Most cars share theirs, and a logarithm is slow.
                shortfall_weight = car.shortfall_weight
                log_shortfall_weight = np.log1p(shortfall_weight)
            car.log_shortfall_weight = log_shortfall_weight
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
    if not _finite(actions.ravel()):  # One long loop is vectorised, and nearly always enough.
        for b in range(len(days)):
            if days[b].now < days[b].n_steps and not _finite(actions[b]):
                return -1 - b
    wishes = np.empty(places.shape[1], _WISH)
    return _advance_all(days, places, prices, powers, actions, early, wishes, out)


@borrowing
def _advance_all(
    days: Array, places: Array, prices: Floats, powers: Floats, actions: Array, early: bool, wishes: Array, out: Floats
) -> int:
    ended = 0
    for b in range(len(days)):
        ahead = b + COPIES_AHEAD
        if ahead < len(days) and days[ahead].now < days[ahead].n_steps:
            _prefetch_step(days[ahead].now, prices, powers, ahead)
        day = days[b]
        if day.now == day.n_steps:
            for k in range(out.shape[0]):
                out[k, b] = 0.0
            continue
        cars = places[b]
        now = np.uint64(day.now)  # An unsigned index spares the check for a negative one.
        powers_now = powers[now, b]
        staying, load, delay, shortfall = _take_requests(day, cars, powers_now, actions[b], early, wishes)
        shift = 0.0
        if abs(load) > day.bus_kw:
            shift = _shift_to_fit(wishes, staying, day.bus_kw if load > 0 else -day.bus_kw, load)
        energy, wear, moved = _transfer(day, cars, powers_now, prices[b, TRUE, now], shift, wishes, staying)
        day.now += 1
        if day.now == day.n_steps:
            ended += 1
            for n in range(day.n_evs):
                if cars[n].departure_step == NOT_LEFT:
                    shortfall += _leave(cars[n], day.now)
        out[COST, b] = energy + wear + delay + shortfall
        out[ENERGY, b] = energy
        out[WEAR, b] = wear
        out[DELAY, b] = delay
        out[SHORTFALL, b] = shortfall
        out[PROJECTION, b] = moved
    return ended


@borrowing
def _prefetch_step(now: int, prices: Floats, powers: Floats, b: int) -> None:
    """Copies that are at different steps use places in these arrays that the processor does not foresee."""
    prefetch(prices[b, TRUE], now)
    powers_now = powers[np.uint64(now), b]
    prefetch(powers_now, 0)
    prefetch(powers_now, len(powers_now) - 1)


@borrowing
def _finite(values: Array) -> bool:
    finite = True
    for k in range(len(values)):
        finite &= abs(values[k]) < np.inf
    return finite


@borrowing
def _leave(car: Any, step: int) -> float:
    car.departure_step = step
    cost: float = car.shortfall_weight * max(0.0, car.desired_soc_kwh - car.soc_kwh) ** 2
    car.driver_cost += cost
    return cost


@borrowing
def _take_requests(
    day: Any, cars: Array, powers: Floats, action: Array, early: bool, wishes: Array
) -> tuple[int, float, float, float]:
    """Settle who leaves, and list the wishes of those who stay. Returns their number, load, delay and shortfall cost.

    Every car starts the step with no power and no cost, so the later passes need only the list.
    """
    dt = day.step_hours
    now = day.now
    staying = 0
    load = delay = shortfall = 0.0
    for n in range(day.n_evs):
        car = cars[n]
        car.driver_cost = car.energy_cost = powers[n] = 0.0
        if car.departure_step != NOT_LEFT or now < car.arrival_step:
            continue
        late = now - car.desired_departure_step
        hold = action[np.uint64(len(cars) + n)]
        may_leave = late >= 0 or early  # Seldom true, so the hold's sign is seldom there to be mispredicted.
        if may_leave and (hold < 0 or (hold == 0 and late >= 0)):
            car.driver_cost = car.delay_weight * (min(late, 0) * dt) ** 2  # A late car has paid step by step.
            delay += car.driver_cost
            shortfall += _leave(car, now)
            continue
        if late >= 0:
            car.driver_cost = car.delay_weight * dt * dt * (2 * late + 1)
            delay += car.driver_cost
        share = min(max(np.float64(action[n]), -1e9), 1e9)  # so that the distance moved cannot overflow
        kw_per_kwh = 1.0 / (car.efficiency * dt)
        asked = max(share, 0.0) * car.max_charge_kw + min(share, 0.0) * car.max_discharge_kw
        request = min(max(asked, -car.max_discharge_kw), car.max_charge_kw)
        low = -min(car.max_discharge_kw, car.soc_kwh * kw_per_kwh)
        high = min(car.max_charge_kw, (car.capacity_kwh - car.soc_kwh) * kw_per_kwh)
        load += min(max(request, low), high)
        wish = wishes[np.uint64(staying)]
        wish.place = n
        wish.asked = asked
        wish.request = request
        wish.low = low
        wish.high = high
        staying += 1
    return staying, load, delay, shortfall


@borrowing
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


@borrowing
def _transfer(
    day: Any, cars: Array, powers: Floats, price: float, shift: float, wishes: Array, count: int
) -> tuple[float, float, float]:
    """Move the energy. Returns energy cost, wear cost, and the distance from the requests in kW."""
    dt = day.step_hours
    energy = wear = squares = 0.0
    for k in range(count):
        wish = wishes[k]
        place = wish.place
        car = cars[place]
        power = min(max(wish.request - shift, wish.low), wish.high)
        kwh = power * dt
        energy_cost = price * kwh
        wear_cost = car.wear_cost * abs(kwh)
        squares += (power - wish.asked) ** 2
        energy += energy_cost
        wear += wear_cost
        car.soc_kwh = min(max(car.soc_kwh + car.efficiency * kwh, 0.0), car.capacity_kwh)
        car.energy_cost = energy_cost
        car.driver_cost += wear_cost
        powers[place] = power
    return energy, wear, np.sqrt(squares)
