"""An interior-point method for the graphs of large stations, where tree searches grow too slow.

Mehrotra's predictor and corrector solve, for each arc and node,

    cost + potential[tail] - potential[head] = z_low - z_high,   z * slack -> 0,   excess = 0

Each Newton step is a weighted graph Laplacian in the potentials. The cars' nodes form chains, which are
eliminated in linear time, and leave one dense system in the bus nodes.
"""

import time
from typing import NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, kernel

_MOST_STEPS = 80
_SIDE = np.array([[1.0], [-1.0]])  # how the slacks to the lower and the upper limit change with the flow
_SHORT_OF_BOUNDARY = 0.995  # Slacks and duals must stay positive, so a step goes only this share of the way to 0.


class _Point(NamedTuple):
    """An iterate, or a direction from one. Row 0 is about the arcs' lower limits, and row 1 the upper."""

    slack: Floats  # (2, arcs)
    dual: Floats  # (2, arcs)
    potential: Floats  # (nodes,)


def balance_roughly(nodes: Array, arcs: Array, blocks: int, deadline: float) -> None:
    """Overwrite flows and potentials with ones that are optimal to about 1e-9, or as near as time allows."""
    free = arcs["high"] > arcs["low"]  # An arc whose limits meet has no interior, and keeps its flow.
    conditions = _Conditions(nodes, arcs[free], blocks)
    point = conditions.starting_point()
    for _ in range(_MOST_STEPS):
        excess = conditions.excess(point)
        if conditions.are_met(point, excess) or time.perf_counter() > deadline:
            break
        direction = conditions.corrected_direction(point, excess)
        if not np.isfinite(direction.potential).all():
            break
        point = _moved(point, direction, _step_length(point, direction))
    arcs["flow"][free] = conditions.rounded_flow(point)
    nodes["potential"] = point.potential


class _Conditions:
    """The optimality conditions of a graph, and Newton's method on them."""

    def __init__(self, nodes: Array, arcs: Array, blocks: int) -> None:
        self.blocks = blocks
        # Fields are copied, because every step reads them and contiguous arrays are faster.
        self.tail = arcs["tail"].copy()
        self.head = arcs["head"].copy()
        self.cost = arcs["cost"].copy()
        self.low = arcs["low"].copy()
        self.high = arcs["high"].copy()
        self.give = nodes["give"].copy()
        given = self.give * np.maximum(nodes["potential"], 0)
        self.supply = nodes["excess"] - self._inflow(arcs["flow"]) - given

    def starting_point(self) -> _Point:
        """Every flow midway between its limits. A warm start would lie on the boundary, where steps are short."""
        slack = np.tile((self.high - self.low) / 2, (2, 1))
        dual = np.maximum(_SIDE * self.cost, 0) + 10 / np.maximum(slack, 1)
        return _Point(slack, dual, potential=np.zeros(len(self.give)))

    def excess(self, point: _Point) -> Floats:
        excess: Floats = self.supply + self._inflow(self._flow(point)) + self.give * point.potential
        return excess

    def are_met(self, point: _Point, excess: Floats) -> bool:
        """Whether the point is optimal, or so near the boundary that further steps would only add rounding."""
        gap = (point.slack * point.dual).sum()
        scale = 1 + abs(self.cost @ self._flow(point)) + self.give @ point.potential**2 / 2
        converged = gap < 1e-9 * scale and np.abs(excess[1:]).max() < 1e-6
        return bool(converged or gap < 1e-13 * scale)

    def corrected_direction(self, point: _Point, excess: Floats) -> _Point:
        """Mehrotra's direction. Its two Newton systems differ only on the right, so one factoring serves both."""
        weight = 1 / (point.dual / point.slack).sum(axis=0)
        laplacian = _Laplacian(self.tail, self.head, weight, self.give, self.blocks)

        def towards(target: Floats) -> _Point:
            """Newton's direction to no excess, and to slack * dual = target."""
            rise = point.potential[self.head] - point.potential[self.tail]
            pull = rise - self.cost + (_SIDE * target / point.slack).sum(axis=0)
            d_potential = laplacian.solve(-excess - self._inflow(weight * pull))
            d_slack = _SIDE * weight * (d_potential[self.head] - d_potential[self.tail] + pull)
            d_dual = (target - point.dual * d_slack) / point.slack - point.dual
            return _Point(d_slack, d_dual, d_potential)

        # The predictor aims straight at the optimum. The less of the gap it closes, the more the corrector
        # keeps to the centre; the corrector also makes up for the product that Newton's method leaves out.
        predictor = towards(np.zeros_like(point.slack))
        length = _step_length(point, predictor)
        predicted = _moved(point, predictor, length)
        products = point.slack * point.dual
        gap_left = (predicted.slack * predicted.dual).sum() / products.sum()
        return towards(gap_left**3 * products.mean() - length * predictor.slack * predictor.dual)

    def rounded_flow(self, point: _Point) -> Floats:
        """The flows, put on the limits that they approach. A trace of power would keep a car from leaving."""
        at_low, at_high = (point.slack < point.dual) & (point.slack < 1e-5 * (self.high - self.low))
        return np.where(at_low, self.low, np.where(at_high, self.high, self._flow(point)))

    def _flow(self, point: _Point) -> Floats:
        flow: Floats = self.low + point.slack[0]
        return flow

    def _inflow(self, flow: Floats) -> Floats:
        arriving = np.bincount(self.head, flow, len(self.give))
        leaving = np.bincount(self.tail, flow, len(self.give))
        return np.asarray(arriving - leaving, np.float64)


def _step_length(point: _Point, direction: _Point) -> float:
    """The longest step, up to 1, that stays inside."""
    slack_decline = (-direction.slack / point.slack).max()
    dual_decline = (-direction.dual / point.dual).max()
    return float(_SHORT_OF_BOUNDARY / max(_SHORT_OF_BOUNDARY, slack_decline, dual_decline))


def _moved(point: _Point, direction: _Point, length: float) -> _Point:
    return _Point(
        slack=point.slack + length * direction.slack,
        dual=point.dual + length * direction.dual,
        potential=point.potential + length * direction.potential,
    )


class _Laplacian:
    """The factored Newton system. Node 0 is grounded, nodes 1..blocks are the bus, and the rest are chains."""

    def __init__(self, tail: Ints, head: Ints, weight: Floats, give: Floats, blocks: int) -> None:
        self.blocks = blocks
        self.bus, self.coupling, self.pivot, self.ratio, ground = _factor(tail, head, weight, give, blocks)
        links = _bus_links(self.bus, self.coupling, self.pivot, self.ratio, blocks)
        links = (links + links.T)[1:, 1:]
        # The diagonal is built as a sum, not a difference, which would cancel when the weights spread.
        total = links.sum(axis=1) + ground[1 : blocks + 1] + self._to_bus(ground)
        self.reduced = np.diag(total * (1 + 1e-14)) - links

    def solve(self, right: Floats) -> Floats:
        on_bus = np.zeros(self.blocks + 1)
        on_bus[1:] = np.linalg.solve(self.reduced, right[1 : self.blocks + 1] + self._to_bus(right))
        solution = _solve_chains(self.pivot, self.ratio, right + self.coupling * on_bus[self.bus])
        solution[: self.blocks + 1] = on_bus
        return solution

    def _to_bus(self, right: Floats) -> Array:
        carried = self.coupling * _solve_chains(self.pivot, self.ratio, right)
        return np.bincount(self.bus, carried, self.blocks + 1)[1:]


@kernel
def _factor(
    tail: Ints, head: Ints, weight: Floats, give: Floats, blocks: int
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """Each chain node's bus node and weight to it, the chains' LDL factors, and each node's weight to ground."""
    bus = np.zeros(len(give), np.int64)
    coupling = np.zeros(len(give))
    onward = np.zeros(len(give))  # the weight to the next node of the chain
    ground = give + 1e-13  # The trace keeps the system regular where nothing else ties a node to ground.
    for arc in range(len(tail)):
        first = min(tail[arc], head[arc])
        last = max(tail[arc], head[arc])
        if first == 0:
            ground[last] += weight[arc]
        elif first <= blocks:
            bus[last] = first
            coupling[last] += weight[arc]
        else:
            onward[first] = weight[arc]

    pivot = np.ones(len(give))
    ratio = np.zeros(len(give))  # It is 0 at a chain's end, so one pass serves all chains.
    leak = 0.0  # a node's weight to the ground and the bus, directly or through the nodes before it
    for node in range(blocks + 1, len(give)):
        leak = ground[node] + coupling[node] + ratio[node - 1] * leak
        pivot[node] = leak + onward[node]
        ratio[node] = onward[node] / pivot[node]
    return bus, coupling, pivot, ratio, ground


@kernel
def _bus_links(bus: Ints, coupling: Floats, pivot: Floats, ratio: Floats, blocks: int) -> Floats:
    """The weights between bus nodes once the chains are eliminated, below the diagonal."""
    links = np.zeros((blocks + 1, blocks + 1))
    inverse = 0.0  # the node's diagonal entry in the inverse of its chain's matrix
    for node in range(len(bus) - 1, blocks, -1):
        inverse = 1 / pivot[node] + ratio[node] ** 2 * inverse
        entry = coupling[node] * inverse
        earlier = node - 1
        while ratio[earlier] > 0 and entry > 1e-100:
            entry *= ratio[earlier]
            links[bus[node], bus[earlier]] += entry * coupling[earlier]
            earlier -= 1
    return links


@kernel
def _solve_chains(pivot: Floats, ratio: Floats, right: Floats) -> Floats:
    """Substitute forwards and then backwards through the LDL factors."""
    x = right.copy()
    for node in range(1, len(x)):
        x[node] += ratio[node - 1] * x[node - 1]
    x[-1] /= pivot[-1]
    for node in range(len(x) - 2, -1, -1):
        x[node] = x[node] / pivot[node] + ratio[node] * x[node + 1]
    return x
