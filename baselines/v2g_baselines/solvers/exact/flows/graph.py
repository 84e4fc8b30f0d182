"""The problem as a flow graph, for given windows of departures.

    grid --price--> bus[t] <--wear--> car[n, t] --battery--> car[n, t + 1] ... --> end[n] --surplus--> grid

`end[n]` takes the car's need, and gives back a shortfall at its quadratic cost. With fixed departures this is
the problem itself. Within a window it is a relaxation: a car that uses a share of its power in a step pays
that share of the step's delay cost. Neighbouring steps that differ in nothing are merged into one block.

Few cars ever reach a limit of their battery before they leave. Until a flow breaks one, all of a car's blocks share
one node, which makes the graph far quicker to search.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import Car, holding_cost
from v2g_baselines.solvers.exact.best import Flow
from v2g_baselines.solvers.exact.flows.balance import Arc, Node
from v2g_baselines.solvers.scales import minds_shortfall
from v2g_env._support.arrays import Array, Bools, Floats, Ints, borrowing

_GRID = 0  # its node
_ARCS_A_BLOCK = 3  # of a car: charging, discharging, and keeping the battery's energy
PlainStation = tuple[Array, Floats, float, float, float]  # a `Station`'s fields, quicker to pass into a kernel
Scratch = tuple[tuple[Array, Array, Ints], tuple[Array, ...], tuple[Array, Array], Floats]
"""What a flow is solved in: `graph_space`, `balancing_space`, `curve_space`, and a number for each car."""


class Station(NamedTuple):
    """A problem, as the kernels take it."""

    cars: Array
    price: Floats
    bus: float
    price_scale: float
    tie_wear: float  # is added to every car's wear, to choose among equal flows


class Graph(NamedTuple):
    """Preallocated arrays that can hold the graph of any windows.

    Node 0 is the grid. The bus's nodes follow, one a block, and then each car's chain with its end. The first arcs
    feed the bus, one a block. Each car then has two arcs a block, one that keeps the energy of each node of its
    chain, and one from its end.
    """

    nodes: Array  # of Node
    arcs: Array  # of Arc
    boundaries: Ints  # the first step of each block, and then the end
    unrolled: Bools  # (N,): the cars that have a node for each block


class _Route(NamedTuple):
    """An arc that has no flow yet."""

    tail: int
    head: int
    cost: float
    low: float
    high: float


def graph_space(n_cars: int, n_steps: int) -> tuple[Array, Array, Ints]:
    """The nodes, arcs and boundaries of a `Graph`, enough for a block a step."""
    nodes = np.empty(1 + n_steps + n_cars * (n_steps + 1), Node.dtype)
    arcs = np.empty(n_steps + n_cars * (_ARCS_A_BLOCK * n_steps + 1), Arc.dtype)
    return nodes, arcs, np.empty(n_steps + 1, np.int64)


@borrowing
def cut_blocks(station: Station, windows: Ints, boundaries: Ints) -> int:
    """Write the boundaries, and return the number of blocks."""
    n_steps = len(station.price)
    # The array first marks the steps that begin a block, and then lists them.
    boundaries[0] = boundaries[n_steps] = 1
    for t in range(1, n_steps):
        boundaries[t] = station.price[t] != station.price[t - 1]
    for n in range(len(windows)):
        boundaries[station.cars[n].first] = 1
        for t in range(windows[n, 0], windows[n, 1] + 1):
            boundaries[t] = 1
    count = 0
    for t in range(n_steps + 1):
        if boundaries[t]:
            boundaries[count] = t
            count += 1
    return count - 1


@borrowing
def build(station: Station, windows: Ints, warm: Flow, graph: Graph, blocks: int) -> tuple[int, int, float]:
    """Fill in the graph, with the potentials of `warm` and, where those allow, its flows.

    Returns the numbers of nodes and arcs, and an amount of energy too small to matter.
    """
    cars, price, bus, price_scale, tie_wear = station
    nodes, arcs, boundaries, unrolled = graph
    _start_node(nodes[_GRID], 0.0)
    for block in range(blocks):
        start = boundaries[block]
        _start_node(nodes[1 + block], price[start] + warm.mu[start])

    node = 1 + blocks
    arc = blocks
    largest_battery = 0.0
    for n in range(len(cars)):
        car = cars[n]
        earliest = windows[n, 0]
        latest = windows[n, 1]
        if car.first >= latest:
            continue
        _start_node(nodes[node], warm.value[n, car.first if unrolled[n] else latest - 1])
        received = 0.0
        for block in range(blocks):
            start = boundaries[block]
            stop = boundaries[block + 1]
            if not car.first <= start < latest:
                continue
            wish = 0.0
            for t in range(start, stop):
                wish += warm.energy[n, t]
            delay = holding_cost(car, start) if start >= earliest else 0.0
            charging, discharging = _routes_of_power(car, node, 1 + block, stop - start, delay, tie_wear)
            received += _connect(nodes, arcs[arc], charging, wish, price_scale)
            received -= _connect(nodes, arcs[arc + 1], discharging, -wish, price_scale)
            arc += 2
            if unrolled[n] or stop == latest:
                _start_node(nodes[node + 1], warm.value[n, stop if stop < latest else len(price)])
                keeping = _Route(tail=node, head=node + 1, cost=0.0, low=car.floor, high=car.ceiling)
                received = _connect(nodes, arcs[arc], keeping, received, price_scale)
                node += 1
                arc += 1
        _connect_end(nodes, arcs[arc], node, car, price_scale)
        node += 1
        arc += 1
        largest_battery = max(largest_battery, car.ceiling - car.floor)

    # The grid comes last, because it should supply what the cars have turned out to draw.
    for block in range(blocks):
        start = boundaries[block]
        limit = bus * (boundaries[block + 1] - start)
        supply = _Route(tail=_GRID, head=1 + block, cost=price[start], low=-limit, high=limit)
        _connect(nodes, arcs[block], supply, -nodes[1 + block].excess, price_scale)
    return node, arc, 1e-12 * largest_battery


@borrowing
def read(station: Station, windows: Ints, graph: Graph, blocks: int, tiny: float, flow: Flow) -> bool:
    """Write the graph's state into `flow`. Returns whether it has unrolled a car, whose battery the flow ignored.

    It walks the nodes and arcs in the order in which `build` made them.
    """
    price = station.price
    nodes, arcs, boundaries, unrolled = graph
    for block in range(blocks):
        start = boundaries[block]
        shadow = nodes[1 + block].potential - price[start]
        # Rounding can leave a trace of a price on a bus with headroom, which a large bus would magnify.
        load = arcs[block].flow if shadow > 0 else -arcs[block].flow
        bus_is_full = load >= arcs[block].high * (1 - 1e-6) - 20 * tiny
        for t in range(start, boundaries[block + 1]):
            flow.mu[t] = shadow if bus_is_full and abs(shadow) > 1e-13 * abs(price[start]) else 0.0

    node = 1 + blocks
    arc = blocks
    has_unrolled = False
    for n in range(len(windows)):
        car = station.cars[n]
        latest = windows[n, 1]
        stays = car.first < latest
        received = 0.0
        fits = True
        for block in range(blocks):
            start = boundaries[block]
            stop = boundaries[block + 1]
            energy = 0.0
            value = nodes[node].potential if stays else 0.0  # Outside its stay, that of its chain's nearer end.
            if car.first <= start < latest:
                energy = arcs[arc].flow - arcs[arc + 1].flow
                arc += 2
                if unrolled[n] or stop == latest:
                    node += 1
                    arc += 1
            received += energy
            fits &= car.floor - 4 * tiny <= received <= car.ceiling + 4 * tiny
            for t in range(start, stop):
                flow.energy[n, t] = energy / (stop - start)
                flow.value[n, t] = value
        flow.value[n, len(price)] = nodes[node].potential if stays else 0.0
        if stays:
            node += 1
            arc += 1
        if not (fits or unrolled[n]):
            unrolled[n] = has_unrolled = True
    return has_unrolled


@borrowing
def _routes_of_power(
    car: Car, node: int, bus_node: int, steps: int, delay: float, tie_wear: float
) -> tuple[_Route, _Route]:
    """A block's charging and discharging. Either pays the whole of `delay` at full power."""
    cost_in = car.wear + tie_wear + (delay / car.charge if car.charge > 0 else 0.0)
    cost_out = car.wear + tie_wear + (delay / car.discharge if car.discharge > 0 else 0.0)
    charging = _Route(tail=bus_node, head=node, cost=cost_in, low=0.0, high=steps * car.charge)
    discharging = _Route(tail=node, head=bus_node, cost=cost_out, low=0.0, high=steps * car.discharge)
    return charging, discharging


@borrowing
def _connect(nodes: Array, arc: Arc, route: _Route, wish: float, price_scale: float) -> float:
    """Fill in an arc with the flow that the potentials demand or, where they are indifferent, the one wished."""
    tail = nodes[route.tail]
    head = nodes[route.head]
    reduced_cost = route.cost + tail.potential - head.potential
    flow = min(max(wish, route.low), route.high)
    if abs(reduced_cost) > 1e-12 * (abs(route.cost) + abs(tail.potential) + 1e-3 * price_scale):
        flow = route.low if reduced_cost > 0 else route.high
    arc.tail, arc.head, arc.cost, arc.low, arc.high = route
    arc.flow = flow
    tail.excess -= flow
    head.excess += flow
    return flow


@borrowing
def _connect_end(nodes: Array, arc: Arc, node: int, car: Car, price_scale: float) -> None:
    """Let a car's end take its need, and return any surplus to the grid."""
    end = nodes[node]
    battery = car.ceiling - car.floor  # It widens the arc, so that its limits never bind.
    if minds_shortfall(car.shortfall, battery, price_scale):
        end.give = 0.5 / car.shortfall
        low = 0.0
    else:
        low = car.floor - car.need - battery  # The shortfall comes from the grid, as a negative surplus.
    end.excess += end.give * max(end.potential, 0.0) - car.need
    surplus = _Route(tail=node, head=_GRID, cost=0.0, low=low, high=car.ceiling - car.need + battery)
    _connect(nodes, arc, surplus, end.excess, price_scale)


@borrowing
def _start_node(node: Node, potential: float) -> None:
    node.potential = potential
    node.excess = node.give = 0.0
