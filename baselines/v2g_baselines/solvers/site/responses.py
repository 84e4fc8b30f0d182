"""Approximate prices and plans for a large site, by the method of multipliers with one Gauss-Seidel pass an update.

In a pass, each car in turn takes its cheapest departure and energies: its response to the present prices. A node's
price in a step is the slope of the augmented Lagrangian at the node's load, which includes the responses so far. So
similar cars do not all move alike. After the pass, those slopes become the new multipliers.

A pass costs about as much as `price_cars`, and factors no matrix. A car cannot split itself between departures, so the
result is near the optimum only if there are many cars.
"""

import numpy as np

from v2g_baselines.solvers.cars import linked_kernel
from v2g_baselines.solvers.exact.pricing import curve_space
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.plans import Feasible
from v2g_baselines.solvers.scales import scattered
from v2g_baselines.solvers.site.plans import feasible_site_plan
from v2g_baselines.solvers.site.pricing import Offer, Prices, make_offer, sweep, walk_back
from v2g_baselines.solvers.site.problem import PIECES, PlainProblem, SiteCar, SiteProblem, Step, piece_of
from v2g_env._support.arrays import Array, Floats, Ints, Record, borrowing
from v2g_env.model.site.table import BUS, node_loads

_CARS_BETWEEN_CLOCK_READINGS = 100
_BISECTIONS = 40
_FIRST_PENALTY = 6.0  # At 1, twice the load that a node can take doubles its price.
_LEAST_PRICE = 0.4  # from which a penalty is reckoned, so that a price of zero can rise
_HALF_LIFE = 6  # passes, after which the penalty has halved
_PENALTY_IN_A_PLAN = 10  # as a multiple of that in a pass
_PASSES_A_PLAN = 2
_PASSES_A_TABLE = 2  # that take as long as one call of `price_cars`
_LEAST_CAPACITY = 4.0  # cars at full power. Below it, one car would move the price too far.
_REACH = 4  # steps, by which a car may leave later than in the last pass, beside a quarter of its delay so far
_RECENCY = 4  # In the mean prices, the latest pass has so many times the weight that it has in an even mean.


class _NodeStep(Record):
    load: float
    multiplier: float  # The bus's is its whole price, and a feeder's is what it adds to its parent's.
    penalty: float  # the coefficient of the augmented Lagrangian's square


class Responses:
    """It starts from an idle site at these prices. `prices` is a mean over the passes, in which the last count most."""

    def __init__(self, problem: SiteProblem, prices: Prices, windows: Ints, limit: Limit) -> None:
        self.passes = 0
        self.prices = prices
        self._problem = problem
        self._windows = windows.copy()
        self._limit = limit
        self._seconds_a_pass = 0.0
        self._energy = np.zeros((len(problem.cars), len(problem.steps)))
        self._departures = windows[:, 0].copy()
        self._nodes = np.zeros(prices.at_nodes.shape, _NodeStep.dtype)
        self._nodes["multiplier"][BUS] = prices.at_nodes[BUS]
        self._capacities = _capacities(problem)
        self._peak = max(problem.peak, np.max(-problem.steps["bought_from"], initial=0.0))
        self._order = np.argsort(scattered(len(problem.cars)))  # Similar cars are often listed together.
        self._write_penalties(prices)

    def make_passes(self, count: int) -> bool:
        """Make up to `count` passes, but leave time for `plan` and a bound. Returns False if not even one fits."""
        for made in range(count):
            needed_seconds = (1 + _PASSES_A_PLAN + _PASSES_A_TABLE) * self._seconds_a_pass
            if made and needed_seconds > self._limit.seconds_left():
                break
            if not self._limit.allows(needed_seconds):
                return False
            began = self._limit.seconds_used()
            self._make_a_pass()
            self._seconds_a_pass = self._limit.seconds_used() - began
        return True

    def _make_a_pass(self) -> None:
        """Let every car respond, and then update the multipliers."""
        self._respond(self._nodes, self._energy, self._departures, keeps_limits=False)
        latest = Prices(np.empty(self._nodes.shape), np.empty(len(self._problem.steps)))
        self._peak = _move_multipliers(self._problem[:], self._nodes, *latest)
        self.passes += 1
        self.prices = self.prices.towards(latest, _RECENCY / (self.passes + _RECENCY - 1))
        self._write_penalties(latest)

    def plan(self) -> Feasible:
        """Shrink the last responses until they fit, and then let each car respond within the headroom left."""
        problem = self._problem
        departures = self._departures.copy()
        nodes = self._nodes.copy()
        nodes["penalty"] *= _PENALTY_IN_A_PLAN
        energy = self._feasible(self._energy.copy(), departures).energy
        nodes["load"] = node_loads(problem.parents, problem.cars["node"], energy)
        for _ in range(_PASSES_A_PLAN):
            self._respond(nodes, energy, departures, keeps_limits=True)
        return self._feasible(energy, departures)

    def _feasible(self, energy: Floats, departures: Ints) -> Feasible:
        return feasible_site_plan(self._problem, energy, np.column_stack([self._windows[:, 0], departures]))

    def _respond(self, nodes: Array, energy: Floats, departures: Ints, keeps_limits: bool) -> None:
        n_steps = len(self._problem.steps)
        windows = self._windows.copy()
        windows[:, 1] = np.minimum(windows[:, 1], departures + _REACH + (departures - windows[:, 0]) // 4)
        space = (np.empty(n_steps + 1, Offer.dtype), np.empty(n_steps + 1), curve_space(n_steps))
        for first in range(0, len(windows), _CARS_BETWEEN_CLOCK_READINGS):
            if self._limit.is_up():
                return
            turns = self._order[first : first + _CARS_BETWEEN_CLOCK_READINGS]
            grid = (nodes, float(self._peak), keeps_limits)
            _respond_in_turn(self._problem[:], turns, windows, grid, (energy, departures), space)

    def _write_penalties(self, prices: Prices) -> None:
        strength = _FIRST_PENALTY / (1 + self.passes / _HALF_LIFE)
        self._nodes["penalty"] = strength * (np.abs(prices.at_nodes) + _LEAST_PRICE) / self._capacities


def _capacities(problem: SiteProblem) -> Floats:
    """(nodes, 1): what each node can take, or half of the most that its cars could draw within their wanted stays."""
    cars = problem.cars
    steps = np.arange(len(problem.steps))
    is_there = (cars["first"][:, None] <= steps) & (steps < cars["due"][:, None])
    powers = node_loads(problem.parents, cars["node"], cars["charge"][:, None] * is_there)
    capacities: Floats = np.minimum(problem.limits, powers.max(axis=1) / 2).clip(min=_LEAST_CAPACITY)
    return capacities[:, None]


@linked_kernel
def _respond_in_turn(
    given: PlainProblem,
    turns: Ints,
    windows: Ints,
    grid: tuple[Array, float, bool],
    plan: tuple[Floats, Ints],
    space: tuple[Array, Floats, tuple[Array, Array]],
) -> None:
    problem = SiteProblem(*given)
    nodes, peak, keeps_limits = grid
    energy, departures = plan
    offers, costs, curves = space
    for n in turns:
        car = problem.cars[n]
        _add_to_loads(problem, nodes, car, energy[n], departures[n], -1.0)
        for t in range(car.first, windows[n, 1]):
            energy[n, t] = 0.0
            make_offer(offers[t], car, 0.0)
            _add_the_grid(offers[t], problem, nodes, car.node, t, peak, keeps_limits)
        sweep(car, offers, windows[n], costs, 1, curves)
        departures[n] = windows[n, 0]
        for departure in range(windows[n, 0], windows[n, 1] + 1):
            if costs[departure] < costs[departures[n]]:
                departures[n] = departure
        walk_back(car, offers, departures[n], energy[n])
        _add_to_loads(problem, nodes, car, energy[n], departures[n], 1.0)


@borrowing
def _add_to_loads(
    problem: SiteProblem, nodes: Array, car: SiteCar, energy: Floats, departure: int, sign: float
) -> None:
    node = car.node
    while True:
        for t in range(car.first, departure):
            nodes[node, t].load += sign * energy[t]
        if node == BUS:
            return
        node = problem.parents[node]


@borrowing
def _add_the_grid(
    offer: Offer, problem: SiteProblem, nodes: Array, node: int, t: int, peak: float, keeps_limits: bool
) -> None:
    """Add to an offer the prices of its node and of those above it. With `keeps_limits`, cut it to their headroom.

    A price rises with the load, so its value at half the offered power stands for its mean.
    """
    step = problem.steps[t]
    while True:
        here = nodes[node, t]
        if keeps_limits:
            most_in = step.high if node == BUS else problem.limits[node]
            most_out = -step.low if node == BUS else problem.limits[node]
            offer.charge = min(offer.charge, max(most_in - here.load, 0.0))
            offer.discharge = min(offer.discharge, max(most_out + here.load, 0.0))
        if node == BUS:
            offer.charge_cost += _bus_price(step, here, offer.charge / 2, peak)
            offer.discharge_cost -= _bus_price(step, here, -offer.discharge / 2, peak)
            return
        offer.charge_cost += _feeder_price(problem.limits[node], here, offer.charge / 2)
        offer.discharge_cost -= _feeder_price(problem.limits[node], here, -offer.discharge / 2)
        node = problem.parents[node]


@borrowing
def _bus_price(step: Step, bus: _NodeStep, more: float, peak: float) -> float:
    """The augmented Lagrangian's slope at the bus's load plus `more`, with `peak` as a limit on imports."""
    shifted = bus.multiplier + bus.penalty * (bus.load + more)
    highest = max(step.bought_from + peak, step.low)
    price = shifted - bus.penalty * step.low
    for piece in range(PIECES):
        start, end, slope = piece_of(step, piece)
        if start < min(end, highest):
            price = max(min(price, slope), shifted - bus.penalty * min(end, highest))
    return price


@borrowing
def _feeder_price(limit: float, feeder: _NodeStep, more: float) -> float:
    """The augmented Lagrangian's slope at the feeder's load plus `more`. It is zero well within the limit."""
    shifted = feeder.multiplier + feeder.penalty * (feeder.load + more)
    return max(shifted - feeder.penalty * limit, 0.0) + min(shifted + feeder.penalty * limit, 0.0)


@linked_kernel
def _move_multipliers(given: PlainProblem, nodes: Array, at_nodes: Floats, of_peak: Floats) -> float:
    """Set the multipliers to the slopes at the present loads, and write the resulting `Prices`.

    Returns the peak at which one more kWh would save as much as its demand charge, which is found by bisection.
    """
    problem = SiteProblem(*given)
    low = high = problem.peak
    for step in problem.steps:
        high = max(high, step.high - step.bought_from)
    if problem.demand_charge == 0:
        low = high
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _share_the_peak(problem, nodes, middle, of_peak) > problem.demand_charge:
            low = middle
        else:
            high = middle
    _share_the_peak(problem, nodes, low, of_peak)
    for t in range(len(problem.steps)):
        at_nodes[BUS, t] = nodes[BUS, t].multiplier = _bus_price(problem.steps[t], nodes[BUS, t], 0.0, low)
        for node in range(BUS + 1, len(nodes)):
            nodes[node, t].multiplier = _feeder_price(problem.limits[node], nodes[node, t], 0.0)
            at_nodes[node, t] = at_nodes[problem.parents[node], t] + nodes[node, t].multiplier
    return low


@borrowing
def _share_the_peak(problem: SiteProblem, nodes: Array, peak: float, of_peak: Floats) -> float:
    """Write what a higher peak would save in each step, and return the sum."""
    total = 0.0
    for t in range(len(of_peak)):
        step = problem.steps[t]
        saving = _bus_price(step, nodes[BUS, t], 0.0, peak) - step.price
        of_peak[t] = max(saving, 0.0) if step.bought_from + peak < step.high else 0.0
        total += of_peak[t]
    return total
