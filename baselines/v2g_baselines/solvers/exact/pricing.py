"""Each car alone, with the bus priced instead of enforced.

For any multipliers mu[t], let g_n(tau) be car n's least cost at prices price + mu if it leaves at tau. Then

    cost(tau) >= sum over n of g_n(tau[n]) - bus * sum over t of |mu[t]|

Every lower bound of the solver is this one, so a proof never rests on another routine having converged.

The least cost V(y) of having received y so far is convex and piecewise linear: a list of segments sorted by
slope. A step adds one segment for discharging and one for charging, and the battery's limits cut both ends.
One forward pass thus gives g_n for every tau.

Large prices cancel in that sum, and their rounding errors do not. So the pass keeps a running bound on its own error,
and each entry is lowered by it. Prices that are too large to trust then prove little, and never anything false.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import Car, delay_cost, linked_kernel
from v2g_baselines.solvers.problem import Problem
from v2g_env._support.arrays import Array, Floats, Ints, Record, borrowing, borrowing_kernel, formula, kernel

ROUNDOFF = 2.0**-53
"""The largest relative error of one operation."""
ROUNDINGS_A_STEP = 16
"""A step adds two segments. Making, merging, cutting and finally reading them rounds each quantity less often."""


class _Segment(Record):
    slope: float
    length: float


class Curve(Record):
    """V is defined on left..left + width, and consists of segments[head:tail]."""

    head: int
    tail: int
    left: float
    width: float
    value: float  # V(left)
    energy_error: float  # the most that rounding has moved any point of V sideways
    value_error: float  # and up or down
    steepest: float  # the largest size of a price with its wear, which is what a shift costs at most


class Priced(NamedTuple):
    """A Lagrangian bound: a plan costs at least `offset` plus each car's entry for its departure.

    Both allow for the rounding of that sum, in any order.
    """

    offset: float
    table: Floats  # (N, T + 1): g_n(tau), and inf outside the windows

    @property
    def bound(self) -> float:
        """A lower bound on the cost of every plan within the windows."""
        return self.offset + float(self.table.min(axis=1).sum())

    def bound_at(self, departures: Ints) -> float:
        """A lower bound on the cost of every plan with these departures."""
        return self.offset + float(self.table[np.arange(len(departures)), departures].sum())


def price_cars(problem: Problem, mu: Floats, windows: Ints) -> Priced:
    """Price every departure in the windows."""
    table = np.full((len(problem.cars), len(mu) + 1), np.inf)
    offset = fill_table(problem.cars, problem.price, problem.bus, mu, windows, table, curve_space(len(mu)))
    return Priced(offset, table)


def with_free_bus(problem: Problem) -> Priced:
    """What each car would cost if it had the bus to itself."""
    return price_cars(problem, np.zeros(len(problem.price)), problem.windows)


def best_responses(problem: Problem, departures: Ints) -> Floats:
    """(N, T): the energies with which each car would do best if it had the bus to itself."""
    energy = np.zeros((len(problem.cars), len(problem.price)))
    _respond(problem.cars, problem.price, departures, energy, curve_space(len(problem.price)))
    return energy


def curve_space(n_steps: int) -> tuple[Array, Array]:
    """Working arrays for one curve and its segments."""
    return np.empty(1, Curve.dtype), np.empty(4 * n_steps + 2, _Segment.dtype)


@linked_kernel
def fill_table(
    cars: Array, price: Floats, bus: float, mu: Floats, windows: Ints, table: Floats, space: tuple[Array, Array]
) -> float:
    """Write the entries of a `Priced` that lie in the windows, and return its offset."""
    curves, segments = space
    curve = curves[0]
    for n in range(len(cars)):
        car = cars[n]
        clear(curve)
        earliest = windows[n, 0]
        latest = windows[n, 1]
        t = car.first
        while True:
            if t >= earliest:
                table[n, t], _ = bound_on_leaving(curve, segments, car, t, len(cars))
            if t >= latest:
                break
            total = price[t] + mu[t]
            steps = 1  # Steps at one price are taken together, as long as the car cannot leave between them.
            while t + steps < earliest and price[t + steps] + mu[t + steps] == total:
                steps += 1
            _widen(curve, car, total, steps)
            note_rounding(curve, abs(total) + car.wear, ROUNDINGS_A_STEP)
            insert(curve, segments, total - car.wear, steps * car.discharge)
            insert(curve, segments, total + car.wear, steps * car.charge)
            cut_to_battery(curve, segments, car)
            t += steps
    offset = 0.0
    for t in range(len(mu)):
        offset -= bus * abs(mu[t])
    return offset - sum_error(abs(offset), len(mu) + len(cars))


@borrowing_kernel
def narrow(windows: Ints, offset: float, table: Floats, cutoff: float) -> tuple[float, float]:
    """Cut from each window's ends the departures that lift the bound to `cutoff`.

    Returns the bound over the windows, and the least bound among what was cut. What was cut may hold a plan that is
    better within the gap, so its bound still counts.
    """
    bound = offset
    for n in range(len(windows)):
        least = np.inf
        for tau in range(windows[n, 0], windows[n, 1] + 1):
            least = min(least, table[n, tau])
        bound += least
    if bound >= cutoff:
        return bound, bound

    least_cut = np.inf
    for n in range(len(windows)):
        least = np.inf
        for tau in range(windows[n, 0], windows[n, 1] + 1):
            least = min(least, table[n, tau])
        for side in range(2):
            lifted = bound + (table[n, windows[n, side]] - least)
            while lifted >= cutoff:
                least_cut = min(least_cut, lifted)
                windows[n, side] += 1 - 2 * side
                lifted = bound + (table[n, windows[n, side]] - least)
    return bound, least_cut


@kernel
def _respond(cars: Array, total: Floats, departures: Ints, energy: Floats, space: tuple[Array, Array]) -> None:
    """Write the energies that attain g_n at the given departures, for prices `total`."""
    curves, segments = space
    curve = curves[0]
    # The y at which each step's two segments begin, which is enough to walk back.
    undoing_from = np.empty(len(total))
    charging_from = np.empty(len(total))
    for n in range(len(cars)):
        car = cars[n]
        clear(curve)
        for t in range(car.first, departures[n]):
            _widen(curve, car, total[t], 1)
            insert(curve, segments, total[t] - car.wear, car.discharge)
            # Among equal slopes, undoing a discharge comes first and charging last: ties stay idle.
            undoing_from[t] = curve.left + length_below(curve, segments, total[t] - car.wear, inclusive=False)
            charging_from[t] = curve.left + length_below(curve, segments, total[t] + car.wear, inclusive=True)
            insert(curve, segments, total[t] + car.wear, car.charge)
            cut_to_battery(curve, segments, car)
        _, y = _finish(curve, segments, car)
        for t in range(departures[n] - 1, car.first - 1, -1):
            undone = min(max(y - undoing_from[t], 0.0), car.discharge)
            charged = min(max(y - charging_from[t], 0.0), car.charge)
            energy[n, t] = undone - car.discharge + charged
            y -= energy[n, t]


@borrowing
def clear(curve: Curve) -> None:
    """Before its first step, a car has received nothing and paid nothing."""
    curve.head = curve.tail = 0
    curve.left = curve.width = curve.value = 0.0
    curve.energy_error = curve.value_error = curve.steepest = 0.0


@formula
def sum_error(size: float, terms: int) -> float:
    """The most that rounding adds to a sum of products, if their sizes add up to `size`."""
    return (terms + ROUNDINGS_A_STEP) * ROUNDOFF * size


@borrowing
def note_rounding(curve: Curve, slope: float, roundings: int) -> None:
    """Count the errors of a step at this price and wear. The curve is widened for it, and not yet cut."""
    curve.energy_error += roundings * ROUNDOFF * (abs(curve.left) + curve.width)
    curve.value_error += roundings * ROUNDOFF * abs(curve.value)
    curve.steepest = max(curve.steepest, slope)


@borrowing
def bound_on_leaving(curve: Curve, segments: Array, car: Car, step: int, n_cars: int) -> tuple[float, float]:
    """Return g_n(step), lowered by its rounding error in a sum over `n_cars`, and the y at which the car leaves."""
    cost, y = _finish(curve, segments, car)
    of_delay = delay_cost(car, step)
    most_lacking = max(0.0, car.need - y + curve.energy_error)
    worth_of_energy = curve.steepest + 2 * car.shortfall * most_lacking
    error = curve.value_error + curve.energy_error * worth_of_energy + sum_error(abs(cost) + abs(of_delay), n_cars)
    return cost + of_delay - error, y


@borrowing
def _widen(curve: Curve, car: Car, price: float, steps: int) -> None:
    """Widen V for the segments of some more steps. At the new left end the car discharges in all of them."""
    curve.left -= steps * car.discharge
    curve.value -= steps * car.discharge * (price - car.wear)
    curve.width += steps * (car.discharge + car.charge)


@borrowing
def insert(curve: Curve, segments: Array, slope: float, length: float) -> None:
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


@borrowing
def cut_to_battery(curve: Curve, segments: Array, car: Car) -> None:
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


@borrowing
def length_below(curve: Curve, segments: Array, slope: float, inclusive: bool) -> float:
    """The length of the segments that are less steep than this, or with `inclusive` no steeper."""
    length = 0.0
    for k in range(curve.head, curve.tail):
        if segments[k].slope > slope or (segments[k].slope == slope and not inclusive):
            break
        length += segments[k].length
    return length


@borrowing
def _finish(curve: Curve, segments: Array, car: Car) -> tuple[float, float]:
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
