"""One car's ADMM subproblem, solved exactly for every departure at once.

A step costs  h(x) = price x + wear |x| + penalty/2 max(0, |x + others| - room)^2,  which is convex. Its slope,
and that of the least cost V(y) of having received y so far, are rising polylines. Adding a step adds the
amounts of the two polylines at equal slopes; the battery's limits then cut both ends.
"""

from typing import Any

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, inline, kernel

_AMOUNT, _SLOPE, _SHARE = range(3)  # columns of a polyline; _SHARE is the newest step's part of the amount
_CORNERS = 12  # a step's polyline has at most so many points


@kernel
def sweep(
    cars: Array,
    price: Floats,
    windows: Ints,
    room: Floats,
    penalty: float,
    energy: Floats,
    departures: Ints,
    first: int,
    last: int,
) -> None:
    """Replace the plans of cars ``first..last - 1`` in turn by their best replies to the others."""
    most = _CORNERS * (len(price) + 1)
    history, sizes = np.empty((len(price), most, 3)), np.zeros(len(price), np.int64)
    curve, step = np.empty((most, 2)), np.empty((_CORNERS, 2))
    load = energy.sum(axis=0)
    for n in range(first, min(last, len(cars))):
        car = cars[n]
        load -= energy[n]
        curve[0, _AMOUNT] = curve[0, _SLOPE] = 0.0
        size, value, best, y = 1, 0.0, np.inf, 0.0  # value is V at the curve's left end, less that of idling
        for t in range(car.first, windows[n, 1] + 1):
            if t >= windows[n, 0]:
                cost, end = _finish(car, curve, size, value)
                cost += car.delay * (t - car.due) ** 2
                if cost < best - 1e-12 * (1 + abs(cost)):
                    best, y, departures[n] = cost, end, t
            if t < windows[n, 1]:
                points = _step_slopes(car, price[t], load[t], room[t], penalty, step)
                value += (car.wear - price[t]) * car.discharge
                value += penalty / 2 * max(0.0, abs(load[t] - car.discharge) - room[t]) ** 2
                value -= penalty / 2 * max(0.0, abs(load[t]) - room[t]) ** 2
                sizes[t] = _add(curve, size, step, points, history, t)
                size, value = _cut(history, t, sizes[t], car.floor, car.ceiling, curve, value)
        energy[n] = 0.0
        for t in range(departures[n] - 1, car.first - 1, -1):
            energy[n, t] = _share_at(history, t, sizes[t], y)
            y -= energy[n, t]
        load += energy[n]


@inline
def _step_slopes(car: Any, price: float, others: float, room: float, penalty: float, step: Floats) -> int:
    """Write the slope of h as a polyline, piece by piece between its kinks."""
    x, points, edge = -car.discharge, 0, max(room, 0.0)
    while x < car.charge:
        end = car.charge
        for kink in (0.0, -others - edge, -others + edge):
            if x < kink < end:
                end = kink
        middle = (x + end) / 2
        side = np.sign(middle + others) if abs(middle + others) > edge else 0.0
        for at in (x, end):
            slope = price + np.sign(middle) * car.wear + penalty * side * (side * (at + others) - room)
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
    i = j = 0
    for k in range(size + points):
        # On a tie the step first undoes its discharge, and charges only after the earlier steps have.
        if j == points or (
            i < size
            and (curve[i, _SLOPE] < step[j, _SLOPE] or (curve[i, _SLOPE] == step[j, _SLOPE] and step[j, _AMOUNT] > 0))
        ):
            slope = curve[i, _SLOPE]
            before, share = curve[i, _AMOUNT], _amount_at(step, points, j, slope)
            i += 1
        else:
            slope = step[j, _SLOPE]
            before, share = _amount_at(curve, size, i, slope), step[j, _AMOUNT]
            j += 1
        history[t, k, _AMOUNT], history[t, k, _SLOPE], history[t, k, _SHARE] = before + share, slope, share
    return size + points


@inline
def _cut(
    history: Floats, t: int, size: int, floor: float, ceiling: float, curve: Floats, value: float
) -> tuple[int, float]:
    """Copy the part of ``history[t]`` within the battery's limits to `curve`, without repeated points."""
    kept = 0
    for k in range(size - 1):
        a, b, slope = history[t, k, _AMOUNT], history[t, k + 1, _AMOUNT], history[t, k, _SLOPE]
        if b <= a:
            continue
        bend = (history[t, k + 1, _SLOPE] - slope) / (b - a)
        below = min(b, floor) - a
        if below > 0:
            value += below * (slope + bend * below / 2)
        if min(b, ceiling) > max(a, floor):
            for y in (max(a, floor), min(b, ceiling)):
                at_y = history[t, k + 1, _SLOPE] if y == b else slope + bend * (y - a)
                if kept == 0 or y != curve[kept - 1, _AMOUNT] or at_y != curve[kept - 1, _SLOPE]:
                    curve[kept, _AMOUNT], curve[kept, _SLOPE] = y, at_y
                    kept += 1
    if kept == 0:
        curve[0, _AMOUNT] = curve[0, _SLOPE] = 0.0
    return max(kept, 1), value


@inline
def _finish(car: Any, curve: Floats, size: int, value: float) -> tuple[float, float]:
    """The least V(y) + shortfall max(0, need - y)^2, and its y."""
    y = curve[0, _AMOUNT]
    for k in range(size - 1):
        width, slope = curve[k + 1, _AMOUNT] - y, curve[k, _SLOPE]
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
    k = 1
    while k < size - 1 and history[t, k, _AMOUNT] < y:
        k += 1
    width = history[t, k, _AMOUNT] - history[t, k - 1, _AMOUNT]
    part = min(max((y - history[t, k - 1, _AMOUNT]) / width, 0.0), 1.0) if width > 0 else 0.0
    return float(history[t, k - 1, _SHARE] + part * (history[t, k, _SHARE] - history[t, k - 1, _SHARE]))
