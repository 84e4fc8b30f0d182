"""The problem as a flow network, for given windows of departures.

    grid --price--> bus[t] <--wear--> car[n, t] --battery--> car[n, t + 1] ... --> end[n] --surplus--> grid

`end[n]` takes the car's need, and gives back a shortfall at its quadratic cost. With fixed departures this is
the problem itself. Within a window it is a relaxation: a car that uses a share of its power in a step pays
that share of the step's delay cost. Neighbouring steps that differ in nothing are merged into one block.
"""

from typing import Any, NamedTuple

import numpy as np

from v2g_baselines.solvers.exact.flow import ARC, NODE
from v2g_env._support.arrays import Array, Floats, Ints, inline, kernel

_NO_SHORTFALL = 1e-13


class Flow(NamedTuple):
    """A solution by step, which also warm-starts the network of any other windows."""

    energy: Floats  # (N, T)
    value: Floats  # (N, T + 1): marginal value of energy in the battery, in each step and on leaving
    mu: Floats  # (T,): the bus's shadow prices


def idle_flow(n_cars: int, n_steps: int) -> Flow:
    """A cold start."""
    return Flow(np.zeros((n_cars, n_steps)), np.zeros((n_cars, n_steps + 1)), np.zeros(n_steps))


@kernel
def build(
    cars: Array, price: Floats, bus: float, windows: Ints, energy: Floats, value: Floats, mu: Floats
) -> tuple[Array, Array, Ints, float]:
    """Nodes, arcs, the blocks' first steps, and an amount of energy too small to matter."""
    edges = block_edges(cars, price, windows)
    blocks = len(edges) - 1
    nodes = np.zeros(1 + blocks + len(cars) * (blocks + 1), NODE)
    arcs = np.empty(blocks + len(cars) * (3 * blocks + 1), ARC)
    for b in range(blocks):
        nodes[1 + b].potential = price[edges[b]] + mu[edges[b]]
    v, a, largest = 1 + blocks, blocks, 0.0
    for n in range(len(cars)):
        car, received = cars[n], 0.0
        for b in range(blocks):
            t, steps = edges[b], edges[b + 1] - edges[b]
            if not car.first <= t < windows[n, 1]:
                continue
            nodes[v].potential = value[n, t]
            nodes[v + 1].potential = value[n, t + steps if t + steps < windows[n, 1] else len(price)]
            x = 0.0
            for k in range(t, t + steps):
                x += energy[n, k]
            delay = car.delay * (2 * (t - car.due) + 1) if t >= windows[n, 0] else 0.0
            into = car.wear + (delay / car.charge if car.charge > 0 else 0.0)
            out = car.wear + (delay / car.discharge if car.discharge > 0 else 0.0)
            received += _connect(nodes, arcs[a], 1 + b, v, into, 0.0, steps * car.charge, x)
            received -= _connect(nodes, arcs[a + 1], v, 1 + b, out, 0.0, steps * car.discharge, -x)
            received = _connect(nodes, arcs[a + 2], v, v + 1, 0.0, car.floor, car.ceiling, received)
            v, a = v + 1, a + 3
        if car.first < windows[n, 1]:
            _connect_end(nodes, arcs[a], v, car)
            v, a, largest = v + 1, a + 1, max(largest, car.ceiling - car.floor)
    for b in range(blocks):
        limit = bus * (edges[b + 1] - edges[b])
        _connect(nodes, arcs[b], 0, 1 + b, price[edges[b]], -limit, limit, -nodes[1 + b].excess)
    return nodes[:v], arcs[:a], edges, 1e-12 * largest


@kernel
def read(
    cars: Array, price: Floats, windows: Ints, nodes: Array, arcs: Array, edges: Ints
) -> tuple[Floats, Floats, Floats]:
    """The fields of a `Flow`. It walks the nodes and arcs in the order in which `build` made them."""
    blocks = len(edges) - 1
    energy, value = np.zeros((len(cars), len(price))), np.zeros((len(cars), len(price) + 1))
    mu = np.zeros(len(price))
    for b in range(blocks):
        shadow = nodes[1 + b].potential - price[edges[b]]
        # Rounding can leave a trace of a price on a bus with room, which a large bus would magnify.
        if np.sign(shadow) * arcs[b].flow >= arcs[b].high * (1 - 1e-6) - 1e-9:
            mu[edges[b] : edges[b + 1]] = shadow if abs(shadow) > 1e-13 * abs(price[edges[b]]) else 0.0
    v, a = 1 + blocks, blocks
    for n in range(len(cars)):
        for b in range(blocks):
            if cars[n].first <= edges[b] < windows[n, 1]:
                x = (arcs[a].flow - arcs[a + 1].flow) / (edges[b + 1] - edges[b])
                for t in range(edges[b], edges[b + 1]):
                    energy[n, t], value[n, t] = x, nodes[v].potential
                v, a = v + 1, a + 3
        if cars[n].first < windows[n, 1]:
            value[n, windows[n, 1] :] = nodes[v].potential
            v, a = v + 1, a + 1
    return energy, value, mu


@kernel
def block_edges(cars: Array, price: Floats, windows: Ints) -> Ints:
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
def _connect(nodes: Array, arc: Any, tail: int, head: int, cost: float, low: float, high: float, wish: float) -> float:
    """Add an arc with the flow that the potentials demand or, where they are indifferent, the one wished."""
    reduced = cost + nodes[tail].potential - nodes[head].potential
    flow = min(max(wish, low), high)
    if abs(reduced) > 1e-12 * (abs(cost) + abs(nodes[tail].potential) + 1e-3):
        flow = low if reduced > 0 else high
    arc.tail, arc.head, arc.cost, arc.low, arc.high, arc.flow = tail, head, cost, low, high, flow
    nodes[tail].excess -= flow
    nodes[head].excess += flow
    return flow


@inline
def _connect_end(nodes: Array, arc: Any, v: int, car: Any) -> None:
    end, low = nodes[v], car.floor - car.need - 1
    if car.shortfall > _NO_SHORTFALL:
        end.give, low = 0.5 / car.shortfall, 0.0
    end.excess += end.give * max(end.potential, 0.0) - car.need
    _connect(nodes, arc, v, 0, 0.0, low, car.ceiling - car.need + 1, end.excess)
