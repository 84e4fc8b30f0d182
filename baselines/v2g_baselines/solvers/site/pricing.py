"""Each car alone, with every shared limit priced instead of enforced, as in `exact.pricing`.

Every bound on a site comes from here. Any prices give a valid one that allows for its own rounding, so a proof never
rests on the method that found the prices. A car's curve may charge and discharge in one step, unless that step's
direction is fixed. That can only lower the bound.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import delay_cost, linked_kernel
from v2g_baselines.solvers.exact.pricing import (
    ROUNDINGS_A_STEP,
    ROUNDOFF,
    Curve,
    Priced,
    bound_on_leaving,
    clear,
    curve_space,
    cut_to_battery,
    insert,
    length_below,
    note_rounding,
    sum_error,
)
from v2g_baselines.solvers.site.problem import (
    PIECES,
    PlainProblem,
    SiteCar,
    SiteProblem,
    marginal_prices,
    piece_of,
    step_bill,
)
from v2g_env._support.arrays import Array, Floats, Ints, Record, borrowing
from v2g_env.model.site.table import BUS

EITHER, CHARGING, DISCHARGING = 0, 1, -1
"""The directions that a car's power may be fixed to in a step."""
_ROUNDINGS_A_SEGMENT = 6  # in a step of charging, which may walk past it, shorten it or drop it


class Offer(Record):
    """A car's limits and prices in one step. The last three fields are values of y, which `sweep` writes."""

    charge: float
    discharge: float
    charge_cost: float  # of a kWh, with its wear
    discharge_cost: float
    refund: float  # for being there
    charging_from: float  # above which it has charged in this step
    discharging_below: float
    on_leaving: float  # that is best if it leaves before this step


class Prices(NamedTuple):
    """Multipliers of the shared limits."""

    at_nodes: Floats  # (nodes, T): what a kWh costs there, all told
    of_peak: Floats  # (T,): the part of the demand charge that falls on each step

    def towards(self, other: "Prices", share: float) -> "Prices":
        """These prices, moved by a share of the way to others."""
        return Prices(*(old + share * (new - old) for old, new in zip(self, other, strict=True)))


class Directions(NamedTuple):
    """What rules out simultaneous charging and discharging. Each array is (N, T), or else empty."""

    fixed: Array  # EITHER, CHARGING or DISCHARGING
    prices: Floats  # of the limit c / charge + d / discharge <= 1


FREE = Directions(np.zeros((0, 0), np.int8), np.zeros((0, 0)))


def idle_prices(problem: SiteProblem) -> Prices:
    """What a first kWh would add to the bill."""
    at_nodes = marginal_prices(problem.steps, 0.0)[None].repeat(len(problem.parents), axis=0)
    return Prices(at_nodes, np.zeros(len(problem.steps)))


def price_cars(
    problem: SiteProblem, prices: Prices, windows: Ints, directions: Directions = FREE, offers: Array | None = None
) -> Priced:
    """Price every departure in the windows. `offers` is (N, T + 1), and keeps what `walk_back` needs."""
    n_steps = len(problem.steps)
    table = np.full((len(problem.cars), n_steps + 1), np.inf)
    offers = np.empty((1, n_steps + 1), Offer.dtype) if offers is None else offers
    offset = _fill_table(problem[:], tuple(prices), windows, tuple(directions), table, offers, curve_space(n_steps))
    return Priced(offset, table)


@linked_kernel
def _fill_table(
    given: PlainProblem,
    multipliers: tuple[Floats, ...],
    windows: Ints,
    of_directions: tuple[Array, ...],
    table: Floats,
    all_offers: Array,
    space: tuple[Array, Array],
) -> float:
    problem = SiteProblem(*given)
    prices = Prices(*multipliers)
    directions = Directions(*of_directions)
    for n in range(len(problem.cars)):
        car = problem.cars[n]
        offers = all_offers[min(n, len(all_offers) - 1)]
        for t in range(car.first, windows[n, 1]):
            offer = offers[t]
            make_offer(offer, car, prices.at_nodes[car.node, t])
            if len(directions.fixed):
                offer.charge *= directions.fixed[n, t] != DISCHARGING
                offer.discharge *= directions.fixed[n, t] != CHARGING
            if len(directions.prices) and directions.prices[n, t] > 0 and min(car.charge, car.discharge) > 0:
                offer.refund = directions.prices[n, t]
                offer.charge_cost += offer.refund / car.charge
                offer.discharge_cost += offer.refund / car.discharge
        sweep(car, offers, windows[n], table[n], len(problem.cars), space)
    return _least_of_the_grid(problem, prices)


@borrowing
def make_offer(offer: Offer, car: SiteCar, price: float) -> None:
    """Fill in an offer of the car's full power at this price."""
    offer.charge = car.charge
    offer.discharge = car.discharge
    offer.charge_cost = car.wear + price
    offer.discharge_cost = car.wear - price
    offer.refund = 0.0


@linked_kernel
def sweep(car: SiteCar, offers: Array, window: Ints, costs: Floats, n_cars: int, space: tuple[Array, Array]) -> None:
    """Write the car's least cost for each departure in its window, lowered for rounding in a sum over `n_cars`."""
    curves, segments = space
    curve = curves[0]
    clear(curve)
    for t in range(car.first, window[1] + 1):
        offer = offers[t]
        if t >= window[0]:
            costs[t], offer.on_leaving = bound_on_leaving(curve, segments, car, t, n_cars)
        if t == window[1]:
            break
        roundings = ROUNDINGS_A_STEP + _ROUNDINGS_A_SEGMENT * (curve.tail - curve.head)
        offer.charging_from = _charge(curve, segments, car, offer)
        drained = car.drain * offer.discharge
        slope = -offer.discharge_cost / car.drain
        curve.left -= drained
        curve.width += drained
        curve.value += offer.discharge * offer.discharge_cost - offer.refund
        if drained > 0:
            offer.discharging_below = curve.left + drained + length_below(curve, segments, slope, False)
            insert(curve, segments, slope, drained)
        note_rounding(curve, max(abs(offer.charge_cost), abs(offer.discharge_cost)), roundings)
        cut_to_battery(curve, segments, car)


@borrowing
def _charge(curve: Curve, segments: Array, car: SiteCar, offer: Offer) -> float:
    """Add a step of charging, which begins where the curve gets steeper than its price. Returns that y.

    From there on the car charges all that it can. Above the taper's knee that falls as y rises, so segments shrink.
    """
    slope = offer.charge_cost
    start: float = curve.left
    at = curve.head
    while at < curve.tail and segments[at].slope <= slope:
        start += segments[at].length
        at += 1
    most = min(offer.charge, max(car.taper * (car.ceiling - start), 0.0))
    if most == 0:
        return np.inf
    below_knee = car.ceiling - offer.charge / car.taper - start
    while at < curve.tail and segments[at].length <= below_knee:
        below_knee -= segments[at].length
        at += 1
    kept_slope = segments[at].slope
    kept_length = max(below_knee, 0.0) if at < curve.tail else 0.0
    segments[at].length -= kept_length
    shortest = ROUNDOFF * curve.width  # The taper would shorten and steepen a segment for ever.
    end = at
    for k in range(at, curve.tail):
        length = segments[k].length * (1 - car.taper)
        curve.width -= segments[k].length
        if length > shortest:
            segments[end].slope = (segments[k].slope - car.taper * slope) / (1 - car.taper)
            segments[end].length = length
            curve.width += length
            end += 1
    curve.tail = end
    insert(curve, segments, kept_slope, kept_length)
    insert(curve, segments, slope, most)
    curve.width += most
    return start


@borrowing
def walk_back(car: SiteCar, offers: Array, departure: int, energy: Floats) -> float:
    """After `sweep`, write the energies of the car's best stay until a departure. Returns its driver's cost."""
    y = offers[departure].on_leaving
    cost = delay_cost(car, departure) + car.shortfall * max(0.0, car.need - y) ** 2
    for t in range(departure - 1, car.first - 1, -1):
        offer = offers[t]
        discharged = 0.0
        if offer.discharge > 0:
            discharged = min(max(offer.discharging_below - y, 0.0) / car.drain, offer.discharge)
        y += car.drain * discharged
        charged = min(y - offer.charging_from, offer.charge)
        if car.taper < 1:
            charged = min(charged, car.taper * (car.ceiling - y) / (1 - car.taper))
        charged = max(charged, 0.0)
        y -= charged
        energy[t] = charged - discharged
        cost += car.wear * (charged + discharged)
    return float(cost)


@borrowing
def _least_of_the_grid(problem: SiteProblem, prices: Prices) -> float:
    """The least that the bill can be, less what the cars pay at these prices."""
    n_steps = len(problem.steps)
    asked = 0.0
    for t in range(n_steps):
        asked += max(prices.of_peak[t], 0.0)
    asked += sum_error(asked, n_steps)
    shrink = problem.demand_charge / asked if asked > problem.demand_charge else 1.0
    total = problem.constant
    size = abs(total)  # of all that is added up
    for t in range(n_steps):
        step = problem.steps[t]
        of_peak = shrink * max(prices.of_peak[t], 0.0)
        price = prices.at_nodes[BUS, t]
        least = np.inf
        for edge in range(PIECES + 1):
            drawn = piece_of(step, edge)[0] if edge < PIECES else step.high
            bought = max(drawn - step.bought_from, 0.0)
            cost = step_bill(step, drawn) + of_peak * (bought - problem.peak) - price * drawn
            at_stake = (abs(step.price) + abs(step.sell) + abs(price)) * abs(drawn) + of_peak * (bought + problem.peak)
            least = min(least, cost - sum_error(at_stake, 0))
        for node in range(BUS + 1, len(problem.parents)):
            rise = prices.at_nodes[node, t] - prices.at_nodes[problem.parents[node], t]
            at_the_limit = problem.limits[node] * abs(rise)
            total -= at_the_limit
            size += at_the_limit
        total += least
        size += abs(least)
    return total - sum_error(size, n_steps * len(problem.parents) + len(problem.cars))
