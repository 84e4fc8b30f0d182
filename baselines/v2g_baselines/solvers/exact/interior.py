"""An interior-point method for the networks of large stations, where tree searches grow too slow.

Mehrotra's predictor and corrector solve, for each arc and node,

    cost + potential[tail] - potential[head] = z_low - z_high,   z * slack -> 0,   excess = 0

Each Newton step is a weighted graph Laplacian in the potentials. The cars' nodes form chains, which are
eliminated in linear time, and leave one dense system in the bus nodes.
"""

import time

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, kernel

_MOST_STEPS = 80


def balance_roughly(nodes: Array, arcs: Array, blocks: int, deadline: float) -> None:
    """Overwrite flows and potentials with ones that are optimal to about 1e-9, or as near as time allows."""
    free = arcs["high"] > arcs["low"]
    tail, head, cost, low, high = (arcs[name][free] for name in ("tail", "head", "cost", "low", "high"))
    give = nodes["give"].copy()

    def inflow(flow: Floats) -> Floats:
        return np.asarray(np.bincount(head, flow, len(nodes)) - np.bincount(tail, flow, len(nodes)), np.float64)

    supply = nodes["excess"] - inflow(arcs["flow"][free]) - give * np.maximum(nodes["potential"], 0)
    side = np.array([[1.0], [-1.0]])  # Row 0 is about the lower limits, and row 1 the upper.
    slack = np.tile((high - low) / 2, (2, 1))
    dual = np.maximum(side * cost, 0) + 10 / np.maximum(slack, 1)
    potential = np.zeros(len(nodes))
    for _ in range(_MOST_STEPS):
        flow, products = low + slack[0], slack * dual
        excess = supply + inflow(flow) + give * potential
        scale = 1 + abs(cost @ flow) + give @ potential**2 / 2
        converged = products.sum() < 1e-9 * scale and np.abs(excess[1:]).max() < 1e-6
        if converged or products.sum() < 1e-13 * scale or time.perf_counter() > deadline:
            break
        weight = 1 / (dual / slack).sum(axis=0)
        laplacian = _Laplacian(tail, head, weight, give, blocks)
        target = np.zeros_like(slack)
        for predicting in (True, False):
            pull = potential[head] - potential[tail] - cost + (side * target / slack).sum(axis=0)
            d_potential = laplacian.solve(-excess - inflow(weight * pull))
            d_slack = side * weight * (d_potential[head] - d_potential[tail] + pull)
            d_dual = (target - dual * d_slack) / slack - dual
            length = 0.995 / max(0.995, (-d_slack / slack).max(), (-d_dual / dual).max())
            if predicting:
                progress = ((slack + length * d_slack) * (dual + length * d_dual)).sum() / products.sum()
                target = progress**3 * products.mean() - length * d_slack * d_dual
        if not np.isfinite(d_potential).all():
            break
        slack, dual, potential = (
            slack + length * d_slack,
            dual + length * d_dual,
            potential + length * d_potential,
        )
    at_limit = (slack < dual) & (slack < 1e-5 * (high - low))
    arcs["flow"][free] = np.where(at_limit[0], low, np.where(at_limit[1], high, low + slack[0]))
    nodes["potential"] = potential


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
    bus, coupling = np.zeros(len(give), np.int64), np.zeros(len(give))
    onward, ground = np.zeros(len(give)), give + 1e-13
    for a in range(len(tail)):
        first, last = min(tail[a], head[a]), max(tail[a], head[a])
        if first == 0:
            ground[last] += weight[a]
        elif first <= blocks:
            bus[last] = first
            coupling[last] += weight[a]
        else:
            onward[first] = weight[a]
    pivot, ratio, leak = np.ones(len(give)), np.zeros(len(give)), 0.0
    for v in range(blocks + 1, len(give)):
        leak = ground[v] + coupling[v] + ratio[v - 1] * leak
        pivot[v] = leak + onward[v]
        ratio[v] = onward[v] / pivot[v]
    return bus, coupling, pivot, ratio, ground


@kernel
def _bus_links(bus: Ints, coupling: Floats, pivot: Floats, ratio: Floats, blocks: int) -> Floats:
    """The weights between bus nodes once the chains are eliminated, below the diagonal."""
    links, inverse = np.zeros((blocks + 1, blocks + 1)), 0.0
    for v in range(len(bus) - 1, blocks, -1):
        inverse = 1 / pivot[v] + ratio[v] ** 2 * inverse
        entry, u = coupling[v] * inverse, v - 1
        while ratio[u] > 0 and entry > 1e-100:
            entry *= ratio[u]
            links[bus[v], bus[u]] += entry * coupling[u]
            u -= 1
    return links


@kernel
def _solve_chains(pivot: Floats, ratio: Floats, right: Floats) -> Floats:
    x = right.copy()
    for v in range(1, len(x)):
        x[v] += ratio[v - 1] * x[v - 1]
    x[-1] /= pivot[-1]
    for v in range(len(x) - 2, -1, -1):
        x[v] = x[v] / pivot[v] + ratio[v] * x[v + 1]
    return x
