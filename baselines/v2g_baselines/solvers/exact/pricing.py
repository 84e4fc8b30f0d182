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

_SEGMENT = np.dtype([("slope", np.float64), ("length", np.float64)])
# V is defined on left..left + width, has V(left) = value, and consists of segments[head:tail].
_CURVE = np.dtype(
    [(name, np.int64) for name in ("head", "tail")] + [(name, np.float64) for name in ("left", "width", "value")]
)


@kernel
def price_cars(cars: Array, price: Floats, mu: Floats, bus: float, windows: Ints) -> tuple[float, Floats]:
    """The bound over the windows, and by how much each departure raises it: (N, T + 1), inf outside."""
    table = np.full((len(cars), len(price) + 1), np.inf)
    curves = np.zeros(len(cars), _CURVE)
    segments = np.empty(4 * len(price) + 2, _SEGMENT)
    total = price + mu
    bound = -bus * np.abs(mu).sum()
    for n in range(len(cars)):
        car = cars[n]
        curve = curves[n]
        earliest = windows[n, 0]
        latest = windows[n, 1]
        t = car.first
        while True:
            if t >= earliest:
                cost, _ = _finish(curve, segments, car)
                table[n, t] = cost + car.delay * ((t - car.due) ** 2 - min(car.due, 0) ** 2)
            if t >= latest:
                break
            steps = 1  # Steps at one price are taken together, as long as the car cannot leave between them.
            while t + steps < earliest and total[t + steps] == total[t]:
                steps += 1
            _widen(curve, car, total[t], steps)
            _insert(curve, segments, total[t] - car.wear, steps * car.discharge)
            _insert(curve, segments, total[t] + car.wear, steps * car.charge)
            _cut_to_battery(curve, segments, car)
            t += steps
        least = table[n, earliest : latest + 1].min()
        for tau in range(earliest, latest + 1):
            table[n, tau] -= least
        bound += least
    return bound, table


@kernel
def best_responses(cars: Array, total: Floats, departures: Ints) -> Floats:
    """(N, T): the energies that attain g_n at the given departures, for prices `total`."""
    energy = np.zeros((len(cars), len(total)))
    curves = np.zeros(len(cars), _CURVE)
    segments = np.empty(4 * len(total) + 2, _SEGMENT)
    # The y at which each step's two segments begin, which is enough to walk back.
    undoing_from = np.empty(len(total))
    charging_from = np.empty(len(total))
    for n in range(len(cars)):
        car = cars[n]
        curve = curves[n]
        for t in range(car.first, departures[n]):
            _widen(curve, car, total[t], 1)
            _insert(curve, segments, total[t] - car.wear, car.discharge)
            # Among equal slopes, undoing a discharge comes first and charging last: ties stay idle.
            undoing_from[t] = curve.left + _length_below(curve, segments, total[t] - car.wear, inclusive=False)
            charging_from[t] = curve.left + _length_below(curve, segments, total[t] + car.wear, inclusive=True)
            _insert(curve, segments, total[t] + car.wear, car.charge)
            _cut_to_battery(curve, segments, car)
        _, y = _finish(curve, segments, car)
        for t in range(departures[n] - 1, car.first - 1, -1):
            undone = min(max(y - undoing_from[t], 0.0), car.discharge)
            charged = min(max(y - charging_from[t], 0.0), car.charge)
            energy[n, t] = undone - car.discharge + charged
            y -= energy[n, t]
    return energy


@inline
def _widen(curve: Any, car: Any, price: float, steps: int) -> None:
    """Make room for the segments of some more steps. At the new left end the car discharges in all of them."""
    curve.left -= steps * car.discharge
    curve.value -= steps * car.discharge * (price - car.wear)
    curve.width += steps * (car.discharge + car.charge)


@inline
def _insert(curve: Any, segments: Array, slope: float, length: float) -> None:
    """Add a segment where its slope belongs, or lengthen the one that has this slope."""
    if length == 0:
        return
    at = curve.tail
    while at > curve.head and segments[at - 1].slope > slope:
        at -= 1
    if at > curve.head and segments[at - 1].slope == slope:
        segments[at - 1].length += length
        return
    for k in range(curve.tail, at, -1):
        segments[k] = segments[k - 1]
    segments[at].slope = slope
    segments[at].length = length
    curve.tail += 1


@inline
def _cut_to_battery(curve: Any, segments: Array, car: Any) -> None:
    """Cut off what lies below the battery's floor, and then what lies above its ceiling."""
    while curve.left < car.floor and curve.head < curve.tail:
        first = segments[curve.head]
        cut = min(first.length, car.floor - curve.left)
        curve.value += cut * first.slope
        curve.width -= cut
        first.length -= cut
        if first.length == 0:
            curve.left += cut
            curve.head += 1
        else:
            curve.left = car.floor
    over = curve.left + curve.width - car.ceiling
    while over > 0 and curve.head < curve.tail:
        last = segments[curve.tail - 1]
        cut = min(last.length, over)
        over -= cut
        curve.width -= cut
        last.length -= cut
        if last.length == 0:
            curve.tail -= 1


@inline
def _length_below(curve: Any, segments: Array, slope: float, inclusive: bool) -> float:
    length = 0.0
    for k in range(curve.head, curve.tail):
        if segments[k].slope > slope or (segments[k].slope == slope and not inclusive):
            break
        length += segments[k].length
    return length


@inline
def _finish(curve: Any, segments: Array, car: Any) -> tuple[float, float]:
    """The least V(y) + shortfall max(0, need - y)^2, and its y."""
    y = curve.left
    value = curve.value
    for k in range(curve.head, curve.tail):
        segment = segments[k]
        take = segment.length
        if segment.slope >= 0:
            if car.shortfall == 0:
                break
            worthwhile_until = car.need - segment.slope / (2 * car.shortfall)
            take = min(take, max(0.0, worthwhile_until - y))
        y += take
        value += take * segment.slope
        if take < segment.length:
            break
    return value + car.shortfall * max(0.0, car.need - y) ** 2, y
