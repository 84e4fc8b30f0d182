"""One car's ADMM subproblem, solved exactly for every departure at once.

A step costs  h(x) = price x + wear |x| + penalty/2 max(0, |x + others| - threshold)^2,  which is convex. Its slope,
and that of the least cost V(y) of having received y so far, are rising polylines. Adding a step adds the
amounts of the two polylines at equal slopes; the battery's limits then cut both ends.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import Car, delay_cost
from v2g_env._support.arrays import Array, Floats, Ints, borrowing, inline, kernel, linked

_AMOUNT, _SLOPE, _SHARE = range(3)  # columns of a polyline; _SHARE is the newest step's part of the amount
CARS_A_CALL = 200  # The clock is read between calls.
_CORNERS = 12  # a step's polyline has at most so many points


class Terms(NamedTuple):
    """The price and penalty terms that an ADMM round puts on the bus."""

    price: Floats  # (T,)
    threshold: Floats  # (T,): the load from which the penalty applies
    penalty: float
    small_cost: float  # beside which rounding is measured


class _Polylines(NamedTuple):
    """Working space, which the cars use one after another."""

    step: Floats  # (points, 2): the slope of h in the newest step
    curve: Floats  # (points, 2): the slope of V so far
    history: Floats  # (T, points, 3): the slope of V after each step, uncut, which is enough to walk back
    sizes: Ints  # (T,): how many points each of those has


@kernel
@linked(Path(__file__).parents[1])
def reply_in_turn(cars: Array, windows: Ints, terms: Terms, energy: Floats, departures: Ints, first: int) -> None:
    """Replace the plans of `CARS_A_CALL` cars from `first` on, in turn, by their best replies to the others."""
    n_steps = len(terms.price)
    most_points = _CORNERS * (n_steps + 1)
    lines = _Polylines(
        step=np.empty((_CORNERS, 2)),
        curve=np.empty((most_points, 2)),
        history=np.empty((n_steps, most_points, 3)),
        sizes=np.zeros(n_steps, np.int64),
    )
    load = energy.sum(axis=0)
    for n in range(first, min(first + CARS_A_CALL, len(cars))):
        load -= energy[n]
        departures[n], y = _best_departure(cars[n], windows[n], terms, load, lines)
        energy[n] = 0.0
        for t in range(departures[n] - 1, cars[n].first - 1, -1):
            energy[n, t] = _share_at(lines.history, t, lines.sizes[t], y)
            y -= energy[n, t]
        load += energy[n]


@borrowing
def _best_departure(car: Car, window: Ints, terms: Terms, others: Floats, lines: _Polylines) -> tuple[int, float]:
    """Add step after step to V, and return the cheapest departure with the y that the car then has."""
    price, threshold, penalty, small_cost = terms
    step, curve, history, sizes = lines
    earliest = window[0]
    latest = window[1]
    curve[0, _AMOUNT] = curve[0, _SLOPE] = 0.0
    size = 1
    value = 0.0  # V at the curve's left end, less that of idling
    best_cost = np.inf
    best_departure = earliest
    best_y = 0.0
    for t in range(car.first, latest + 1):
        if t >= earliest:
            cost, y = _finish(car, curve, size, value)
            cost += delay_cost(car, t)
            if cost < best_cost - 1e-12 * (small_cost + abs(cost)):  # Rounding alone must not keep a car longer.
                best_cost = cost
                best_departure = t
                best_y = y
        if t < latest:
            points = _step_slopes(car, price[t], others[t], threshold[t], penalty, step)
            # At the left end, the car discharges in full.
            value += (car.wear - price[t]) * car.discharge
            value += penalty / 2 * max(0.0, abs(others[t] - car.discharge) - threshold[t]) ** 2
            value -= penalty / 2 * max(0.0, abs(others[t]) - threshold[t]) ** 2
            sizes[t] = _add(curve, size, step, points, history, t)
            size, value = _cut_to_battery(car, history, t, sizes[t], curve, value)
    return best_departure, best_y


@inline
def _step_slopes(car: Car, price: float, others: float, threshold: float, penalty: float, step: Floats) -> int:
    """Write the slope of h as a polyline, piece by piece between its kinks."""
    edge = max(threshold, 0.0)
    points = 0
    x = -car.discharge
    while x < car.charge:
        end = car.charge
        for kink in (0.0, -others - edge, -others + edge):
            if x < kink < end:
                end = kink
        middle = (x + end) / 2
        side = np.sign(middle + others) if abs(middle + others) > edge else 0.0
        for at in (x, end):
            slope = price + np.sign(middle) * car.wear + penalty * side * (side * (at + others) - threshold)
            step[points, _AMOUNT] = at
            step[points, _SLOPE] = max(slope, step[points - 1, _SLOPE]) if points else slope
            points += 1
        x = end
    if points == 0:
        step[0, _AMOUNT] = step[0, _SLOPE] = 0.0
    return max(points, 1)


@inline
def _amount_at(line: Floats, size: int, upcoming: int, slope: float) -> float:
    """The amount at a slope that lies just before point `upcoming`."""
    if upcoming == 0 or upcoming == size:
        return float(line[max(upcoming - 1, 0), _AMOUNT])
    rise = line[upcoming, _SLOPE] - line[upcoming - 1, _SLOPE]
    part = (slope - line[upcoming - 1, _SLOPE]) / rise if rise > 0 else 0.0
    return float(line[upcoming - 1, _AMOUNT] + part * (line[upcoming, _AMOUNT] - line[upcoming - 1, _AMOUNT]))


@inline
def _add(curve: Floats, size: int, step: Floats, points: int, history: Floats, t: int) -> int:
    """Merge two polylines by slope into ``history[t]``."""
    i = 0  # the curve's next point
    j = 0  # the step's next point
    for k in range(size + points):
        # On a tie the step first undoes its discharge, and charges only after the earlier steps have.
        if j == points or (
            i < size
            and (curve[i, _SLOPE] < step[j, _SLOPE] or (curve[i, _SLOPE] == step[j, _SLOPE] and step[j, _AMOUNT] > 0))
        ):
            slope = curve[i, _SLOPE]
            before = curve[i, _AMOUNT]
            share = _amount_at(step, points, j, slope)
            i += 1
        else:
            slope = step[j, _SLOPE]
            before = _amount_at(curve, size, i, slope)
            share = step[j, _AMOUNT]
            j += 1
        history[t, k, _AMOUNT] = before + share
        history[t, k, _SLOPE] = slope
        history[t, k, _SHARE] = share
    return size + points


@inline
def _cut_to_battery(car: Car, history: Floats, t: int, size: int, curve: Floats, value: float) -> tuple[int, float]:
    """Copy the part of ``history[t]`` within the battery's limits to `curve`, without repeated points.

    Returns the curve's size, and V at its new left end.
    """
    kept = 0
    for k in range(size - 1):
        left = history[t, k, _AMOUNT]
        right = history[t, k + 1, _AMOUNT]
        if right <= left:
            continue
        slope = history[t, k, _SLOPE]
        bend = (history[t, k + 1, _SLOPE] - slope) / (right - left)
        below = min(right, car.floor) - left
        if below > 0:
            value += below * (slope + bend * below / 2)
        start = max(left, car.floor)
        stop = min(right, car.ceiling)
        if stop > start:
            for y in (start, stop):
                at_y = history[t, k + 1, _SLOPE] if y == right else slope + bend * (y - left)
                if kept == 0 or y != curve[kept - 1, _AMOUNT] or at_y != curve[kept - 1, _SLOPE]:
                    curve[kept, _AMOUNT] = y
                    curve[kept, _SLOPE] = at_y
                    kept += 1
    if kept == 0:
        curve[0, _AMOUNT] = curve[0, _SLOPE] = 0.0
    return max(kept, 1), value


@inline
def _finish(car: Car, curve: Floats, size: int, value: float) -> tuple[float, float]:
    """The least V(y) + shortfall max(0, need - y)^2, and its y."""
    y = curve[0, _AMOUNT]
    for k in range(size - 1):
        width = curve[k + 1, _AMOUNT] - y
        slope = curve[k, _SLOPE]
        if width <= 0:
            continue
        bend = (curve[k + 1, _SLOPE] - slope) / width
        # The descent goes on while the slope is below either 0 or the shortfall's marginal cost.
        take = 0.0
        for weight in (0.0, 2 * car.shortfall):
            gain = weight * (car.need - y) - slope
            if gain > 0:
                take = max(take, min(width, gain / (bend + weight)))
        value += take * (slope + bend * take / 2)
        if take < width:
            y += take
            break
        y = curve[k + 1, _AMOUNT]
    return value + car.shortfall * max(0.0, car.need - y) ** 2, y


@inline
def _share_at(history: Floats, t: int, size: int, y: float) -> float:
    """Step t's part of the amount y."""
    k = 1
    while k < size - 1 and history[t, k, _AMOUNT] < y:
        k += 1
    width = history[t, k, _AMOUNT] - history[t, k - 1, _AMOUNT]
    part = min(max((y - history[t, k - 1, _AMOUNT]) / width, 0.0), 1.0) if width > 0 else 0.0
    return float(history[t, k - 1, _SHARE] + part * (history[t, k, _SHARE] - history[t, k - 1, _SHARE]))
