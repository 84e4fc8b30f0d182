"""The problem as a flow graph, for given windows of departures.

    grid --price--> bus[t] <--wear--> car[n, t] --battery--> car[n, t + 1] ... --> end[n] --surplus--> grid

`end[n]` takes the car's need, and gives back a shortfall at its quadratic cost. With fixed departures this is
the problem itself. Within a window it is a relaxation: a car that uses a share of its power in a step pays
that share of the step's delay cost. Neighbouring steps that differ in nothing are merged into one block.
"""

from typing import Any, NamedTuple

import numpy as np

from v2g_baselines.solvers.exact.flow import ARC, NODE
from v2g_env._support.arrays import Array, Floats, Ints, inline, kernel

_GRID = 0  # its node
_ARCS_A_BLOCK = 3  # of a car: charging, discharging, and keeping the battery's energy
_NO_SHORTFALL = 1e-13


class Flow(NamedTuple):
    """A solution by step, which also warm-starts the graph of any other windows."""

    energy: Floats  # (N, T)
    value: Floats  # (N, T + 1): marginal value of energy in the battery, in each step and on leaving
    mu: Floats  # (T,): the bus's shadow prices


class _Route(NamedTuple):
    """An arc that has no flow yet."""

    tail: int
    head: int
    cost: float
    low: float
    high: float


def idle_flow(n_cars: int, n_steps: int) -> Flow:
    """A cold start."""
    return Flow(energy=np.zeros((n_cars, n_steps)), value=np.zeros((n_cars, n_steps + 1)), mu=np.zeros(n_steps))


@kernel
def build(
    cars: Array, price: Floats, bus: float, windows: Ints, warm: tuple[Floats, ...]
) -> tuple[Array, Array, Ints, float]:
    """Nodes, arcs, the blocks' boundaries, and an amount of energy too small to matter.

    Node 0 is the grid. The bus's nodes follow, one a block, and then each car's chain with its end. The first arcs
    feed the bus, one a block. Each car then has three arcs a block, and one from its end.

    The graph starts with the potentials of `warm` and, where those allow, its flows. `warm` is a `Flow` as a plain
    tuple, because named ones are slow to pass in and out of a kernel.
    """
    energy, value, mu = warm
    boundaries = block_boundaries(cars, price, windows)
    blocks = len(boundaries) - 1
    nodes = np.zeros(1 + blocks + len(cars) * (blocks + 1), NODE)
    arcs = np.empty(blocks + len(cars) * (_ARCS_A_BLOCK * blocks + 1), ARC)
    for block in range(blocks):
        start = boundaries[block]
        nodes[1 + block].potential = price[start] + mu[start]

    node = 1 + blocks
    arc = blocks
    largest_battery = 0.0
    for n in range(len(cars)):
        car = cars[n]
        earliest = windows[n, 0]
        latest = windows[n, 1]
        received = 0.0
        for block in range(blocks):
            start = boundaries[block]
            stop = boundaries[block + 1]
            if not car.first <= start < latest:
                continue
            nodes[node].potential = value[n, start]
            nodes[node + 1].potential = value[n, stop if stop < latest else len(price)]
            wish = 0.0
            for t in range(start, stop):
                wish += energy[n, t]
            delay = car.delay * (2 * (start - car.due) + 1) if start >= earliest else 0.0
            charging, discharging = _routes_of_power(car, node, 1 + block, stop - start, delay)
            keeping = _Route(tail=node, head=node + 1, cost=0.0, low=car.floor, high=car.ceiling)
            received += _connect(nodes, arcs[arc], charging, wish)
            received -= _connect(nodes, arcs[arc + 1], discharging, -wish)
            received = _connect(nodes, arcs[arc + 2], keeping, received)
            node += 1
            arc += _ARCS_A_BLOCK
        if car.first < latest:
            _connect_end(nodes, arcs[arc], node, car)
            node += 1
            arc += 1
            largest_battery = max(largest_battery, car.ceiling - car.floor)

    # The grid comes last, because it should supply what the cars have turned out to draw.
    for block in range(blocks):
        start = boundaries[block]
        limit = bus * (boundaries[block + 1] - start)
        supply = _Route(tail=_GRID, head=1 + block, cost=price[start], low=-limit, high=limit)
        _connect(nodes, arcs[block], supply, -nodes[1 + block].excess)
    return nodes[:node], arcs[:arc], boundaries, 1e-12 * largest_battery


@kernel
def read(
    cars: Array, price: Floats, windows: Ints, nodes: Array, arcs: Array, boundaries: Ints
) -> tuple[Floats, Floats, Floats]:
    """The fields of a `Flow`. It walks the nodes and arcs in the order in which `build` made them."""
    blocks = len(boundaries) - 1
    mu = np.zeros(len(price))
    for block in range(blocks):
        start = boundaries[block]
        shadow = nodes[1 + block].potential - price[start]
        # Rounding can leave a trace of a price on a bus with room, which a large bus would magnify.
        bus_is_full = np.sign(shadow) * arcs[block].flow >= arcs[block].high * (1 - 1e-6) - 1e-9
        if bus_is_full and abs(shadow) > 1e-13 * abs(price[start]):
            mu[start : boundaries[block + 1]] = shadow

    energy = np.zeros((len(cars), len(price)))
    value = np.zeros((len(cars), len(price) + 1))
    node = 1 + blocks
    arc = blocks
    for n in range(len(cars)):
        latest = windows[n, 1]
        for block in range(blocks):
            start = boundaries[block]
            stop = boundaries[block + 1]
            if not cars[n].first <= start < latest:
                continue
            each_step = (arcs[arc].flow - arcs[arc + 1].flow) / (stop - start)
            for t in range(start, stop):
                energy[n, t] = each_step
                value[n, t] = nodes[node].potential
            node += 1
            arc += _ARCS_A_BLOCK
        if cars[n].first < latest:
            value[n, latest:] = nodes[node].potential
            node += 1
            arc += 1
    return energy, value, mu


@kernel
def block_boundaries(cars: Array, price: Floats, windows: Ints) -> Ints:
    """The first step of each block, and then the end."""
    cut = np.zeros(len(price) + 1, np.bool_)
    cut[0] = cut[-1] = True
    for t in range(1, len(price)):
        cut[t] = price[t] != price[t - 1]
    for n in range(len(cars)):
        cut[cars[n].first] = True
        cut[windows[n, 0] : windows[n, 1] + 1] = True
    return np.flatnonzero(cut)


@inline
def _routes_of_power(car: Any, node: int, bus_node: int, steps: int, delay: float) -> tuple[_Route, _Route]:
    """A block's charging and discharging. Either pays the whole of `delay` at full power."""
    cost_in = car.wear + (delay / car.charge if car.charge > 0 else 0.0)
    cost_out = car.wear + (delay / car.discharge if car.discharge > 0 else 0.0)
    charging = _Route(tail=bus_node, head=node, cost=cost_in, low=0.0, high=steps * car.charge)
    discharging = _Route(tail=node, head=bus_node, cost=cost_out, low=0.0, high=steps * car.discharge)
    return charging, discharging


@inline
def _connect(nodes: Array, arc: Any, route: _Route, wish: float) -> float:
    """Fill in an arc with the flow that the potentials demand or, where they are indifferent, the one wished."""
    tail = nodes[route.tail]
    head = nodes[route.head]
    reduced_cost = route.cost + tail.potential - head.potential
    flow = min(max(wish, route.low), route.high)
    if abs(reduced_cost) > 1e-12 * (abs(route.cost) + abs(tail.potential) + 1e-3):
        flow = route.low if reduced_cost > 0 else route.high
    arc.tail, arc.head, arc.cost, arc.low, arc.high = route
    arc.flow = flow
    tail.excess -= flow
    head.excess += flow
    return flow


@inline
def _connect_end(nodes: Array, arc: Any, node: int, car: Any) -> None:
    """Let a car's end take its need, and return any surplus to the grid."""
    end = nodes[node]
    if car.shortfall > _NO_SHORTFALL:
        end.give = 0.5 / car.shortfall
        low = 0.0
    else:
        low = car.floor - car.need - 1  # A shortfall that costs nothing comes from the grid, as a negative surplus.
    end.excess += end.give * max(end.potential, 0.0) - car.need
    surplus = _Route(tail=node, head=_GRID, cost=0.0, low=low, high=car.ceiling - car.need + 1)
    _connect(nodes, arc, surplus, end.excess)
