"""The relaxation in which each car is a mix of stays, as a graph.

A stay is a car with one departure. With weight w it is that car made w times as large: its limits, its need and its
delay cost are w times the car's, and a shortfall s costs shortfall * s^2 / w. A car's weights add up to 1. No
relaxation that treats the cars apart is stronger, and its bus prices maximise the bound of `pricing`.

    grid --price--> bus[t] <--wear--> stay[t] --battery--> stay[t + 1] ... --> end --surplus--> grid

Equal cars are one kind, whose weights add up to their number. Steps that differ in nothing are one block. Each count
is one more node, which the weights of the stays that it counts draw from.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import delay_cost
from v2g_baselines.solvers.exact.best import Flow
from v2g_baselines.solvers.exact.mixes.counts import Count
from v2g_baselines.solvers.problem import Problem
from v2g_baselines.solvers.scales import Scales, minds_shortfall
from v2g_env._support.arrays import Array, Floats, Ints, Record, Uint32

GRID = 0  # its node. The bus's nodes follow, then the counts', and then each stay's chain with its end.
_NO_WIDTH = 1e-10  # of a step's energy


class _Arc(Record, align=True):
    tail: Uint32
    head: Uint32
    stay: Uint32  # The last stay has weight 1, and owns the arcs that all share.
    cost: float
    low: float  # The flow lies in low..low + width, times the weight of the stay.
    width: float


class Stays(NamedTuple):
    """The stays that a mix may use, in the order of their kinds. Every kind has one at least."""

    kind: Ints  # (K,)
    departure: Ints  # (K,)
    copies: Ints  # (kinds,)

    def normalised(self, weight: Floats) -> Floats:
        """The weights, scaled so that each kind's add up to its cars."""
        scaled: Floats = weight * (self.copies / np.bincount(self.kind, weight))[self.kind]
        return scaled


class StayGraph:
    """The graph of some stays and counts. The problem has one car of each kind."""

    def __init__(
        self, problem: Problem, scales: Scales, stays: Stays, counts: tuple[Count, ...] = (), penalty: float = 0.0
    ) -> None:
        """`penalty` is the cost for each car by which a count is missed, since the stays may not suffice for it."""
        self.problem = problem
        self.stays = stays
        cars = problem.cars[stays.kind]
        self.boundaries = block_boundaries(problem, stays.departure)
        self.blocks = len(self.boundaries) - 1
        self.shared = 1 + self.blocks + len(counts)  # the nodes before the chains
        self.kind_starts = np.searchsorted(stays.kind, np.arange(len(stays.copies) + 1))

        first_block = np.searchsorted(self.boundaries, cars["first"])
        lengths = np.searchsorted(self.boundaries, stays.departure) - first_block
        self.ends = self.shared + np.cumsum(lengths + 1) - 1
        self.starts = self.ends - lengths
        self.first_bus = 1 + first_block  # the bus node of each chain's first node
        self.n_nodes = int(self.ends[-1]) + 1

        battery = cars["ceiling"] - cars["floor"]
        minds = minds_shortfall(cars["shortfall"], battery, scales.price)
        self.give = np.divide(0.5, cars["shortfall"], out=np.zeros(len(cars)), where=minds)
        self.need = cars["need"].copy()
        # No kWh is worth more than the dearest that a car could do without, or could be given.
        dearest = 2 * (cars["wear"] + cars["shortfall"] * battery).max() + 2 * np.abs(problem.price).max(initial=0)
        self.most_value = float(2 * dearest + scales.price)
        self.delay_cost = delay_cost(cars, stays.departure)
        self.counted = np.zeros((len(cars), len(counts)))
        for column, count in enumerate(counts):
            self.counted[:, column] = count.kinds[stays.kind] & (stays.departure > count.step)

        # A shortfall that costs nothing comes from the grid, as a negative surplus. The margin keeps the arc's limits
        # from binding.
        margin = 0.1 * battery + scales.kwh
        low = np.where(minds, 0.0, cars["floor"] - self.need - margin)
        surpluses = _arcs(self.ends, GRID, np.arange(len(cars)), 0.0, low, cars["ceiling"] - self.need + margin - low)
        chains = self._chains(_without_stuck_power(cars, scales), lengths)
        of_energy = np.concatenate([*self._supplies(scales), *chains, surpluses], dtype=_Arc.dtype)
        wide = of_energy[of_energy["width"] > _NO_WIDTH * scales.kwh]
        self.arcs = np.concatenate([wide, *self._tallies(counts, penalty)], dtype=_Arc.dtype)

    def _supplies(self, scales: Scales) -> tuple[Array, Array, Array]:
        """The bus's arcs, and two for overloading it. Those never pay, but keep its prices finite if it is full."""
        cars = self.problem.cars
        # A bus far larger than the cars would only spread the numbers.
        most_drawn = self.stays.copies @ np.maximum(cars["charge"], cars["discharge"])
        limit = min(self.problem.bus, 2 * most_drawn + scales.kwh) * np.diff(self.boundaries)
        price = self.problem.price[self.boundaries[:-1]]
        bus = 1 + np.arange(self.blocks)
        within = _arcs(GRID, bus, len(self.ends), price, -limit, 2 * limit)
        above = _arcs(GRID, bus, len(self.ends), self.most_value, 0.0, scales.kwh)
        below = _arcs(bus, GRID, len(self.ends), self.most_value, 0.0, scales.kwh)
        return within, above, below

    def _chains(self, cars: Array, lengths: Ints) -> tuple[Array, Array, Array]:
        """The arcs for charging, discharging and keeping, of every stay in every block."""
        stay = np.repeat(np.arange(len(cars)), lengths)
        node = self.shared + np.arange(len(stay)) + stay  # Each chain before has one more node, its end.
        bus = self.first_bus[stay] + node - self.starts[stay]
        steps = np.diff(self.boundaries)[bus - 1]
        wear = cars["wear"][stay]
        charging = _arcs(bus, node, stay, wear, 0.0, steps * cars["charge"][stay])
        discharging = _arcs(node, bus, stay, wear, 0.0, steps * cars["discharge"][stay])
        keeping = _arcs(node, node + 1, stay, 0.0, cars["floor"][stay], (cars["ceiling"] - cars["floor"])[stay])
        return charging, discharging, keeping

    def _tallies(self, counts: tuple[Count, ...], penalty: float) -> tuple[Array, Array]:
        """Each count's arc within its limits, and the arc that misses it at a penalty."""
        node = 1 + self.blocks + np.arange(len(counts))
        low = np.array([count.low for count in counts])
        high = np.array([count.high for count in counts])
        within = _arcs(GRID, node, len(self.ends), 0.0, low, high - low)
        is_most = low < 0
        tail = np.where(is_most, GRID, node)
        head = np.where(is_most, node, GRID)
        return within, _arcs(tail, head, len(self.ends), penalty, 0.0, self.stays.copies.sum() + 1.0)

    def bus_prices(self, potential: Floats) -> Floats:
        """(T,): the shadow prices that some potentials stand for."""
        return np.repeat(potential[1 : 1 + self.blocks], np.diff(self.boundaries)) - self.problem.price

    def count_prices(self, potential: Floats) -> Floats:
        """What some potentials charge a car for being counted, by count."""
        return potential[1 + self.blocks : self.shared]

    def values(self, potential: Floats) -> Floats:
        """(K, T + 1): each stay's potential in each step, as in a `Flow`."""
        return potential[np.clip(self._nodes_by_step(), self.starts[:, None], self.ends[:, None])]

    def potentials(self, values: Floats, mu: Floats, count_prices: Floats) -> Floats:
        """The reverse of `values`, `bus_prices` and `count_prices`. Counts beyond those given have no price."""
        potential = np.zeros(self.n_nodes)
        potential[1 : 1 + self.blocks] = (self.problem.price + mu)[self.boundaries[:-1]]
        self.count_prices(potential)[: len(count_prices)] = count_prices
        stay = np.repeat(np.arange(len(self.ends)), self.ends - self.starts + 1)
        block = self.first_bus[stay] - 1 + np.arange(self.shared, self.n_nodes) - self.starts[stay]
        potential[self.shared :] = values[stay, self.boundaries[block]]
        potential[self.ends] = values[:, -1]
        return potential

    def as_flow(self, flow: Floats, potential: Floats) -> Flow:
        """The solution by step, if each car has one stay."""
        tail = self.arcs["tail"]
        head = self.arcs["head"]
        on_bus = (np.minimum(tail, head) > GRID) & (np.minimum(tail, head) < self.shared)
        drawn = np.bincount(head, flow * on_bus, self.n_nodes) - np.bincount(tail, flow * on_bus, self.n_nodes)
        node = self._nodes_by_step()[:, :-1]
        present = (node >= self.starts[:, None]) & (node < self.ends[:, None])
        lengths = np.diff(self.boundaries)
        energy = np.where(present, drawn[node * present], 0.0) / np.repeat(lengths, lengths)
        return Flow(energy, self.values(potential), self.bus_prices(potential))

    def _nodes_by_step(self) -> Ints:
        """(K, T + 1): each stay's node in each step, if its chain went on in both directions."""
        block = np.repeat(np.arange(self.blocks + 1), [*np.diff(self.boundaries), 1])
        nodes: Ints = (self.starts - self.first_bus + 1)[:, None] + block
        return nodes


def block_boundaries(problem: Problem, departures: Ints) -> Ints:
    """The first step of each block, and then the end."""
    changes = 1 + np.flatnonzero(np.diff(problem.price))
    return np.unique(np.concatenate([[0, len(problem.price)], changes, problem.cars["first"], departures]))


def _without_stuck_power(cars: Array, scales: Scales) -> Array:
    """Take the arcs from cars that can never move. Forced onto a limit, they would have no interior."""
    can_charge = np.minimum(cars["charge"], cars["ceiling"]) > _NO_WIDTH * scales.kwh
    can_discharge = np.minimum(cars["discharge"], -cars["floor"]) > _NO_WIDTH * scales.kwh
    stuck = ~(can_charge | can_discharge)
    cars = cars.copy()
    cars["charge"][stuck] = cars["discharge"][stuck] = cars["floor"][stuck] = cars["ceiling"][stuck] = 0.0
    return cars


def _arcs(*fields: Array | float) -> Array:
    """Arcs from their fields, in the order of `_Arc`."""
    arcs = np.empty(np.broadcast(*fields).size, _Arc.dtype)
    for name, values in zip(_Arc.dtype.names or (), fields, strict=True):
        arcs[name] = values
    return arcs
