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
from v2g_env.model.scenario import EV_DTYPE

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
OUTCOMES = ("cost", "energy_cost", "wear_cost", "delay_cost", "shortfall_cost", "projection_kw")
COST, ENERGY, WEAR, DELAY, SHORTFALL, PROJECTION = range(len(OUTCOMES))
_REQUEST, _LOW, _HIGH, _ASKED = range(4)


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
    work = np.empty((places.shape[1], 4))
    ended = 0
    for b in range(len(days)):
        day = days[b]
        if day.now == day.n_steps:
            for k in range(out.shape[0]):
                out[k, b] = 0.0
            continue
        load, delay, shortfall = _take_requests(day, places, actions, b, early, work)
        shift = 0.0
        if abs(load) > day.bus_kw:
            shift = _shift_to_fit(work, day.n_evs, day.bus_kw if load > 0 else -day.bus_kw, load)
        energy, wear, moved = _transfer(day, places, powers, b, prices[b, 0, day.now], shift, work)
        day.now += 1
        if day.now == day.n_steps:
            ended += 1
            for n in range(day.n_evs):
                if places[b, n].departure_step == NOT_LEFT:
                    shortfall += _leave(places[b, n], day.now)
        out[COST, b] = energy + wear + delay + shortfall
        out[ENERGY, b], out[WEAR, b], out[DELAY, b], out[SHORTFALL, b] = energy, wear, delay, shortfall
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
    day: Any, places: Array, actions: Array, b: int, early: bool, work: Floats
) -> tuple[float, float, float]:
    """Settle who leaves, and write each car's request and limits. Returns load, delay and shortfall cost."""
    t, dt = day.now, day.step_hours
    load = delay = shortfall = 0.0
    for n in range(day.n_evs):
        car = places[b, n]
        car.driver_cost = 0.0
        work[n, _REQUEST] = work[n, _LOW] = work[n, _HIGH] = work[n, _ASKED] = 0.0
        if car.departure_step != NOT_LEFT or t < car.arrival_step:
            continue
        late, hold = t - car.desired_departure_step, actions[b, places.shape[1] + n]
        if (late >= 0 and hold <= 0) or (early and hold < 0):
            car.driver_cost = car.delay_weight * (min(late, 0) * dt) ** 2
            delay += car.driver_cost
            shortfall += _leave(car, t)
            continue
        if late >= 0:
            car.driver_cost = car.delay_weight * dt * dt * (2 * late + 1)
            delay += car.driver_cost
        share = min(max(np.float64(actions[b, n]), -1e9), 1e9)
        asked = max(share, 0.0) * car.max_charge_kw + min(share, 0.0) * car.max_discharge_kw
        request = min(max(asked, -car.max_discharge_kw), car.max_charge_kw)
        kw_per_kwh = 1.0 / (car.efficiency * dt)
        low = -min(car.max_discharge_kw, car.soc_kwh * kw_per_kwh)
        high = min(car.max_charge_kw, (car.capacity_kwh - car.soc_kwh) * kw_per_kwh)
        work[n, _REQUEST], work[n, _LOW], work[n, _HIGH], work[n, _ASKED] = request, low, high, asked
        load += min(max(request, low), high)
    return load, delay, shortfall


@inline
def _shift_to_fit(work: Floats, count: int, target: float, load: float) -> float:
    """The shift at which the load, which is piecewise linear and falling in it, equals `target`.

    Newton's method lands exactly once it is on the right piece, and a bracket keeps it from cycling.
    """
    below = above = shift = 0.0
    for n in range(count):
        below = min(below, work[n, _REQUEST] - work[n, _HIGH])
        above = max(above, work[n, _REQUEST] - work[n, _LOW])
    close = 1e-14 * abs(load)
    for _ in range(200):
        excess, free = -target, 0
        for n in range(count):
            power = work[n, _REQUEST] - shift
            free += (work[n, _LOW] < power) & (power <= work[n, _HIGH])
            excess += min(max(power, work[n, _LOW]), work[n, _HIGH])
        if abs(excess) <= close:
            break
        below, above = (shift, above) if excess > 0 else (below, shift)
        guess = shift + excess / free if free else above
        guess = guess if below < guess < above else 0.5 * (below + above)
        if guess == shift:
            break
        shift = guess
    return shift


@inline
def _transfer(
    day: Any, places: Array, powers: Floats, b: int, price: float, shift: float, work: Floats
) -> tuple[float, float, float]:
    """Move the energy. Returns energy cost, wear cost, and the distance from the requests in kW."""
    energy = wear = squares = 0.0
    for n in range(day.n_evs):
        car = places[b, n]
        power = min(max(work[n, _REQUEST] - shift, work[n, _LOW]), work[n, _HIGH])
        powers[day.now, b, n] = power
        kwh = power * day.step_hours
        car.soc_kwh = min(max(car.soc_kwh + car.efficiency * kwh, 0.0), car.capacity_kwh)
        car.energy_cost = price * kwh
        car.driver_cost += car.wear_cost * abs(kwh)
        energy += price * kwh
        wear += car.wear_cost * abs(kwh)
        squares += (power - work[n, _ASKED]) ** 2
    return energy, wear, np.sqrt(squares)
