"""Each car alone, with the bus priced instead of enforced.

For any multipliers mu[t], let g_n(tau) be car n's least cost at prices price + mu if it leaves at tau. Then

    cost(tau) >= sum over n of g_n(tau[n]) - bus * sum over t of |mu[t]|

Every lower bound of the solver is this one, so a proof never rests on another routine having converged.

The least cost V(y) of having received y so far is convex and piecewise linear: a list of segments sorted by
slope. A step adds one segment for discharging and one for charging, and the battery's limits cut both ends.
One forward pass thus gives g_n for every tau.
"""

from typing import Any

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, inline, kernel

_SLOPE, _LENGTH = 0, 1


@kernel
def price_cars(cars: Array, price: Floats, mu: Floats, bus: float, windows: Ints) -> tuple[float, Floats]:
    """The bound over the windows, and by how much each departure raises it: (N, T + 1), inf outside."""
    table = np.full((len(cars), len(price) + 1), np.inf)
    segments, marks = np.empty((4 * len(price) + 2, 2)), np.empty((0, 2))
    total, bound = price + mu, -bus * np.abs(mu).sum()
    for n in range(len(cars)):
        _forward(cars[n], total, windows[n, 0], windows[n, 1], segments, table, n, marks)
        least = table[n, windows[n, 0] : windows[n, 1] + 1].min()
        for tau in range(windows[n, 0], windows[n, 1] + 1):
            table[n, tau] -= least
        bound += least
    return bound, table


@kernel
def best_responses(cars: Array, total: Floats, departures: Ints) -> Floats:
    """(N, T): the energies that attain g_n at the given departures, for prices `total`."""
    energy, unused = np.zeros((len(cars), len(total))), np.empty((1, len(total) + 1))
    segments, marks = np.empty((4 * len(total) + 2, 2)), np.empty((len(total), 2))
    for n in range(len(cars)):
        car = cars[n]
        y = _forward(car, total, departures[n], departures[n], segments, unused, 0, marks)
        for t in range(departures[n] - 1, car.first - 1, -1):
            undone = min(max(y - marks[t, 0], 0.0), car.discharge)
            energy[n, t] = undone - car.discharge + min(max(y - marks[t, 1], 0.0), car.charge)
            y -= energy[n, t]
    return energy


@inline
def _forward(
    car: Any, total: Floats, low: int, high: int, segments: Floats, table: Floats, row: int, marks: Floats
) -> float:
    """Fill ``table[row, low..high]`` with g, and return the best y at `high`.

    If `marks` has rows, it records where each step's two segments began, which is enough to walk back.
    """
    head = tail = 0
    left = width = value = y = 0.0  # V is defined on left..left + width, and V(left) = value
    t = car.first
    while True:
        if t >= low:
            cost, y = _finish(car, segments, head, tail, left, value)
            table[row, t] = cost + car.delay * ((t - car.due) ** 2 - min(car.due, 0) ** 2)
        if t >= high:
            return y
        run = 1  # Steps at one price are taken together, unless they must be told apart.
        while len(marks) == 0 and t + run < low and total[t + run] == total[t]:
            run += 1
        left -= run * car.discharge
        value -= run * car.discharge * (total[t] - car.wear)
        width += run * (car.discharge + car.charge)
        tail = _insert(segments, head, tail, total[t] - car.wear, run * car.discharge)
        if len(marks):
            # Among equal slopes, undoing a discharge comes first and charging last: ties stay idle.
            marks[t, 0] = left + _length_below(segments, head, tail, total[t] - car.wear, False)
            marks[t, 1] = left + _length_below(segments, head, tail, total[t] + car.wear, True)
        tail = _insert(segments, head, tail, total[t] + car.wear, run * car.charge)
        while left < car.floor and head < tail:
            cut = min(segments[head, _LENGTH], car.floor - left)
            value += cut * segments[head, _SLOPE]
            segments[head, _LENGTH] -= cut
            width -= cut
            left = left + cut if segments[head, _LENGTH] == 0 else car.floor
            head += segments[head, _LENGTH] == 0
        over = left + width - car.ceiling
        while over > 0 and head < tail:
            cut = min(segments[tail - 1, _LENGTH], over)
            segments[tail - 1, _LENGTH] -= cut
            width, over = width - cut, over - cut
            tail -= segments[tail - 1, _LENGTH] == 0
        t += run


@inline
def _insert(segments: Floats, head: int, tail: int, slope: float, length: float) -> int:
    if length == 0:
        return tail
    at = tail
    while at > head and segments[at - 1, _SLOPE] > slope:
        at -= 1
    if at > head and segments[at - 1, _SLOPE] == slope:
        segments[at - 1, _LENGTH] += length
        return tail
    for k in range(tail, at, -1):
        segments[k, _SLOPE], segments[k, _LENGTH] = segments[k - 1, _SLOPE], segments[k - 1, _LENGTH]
    segments[at, _SLOPE], segments[at, _LENGTH] = slope, length
    return tail + 1


@inline
def _length_below(segments: Floats, head: int, tail: int, slope: float, inclusive: bool) -> float:
    length = 0.0
    for k in range(head, tail):
        if segments[k, _SLOPE] > slope or (segments[k, _SLOPE] == slope and not inclusive):
            break
        length += segments[k, _LENGTH]
    return length


@inline
def _finish(car: Any, segments: Floats, head: int, tail: int, y: float, value: float) -> tuple[float, float]:
    """The least V(y) + shortfall max(0, need - y)^2, and its y."""
    for k in range(head, tail):
        slope, take = segments[k, _SLOPE], segments[k, _LENGTH]
        if slope >= 0:
            if car.shortfall == 0:
                break
            take = min(take, max(0.0, car.need - slope / (2 * car.shortfall) - y))
        y, value = y + take, value + take * slope
        if take < segments[k, _LENGTH]:
            break
    return value + car.shortfall * max(0.0, car.need - y) ** 2, y
