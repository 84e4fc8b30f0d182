"""The interior-point method's linear system, in the potentials and the weights:

    L d_potential + sum over stays of column dw = right
    stiffness dw - column . d_potential = -slope + (one number a kind),      sum over a kind of dw = 0

L is the graph's Laplacian with the arcs' conductances, and a stay's column is what more weight brings to each node.
Each chain is eliminated in linear time, and then its weight. One dense system in the shared nodes remains.
"""

from typing import Any

import numpy as np

from v2g_baselines.solvers.exact.mixes.stays import GRID, StayGraph
from v2g_env._support.arrays import Array, Floats, borrowing, kernel

_NODE = np.dtype(
    [
        ("ground", np.float64),  # conductance to the grid
        ("coupling", np.float64),  # of a chain's node to its bus node
        ("onward", np.float64),  # to the next node of the chain
        ("over_pivot", np.float64),  # with `ratio`, the LDL factors of the chain
        ("ratio", np.float64),
        ("column", np.float64),
        ("response", np.float64),  # of the potential to the column, while the bus's potentials stay
    ]
)
_NEGLIGIBLE = 1e-40  # Leaving out smaller links keeps denormal numbers, which are slow, from the sums.


class Newton:
    """The factored system."""

    def __init__(self, graph: StayGraph, points: Array, ends: tuple[Floats, Floats], stiffness: Floats) -> None:
        """`ends` are each end's own conductance to the grid, and its entry in its stay's column."""
        self._graph = graph
        self._chains = (graph.starts, graph.ends, graph.first_bus)
        self._nodes = nodes = np.zeros(graph.n_nodes, _NODE)
        nodes["ground"][graph.ends], nodes["column"][graph.ends] = ends
        # A stay's column in the shared nodes, and in the last place what its weight's equation has on the right.
        columns = np.zeros((len(stiffness), graph.shared))
        columns[:-1, 1 + graph.blocks :] = -graph.counted
        _gather(graph.arcs, points, nodes, columns)

        links = np.zeros((graph.shared, graph.shared))
        _eliminate_chains(self._chains, nodes, stiffness, columns, links, np.empty(graph.shared))
        links += links.T
        # The diagonal is built as a sum, not a difference, which would cancel when the conductances spread.
        diagonal = links.sum(axis=1) + nodes["ground"][: graph.shared]
        self._ease = 1 / stiffness[:-1]
        self._columns = columns[:-1]
        _centre(graph.kind_starts, self._ease, self._columns)
        mixed = np.repeat(np.diff(graph.kind_starts) > 1, np.diff(graph.kind_starts))
        scaled = self._columns[mixed] * np.sqrt(self._ease[mixed, None])
        dense = scaled.T @ scaled - links
        dense.flat[:: graph.shared + 1] += diagonal
        dense.flat[:: graph.shared + 1] *= 1 + 1e-14
        self._dense = dense[1:, 1:]

    def solve(self, right: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """The changes of the potentials and of the weights. `right` is overwritten."""
        shared = self._graph.shared
        pull = -slope[:-1]
        _reduce(self._chains, self._nodes, right, pull)
        _centre(self._graph.kind_starts, self._ease, pull[:, None])
        on_shared = right[:shared] - (self._ease * pull) @ self._columns
        right[1:shared] = np.linalg.solve(self._dense, on_shared[1:])
        right[GRID] = 0.0
        d_weight = np.zeros(len(slope))
        d_weight[:-1] = self._ease * (pull + self._columns @ right[:shared])
        _expand(self._chains, self._nodes, d_weight, right)
        return right, d_weight


@kernel
def _gather(arcs: Array, points: Array, nodes: Array, columns: Floats) -> None:
    """Add each arc's conductance to its nodes, and what more weight makes it carry to its stay's column."""
    shared = columns.shape[1]
    for index in range(len(arcs)):
        arc = arcs[index]
        conductance = points[index].conductance
        first = min(arc.tail, arc.head)
        last = max(arc.tail, arc.head)
        carried = arc.low + points[index].share * arc.width
        to_last = carried if arc.head == last else -carried
        nodes[last].column += to_last
        if first == GRID:
            nodes[last].ground += conductance
        elif first < shared:
            nodes[last].coupling += conductance
            columns[arc.stay, first] -= to_last
        else:
            nodes[first].onward += conductance
            nodes[first].column -= to_last


@kernel
def _eliminate_chains(
    chains: tuple[Array, ...], nodes: Array, stiffness: Floats, columns: Floats, links: Floats, reach: Floats
) -> None:
    """Factor each chain, and move what it does to its stay's stiffness and column, and to the links below the diagonal.

    A link to the grid's node is a conductance to the ground. `reach` is working space.
    """
    starts, ends, first_bus = chains
    for stay in range(len(starts)):
        chain = nodes[starts[stay] : ends[stay] + 1]
        bus = first_bus[stay]
        leak = forward = ratio = 0.0
        for k in range(len(chain)):
            node = chain[k]
            # The leak is a node's conductance to the ground and the bus, directly or through the nodes before it.
            leak = node.ground + node.coupling + ratio * leak + _NEGLIGIBLE
            forward = node.column + ratio * forward
            node.over_pivot = 1 / (leak + node.onward)
            node.ratio = ratio = node.onward * node.over_pivot
            node.response = forward
            stiffness[stay] += forward**2 * node.over_pivot
        _link_bus_nodes(chain, bus, links, reach)
        for k in range(len(chain) - 1, -1, -1):
            node = chain[k]
            node.response *= node.over_pivot
            if k < len(chain) - 1:
                node.response += node.ratio * chain[k + 1].response
                columns[stay, bus + k] += node.coupling * node.response


@borrowing
def _link_bus_nodes(chain: Any, bus: int, links: Floats, reach: Floats) -> None:
    """Add the conductances that one chain leaves between its bus nodes, and from them to the ground."""
    end = len(chain) - 1
    inverse = chain[end].over_pivot  # a node's diagonal entry in the inverse of the chain's matrix
    to_ground = chain[end].ground * inverse
    last = end  # `reach[k]`, for k up to here, is what a unit of flow into the node at hand brings to bus node k
    for k in range(end - 1, -1, -1):
        node = chain[k]
        while last > k + 1 and reach[last - 1] * node.ratio < _NEGLIGIBLE:
            last -= 1
        later = reach[k + 1 : last]
        row = links[bus + k, bus + k + 1 : bus + last]
        for j in range(len(later)):
            later[j] *= node.ratio
            row[j] += node.coupling * later[j]
        to_ground *= node.ratio
        links[bus + k, GRID] += node.coupling * to_ground
        inverse = node.over_pivot + node.ratio**2 * inverse
        reach[k] = node.coupling * inverse


@kernel
def _centre(kind_starts: Array, ease: Floats, rows: Floats) -> None:
    """Take from each stay's row its kind's mean, weighted by `ease`. That keeps the sum of a kind's weights."""
    for kind in range(len(kind_starts) - 1):
        first = kind_starts[kind]
        stop = kind_starts[kind + 1]
        easiest = first
        total = 0.0
        for stay in range(first, stop):
            total += ease[stay]
            if ease[stay] > ease[easiest]:
                easiest = stay
        for place in range(rows.shape[1]):
            # The mean lies very near the easiest stay's entry, so it is taken from there to keep its digits.
            origin = rows[easiest, place]
            mean = 0.0
            for stay in range(first, stop):
                mean += ease[stay] * (rows[stay, place] - origin)
            for stay in range(first, stop):
                rows[stay, place] = (rows[stay, place] - origin) - mean / total


@kernel
def _reduce(chains: tuple[Array, ...], nodes: Array, right: Floats, pull: Floats) -> None:
    """Carry the chains' right sides to the bus nodes and to the stays' `pull`."""
    starts, ends, first_bus = chains
    for stay in range(len(starts)):
        forward = ratio = 0.0
        for node in range(starts[stay], ends[stay] + 1):
            pull[stay] += nodes[node].response * right[node]
            forward = right[node] + ratio * forward
            ratio = nodes[node].ratio
            right[node] = forward
        back = right[ends[stay]] * nodes[ends[stay]].over_pivot
        for node in range(ends[stay] - 1, starts[stay] - 1, -1):
            back = right[node] * nodes[node].over_pivot + nodes[node].ratio * back
            right[first_bus[stay] + node - starts[stay]] += nodes[node].coupling * back


@kernel
def _expand(chains: tuple[Array, ...], nodes: Array, d_weight: Floats, right: Floats) -> None:
    """Turn what `_reduce` left of the chains into their potentials' changes. The shared nodes have theirs."""
    starts, ends, first_bus = chains
    for stay in range(len(starts)):
        forward = 0.0
        for node in range(starts[stay], ends[stay]):
            forward += nodes[node].coupling * right[first_bus[stay] + node - starts[stay]]
            right[node] += forward
            forward *= nodes[node].ratio
        right[ends[stay]] += forward
        back = 0.0
        for node in range(ends[stay], starts[stay] - 1, -1):
            back = right[node] * nodes[node].over_pivot + nodes[node].ratio * back
            right[node] = back - nodes[node].response * d_weight[stay]
