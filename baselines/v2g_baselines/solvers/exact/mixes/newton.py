"""The Newton system of `interior`, whose unknowns are the changes dp of the nodes' potentials and dw of the weights:

    L dp + sum over stays of column dw = right                    at each node
    stiffness dw - column . dp = -slope + multiplier[kind]        for each stay
    sum over a kind's stays of dw = 0                             for each kind

L is the graph's Laplacian, weighted by the arcs' conductances (see `arc_steps`) and grounded at the grid's node. A
stay's column is the flow that one more unit of its weight brings to each node.

It is solved by block elimination. A stay's nodes form a chain, so their block of L is tridiagonal, and is factored as
LDL' in linear time. The weights go next. What remains is a dense Schur complement in the bus's and the counts' nodes.
"""

import numpy as np

from v2g_baselines.solvers.exact.mixes.stays import GRID, StayGraph
from v2g_env._support.arrays import Array, Floats, Ints, Record, borrowing, kernel

_NEGLIGIBLE = 1e-40  # Leaving out smaller links keeps denormal numbers, which are slow, from the sums.
_Chains = tuple[Ints, Ints, Ints]  # each chain's first node, its last node, and the bus node beside its first


class _Node(Record):
    ground: float  # conductance to the grid
    coupling: float  # conductance of a chain's node to its bus node
    onward: float  # conductance to the next node of the chain
    over_pivot: float  # 1 / D, in the chain's factor
    ratio: float  # minus the entry of L below the diagonal
    column: float  # its entry in its stay's column
    response: float  # the chain's inverse times that column


class Newton:
    """The system at one iterate, factored once for both the predictor and the corrector."""

    def __init__(self, graph: StayGraph, points: Array, ends: tuple[Floats, Floats], stiffness: Floats) -> None:
        """`ends` holds what the shortfall adds at each chain's last node: a conductance, and an entry in the column."""
        self._graph = graph
        self._chains = (graph.starts, graph.ends, graph.first_bus)
        self._nodes = nodes = np.zeros(graph.n_nodes, _Node.dtype)
        nodes["ground"][graph.ends], nodes["column"][graph.ends] = ends
        # Each stay's column in the shared nodes. The last row is for the shared arcs, and is dropped.
        columns = np.zeros((len(stiffness), graph.shared))
        columns[:-1, 1 + graph.blocks :] = -graph.counted
        _gather(graph.arcs, points, nodes, columns)

        links = np.zeros((graph.shared, graph.shared))
        _eliminate_chains(self._chains, nodes, stiffness, columns, links, np.empty(graph.shared))
        links += links.T
        # The diagonal is built as a sum, not a difference, which would cancel when the conductances spread.
        diagonal = links.sum(axis=1) + nodes["ground"][: graph.shared]
        self._compliance = 1 / stiffness[:-1]
        self._columns = columns[:-1]
        _centre(graph.kind_starts, self._compliance, self._columns)
        mixed = np.repeat(np.diff(graph.kind_starts) > 1, np.diff(graph.kind_starts))
        scaled = self._columns[mixed] * np.sqrt(self._compliance[mixed, None])
        dense = scaled.T @ scaled - links
        dense.flat[:: graph.shared + 1] += diagonal
        dense.flat[:: graph.shared + 1] *= 1 + 1e-14
        self._dense = dense[1:, 1:]

    def solve(self, right: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """Return dp and dw. `right` is overwritten."""
        shared = self._graph.shared
        pull = -slope[:-1]
        _reduce(self._chains, self._nodes, right, pull)
        _centre(self._graph.kind_starts, self._compliance, pull[:, None])
        on_shared = right[:shared] - (self._compliance * pull) @ self._columns
        right[1:shared] = np.linalg.solve(self._dense, on_shared[1:])
        right[GRID] = 0.0
        d_weight = np.zeros(len(slope))
        d_weight[:-1] = self._compliance * (pull + self._columns @ right[:shared])
        _expand(self._chains, self._nodes, d_weight, right)
        return right, d_weight


@kernel
def _gather(arcs: Array, points: Array, nodes: Array, columns: Floats) -> None:
    """Assemble L and the columns from the arcs. A column's entries at shared nodes go into `columns`."""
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
    chains: _Chains, nodes: Array, stiffness: Floats, columns: Floats, links: Floats, reach: Floats
) -> None:
    """Factor each chain, and add its Schur complement to `stiffness`, `columns` and one triangle of `links`.

    `links` are the conductances between shared nodes, of which the grid's is the ground. `reach` is working space.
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
def _link_bus_nodes(chain: Array, bus: int, links: Floats, reach: Floats) -> None:
    """Add the conductances that eliminating a chain creates between its bus nodes, and from them to the ground."""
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
def _centre(kind_starts: Array, compliance: Floats, rows: Floats) -> None:
    """Eliminate the kinds' multipliers: take from each stay's row its kind's mean, weighted by 1 / stiffness."""
    for kind in range(len(kind_starts) - 1):
        first = kind_starts[kind]
        stop = kind_starts[kind + 1]
        softest = first
        total = 0.0
        for stay in range(first, stop):
            total += compliance[stay]
            if compliance[stay] > compliance[softest]:
                softest = stay
        for place in range(rows.shape[1]):
            # The mean lies very near the softest stay's entry, so it is taken from there to keep its digits.
            origin = rows[softest, place]
            mean = 0.0
            for stay in range(first, stop):
                mean += compliance[stay] * (rows[stay, place] - origin)
            for stay in range(first, stop):
                rows[stay, place] = (rows[stay, place] - origin) - mean / total


@kernel
def _reduce(chains: _Chains, nodes: Array, right: Floats, pull: Floats) -> None:
    """Forward substitution: fold the chains' right sides into the bus nodes', and into the weights' in `pull`."""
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
def _expand(chains: _Chains, nodes: Array, d_weight: Floats, right: Floats) -> None:
    """Back substitution: turn the chains' entries of `right` into dp, once the shared nodes' entries hold theirs."""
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
