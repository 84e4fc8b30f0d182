"""Each car alone, with every shared limit priced instead of enforced, as in `exact.pricing`.

Any prices give a valid bound, so a proof never rests on the interior-point method having converged. A car's curve may
charge and discharge in one step, unless that step's way is fixed. That can only lower the bound.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from v2g_baselines.solvers.exact.pricing import Priced, clear, curve_space, cut_to_battery, finish, insert
from v2g_baselines.solvers.site.bill import PIECES, piece_of, slope_above, step_bill
from v2g_baselines.solvers.site.problem import SiteProblem
from v2g_env._support.arrays import Array, Floats, Ints, borrowing, borrowing_kernel, linked
from v2g_env.model.site.table import BUS

EITHER, CHARGING, DISCHARGING = 0, 1, -1
"""The ways that a car's step may be fixed to."""
_SHORTEST = 1e-15  # of a car's power. The taper shortens segments for ever, and steepens them.


class Prices(NamedTuple):
    """Multipliers of the shared limits."""

    at_nodes: Floats  # (nodes, T): what a kWh costs there, all told
    of_peak: Floats  # (T,): the part of the demand charge that falls on each step


def idle_prices(problem: SiteProblem) -> Prices:
    """What a first kWh would add to the bill."""
    at_nodes = np.empty((len(problem.parents), len(problem.steps)))
    _write_first_prices(problem.steps, at_nodes)
    return Prices(at_nodes, np.zeros(len(problem.steps)))


def price_cars(problem: SiteProblem, prices: Prices, windows: Ints, ways: Array) -> Priced:
    """Price every departure in the windows. `ways` is (N, T)."""
    table = np.full((len(problem.cars), len(problem.steps) + 1), np.inf)
    space = curve_space(len(problem.steps))
    return Priced(_fill_table(tuple(problem), tuple(prices), windows, ways, table, space), table)


@borrowing_kernel
@linked(Path(__file__).parent)
def _write_first_prices(steps: Array, at_nodes: Floats) -> None:
    for node in range(len(at_nodes)):
        for t in range(len(steps)):
            at_nodes[node, t] = slope_above(steps[t], 0.0)


@borrowing_kernel
@linked(Path(__file__).parents[1])
def _fill_table(
    given: tuple[Any, ...], multipliers: tuple[Floats, ...], windows: Ints, ways: Array, table: Floats, space: Any
) -> float:
    problem = SiteProblem(*given)
    prices = Prices(*multipliers)
    curves, segments = space
    curve = curves[0]
    for n in range(len(problem.cars)):
        car = problem.cars[n]
        clear(curve)
        for t in range(car.first, windows[n, 1] + 1):
            if t >= windows[n, 0]:
                cost, _ = finish(curve, segments, car)
                table[n, t] = cost + car.delay * ((t - car.due) ** 2 - max(car.first - car.due, 0) ** 2)
            if t == windows[n, 1]:
                break
            price = prices.at_nodes[car.node, t]
            if ways[n, t] != DISCHARGING:
                _charge(curve, segments, car, price + car.wear)
            if ways[n, t] != CHARGING:
                curve.left -= car.drain * car.discharge
                curve.width += car.drain * car.discharge
                curve.value -= car.discharge * (price - car.wear)
                insert(curve, segments, (price - car.wear) / car.drain, car.drain * car.discharge)
            cut_to_battery(curve, segments, car)
    return _least_of_the_grid(problem, prices)


@borrowing
def _charge(curve: Any, segments: Array, car: Any, slope: float) -> None:
    """Add a step of charging, which begins where the curve gets steeper than its price.

    From there on the car charges all that it can. Above the knee that is a share of its room, so those segments shrink.
    """
    start = curve.left
    at = curve.head
    while at < curve.tail and segments[at].slope <= slope:
        start += segments[at].length
        at += 1
    most = min(car.charge, max(car.taper * (car.ceiling - start), 0.0))
    if most == 0:
        return
    below_knee = car.ceiling - car.charge / car.taper - start
    while at < curve.tail and segments[at].length <= below_knee:
        below_knee -= segments[at].length
        at += 1
    kept_slope = segments[at].slope
    kept_length = max(below_knee, 0.0) if at < curve.tail else 0.0
    segments[at].length -= kept_length
    end = at
    for k in range(at, curve.tail):
        length = segments[k].length * (1 - car.taper)
        curve.width -= segments[k].length
        if length > _SHORTEST * car.charge:
            segments[end].slope = (segments[k].slope - car.taper * slope) / (1 - car.taper)
            segments[end].length = length
            curve.width += length
            end += 1
    curve.tail = end
    insert(curve, segments, kept_slope, kept_length)
    insert(curve, segments, slope, most)
    curve.width += most


@borrowing
def _least_of_the_grid(problem: SiteProblem, prices: Prices) -> float:
    """The least that the bill can be, less what the cars pay at these prices."""
    asked = 0.0
    for t in range(len(problem.steps)):
        asked += max(prices.of_peak[t], 0.0)
    shrink = problem.demand_charge / asked if asked > problem.demand_charge else 1.0
    total = problem.constant
    for t in range(len(problem.steps)):
        step = problem.steps[t]
        of_peak = shrink * max(prices.of_peak[t], 0.0)
        least = np.inf
        for edge in range(PIECES + 1):
            drawn = piece_of(step, edge)[0] if edge < PIECES else step.high
            over_peak = max(drawn - step.bought_from, 0.0) - problem.peak
            least = min(least, step_bill(step, drawn) + of_peak * over_peak - prices.at_nodes[BUS, t] * drawn)
        total += least
        for node in range(BUS + 1, len(problem.parents)):
            total -= problem.limits[node] * abs(prices.at_nodes[node, t] - prices.at_nodes[problem.parents[node], t])
    return total
