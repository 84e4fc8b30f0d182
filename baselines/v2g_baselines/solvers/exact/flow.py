"""Minimum-cost flow in which some nodes can make up a deficit at a quadratic cost.

Node 0 supplies or takes any amount. A node with `give` > 0 supplies give * potential, which is the shortfall
at which its marginal cost equals the potential. Flows and potentials always satisfy

    cost + potential[tail] - potential[head]  > 0  =>  flow = low,     < 0  =>  flow = high

so they are optimal as soon as every node balances. Each round takes one unbalanced node and grows a
shortest-path tree from it, moving the potentials as the tree's radius grows, until it meets a node that can
take up the imbalance, or the nodes that give have taken it up, or an arc fills.
"""

from typing import Any

import numpy as np

from v2g_env._support.arrays import Array, Floats, inline, kernel

ARC = np.dtype(
    [(name, np.int64) for name in ("tail", "head")] + [(name, np.float64) for name in ("cost", "low", "high", "flow")]
)
NODE = np.dtype([(name, np.float64) for name in ("potential", "excess", "give")])
# A node's place in the tree of the round `seen`: `arc` leads to `parent`, and carries `way` times the amount.
_TREE = np.dtype(
    [(name, np.uint32) for name in ("seen", "settled", "parent", "arc")]
    + [(name, np.float64) for name in ("way", "distance", "rate")]
)
# An arc as one of its ends sees it; `way` is +1 if it points here. Unsigned indices spare a check for negative ones.
_LINK = np.dtype([("arc", np.uint32), ("other", np.uint32), ("way", np.float64)])
_EQUAL = 1e-13


@kernel
def balance(nodes: Array, arcs: Array, tiny: float, budget: int) -> bool:
    """Balance every node to within `tiny`. Returns False, and can go on later, after `budget` node visits."""
    starts, links = _adjacency(len(nodes), arcs)
    tree, order = np.zeros(len(nodes), _TREE), np.empty(len(nodes), np.uint32)
    keys, queued = np.empty(len(links) + 1), np.empty(len(links) + 1, np.uint32)
    rounds, unbalanced = 0, True
    while unbalanced:
        unbalanced = False
        for source in range(1, len(nodes)):
            while abs(nodes[source].excess) > tiny:
                if budget <= 0:
                    return False
                rounds, unbalanced = rounds + 1, True
                budget -= _round(nodes, arcs, starts, links, tree, order, keys, queued, source, rounds, tiny)
    return True


@inline
def _adjacency(count: int, arcs: Array) -> tuple[Array, Array]:
    """Node v's links are ``links[starts[v] : starts[v + 1]]``."""
    starts = np.zeros(count + 2, np.uint32)
    for a in range(len(arcs)):
        starts[arcs[a].tail + 2] += 1
        starts[arcs[a].head + 2] += 1
    for v in range(count):
        starts[v + 2] += starts[v + 1]
    links = np.empty(2 * len(arcs), _LINK)
    for a in range(len(arcs)):
        for here, there, way in ((arcs[a].head, arcs[a].tail, 1), (arcs[a].tail, arcs[a].head, -1)):
            at = starts[here + 1]
            links[at].arc, links[at].other, links[at].way = a, there, way
            starts[here + 1] += 1
    return starts, links


@inline
def _room(arc: Any, way: float) -> float:
    room: float = arc.high - arc.flow if way > 0 else arc.flow - arc.low
    return room


@inline
def _round(
    nodes: Array,
    arcs: Array,
    starts: Array,
    links: Array,
    tree: Array,
    order: Array,
    keys: Floats,
    queued: Array,
    source: int,
    stamp: int,
    tiny: float,
) -> int:
    """One search from `source`. Returns the number of nodes that it settled."""
    sign = 1.0 if nodes[source].excess < 0 else -1.0  # +1 draws flow in and raises potentials
    tree[source].seen = tree[source].settled = stamp
    tree[source].distance, order[0] = 0.0, source
    count, scanned, waiting, radius, give, end = 1, 0, 0, 0.0, 0.0, -1
    while end < 0:
        if scanned == count:
            while waiting and tree[queued[0]].settled == stamp:
                waiting = _pop(keys, queued, waiting)
            reach = keys[0] if waiting else np.inf
            if give > 0 and reach > radius:
                grown = _draw_from_givers(nodes, arcs, tree, order, count, sign, reach - radius)
                if grown < reach - radius:
                    radius += grown
                    break
            if not waiting:
                nodes[source].excess = 0.0  # Only rounding can leave a node with no way out.
                break
            radius, v = max(radius, reach), queued[0]
            tree[v].settled, order[count], count = stamp, v, count + 1
            if v == 0 or sign * nodes[v].excess > tiny:
                end = v
                break
        v, scanned = order[scanned], scanned + 1
        give += nodes[v].give
        potential = nodes[v].potential
        for k in range(starts[v], starts[v + 1]):
            link = links[np.uint32(k)]
            other, way = link.other, sign * link.way
            branch, arc = tree[other], arcs[link.arc]
            if branch.settled == stamp or _room(arc, way) <= 0.01 * tiny:
                continue
            length = way * arc.cost + sign * (nodes[other].potential - potential)
            level = length <= _EQUAL * (abs(arc.cost) + abs(potential) + radius)
            distance = radius if level else radius + length
            if not level and branch.seen == stamp and branch.distance <= distance:
                continue
            branch.seen, branch.parent, branch.arc = stamp, v, link.arc
            branch.way, branch.distance = way, distance
            if not level:
                waiting = _push(keys, queued, waiting, distance, other)
                continue
            # Equally distant nodes are taken breadth first, which keeps paths short and rounds finite.
            branch.settled, order[count], count = stamp, other, count + 1
            if other == 0 or sign * nodes[other].excess > tiny:
                end = other
                break
    if end >= 0:
        _augment(nodes, arcs, tree, source, end, sign)
    if radius > 0:
        for k in range(count):
            nodes[order[k]].potential += sign * (radius - tree[order[k]].distance)
    return count


@inline
def _augment(nodes: Array, arcs: Array, tree: Array, source: int, end: int, sign: float) -> None:
    amount = -sign * nodes[source].excess
    if end != 0:
        amount = min(amount, sign * nodes[end].excess)
    v = end
    while v != source:
        amount, v = min(amount, _room(arcs[tree[v].arc], tree[v].way)), tree[v].parent
    v = end
    while v != source:
        arcs[tree[v].arc].flow += tree[v].way * amount
        v = tree[v].parent
    nodes[source].excess += sign * amount
    nodes[end].excess -= sign * amount


@inline
def _draw_from_givers(
    nodes: Array, arcs: Array, tree: Array, order: Array, count: int, sign: float, most: float
) -> float:
    """Grow the radius by up to `most`, carrying what the givers release along the tree. Returns the growth."""
    for k in range(count):
        tree[order[k]].rate = nodes[order[k]].give
    for k in range(count - 1, 0, -1):
        branch = tree[order[k]]
        if branch.rate > 0:
            tree[branch.parent].rate += branch.rate
            most = min(most, max(0.0, _room(arcs[branch.arc], branch.way)) / branch.rate)
    source = order[0]
    most = min(most, max(0.0, -sign * nodes[source].excess) / tree[source].rate)
    for k in range(1, count):
        branch = tree[order[k]]
        if branch.rate > 0:
            arcs[branch.arc].flow += branch.way * branch.rate * most
    nodes[source].excess += sign * tree[source].rate * most
    return most


@inline
def _push(keys: Floats, queued: Array, size: int, key: float, node: int) -> int:
    """A binary heap on arrays that are allocated once; numba's heapq allocates in every round."""
    at = size
    while at and keys[(at - 1) >> 1] > key:
        keys[at], queued[at] = keys[(at - 1) >> 1], queued[(at - 1) >> 1]
        at = (at - 1) >> 1
    keys[at], queued[at] = key, node
    return size + 1


@inline
def _pop(keys: Floats, queued: Array, size: int) -> int:
    size -= 1
    at, child = 0, 1
    while child < size:
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= keys[size]:
            break
        keys[at], queued[at] = keys[child], queued[child]
        at, child = child, 2 * child + 1
    keys[at], queued[at] = keys[size], queued[size]
    return size
