"""Minimum-cost flow in which some nodes can make up a deficit at a quadratic cost.

Node 0 supplies or takes any amount. A node with `give` > 0 supplies give * potential, which is the shortfall
at which its marginal cost equals the potential. Flows and potentials always satisfy

    cost + potential[tail] - potential[head]  > 0  =>  flow = low,     < 0  =>  flow = high

so they are optimal as soon as every node balances. Each round takes one unbalanced node and grows a
shortest-path tree from it, moving the potentials as the tree's radius grows, until it meets a node that can
take up the imbalance, or the nodes that give have taken it up, or an arc fills.
"""

from typing import NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Record, Uint32, borrowing, inline

_NO_END = -1
_EQUAL = 1e-13  # distances that differ by this share are equal but for rounding


class Arc(Record):
    tail: int
    head: int
    cost: float
    low: float
    high: float
    flow: float


class Node(Record):
    potential: float
    excess: float  # what flows in, less what flows out
    give: float


class _Link(Record):
    """An arc as one end sees it. Unsigned indices spare a check for negative ones."""

    arc: Uint32
    other: Uint32
    direction: float  # +1 if the arc points here, and else -1


class _Branch(Record):
    """A node's place in the tree. It is stamped with the round's number, so that no round has to clear the tree."""

    seen: Uint32  # the last round that reached the node
    settled: Uint32  # the last round in which its distance became final
    parent: Uint32
    arc: Uint32  # leads to the parent
    direction: float  # +1 if the round raises that arc's flow, and -1 if it lowers it
    distance: float
    rate: float  # what the node and its descendants give for each unit of radius


class _HeapEntry(Record, align=True):
    distance: float
    node: Uint32


class _Progress(Record, align=True):
    """How far a round has come. It is a record, because a kernel cannot change a tuple's numbers."""

    stamp: Uint32  # the round's number
    source: Uint32  # the unbalanced node at the root
    end: int  # the node that takes up the imbalance, or _NO_END
    settled: Uint32  # how many nodes have their final distance
    scanned: Uint32  # how many of those have had their arcs followed
    visits: Uint32  # how many arcs that was
    rated: Uint32  # how many of them have a `rate`
    waiting: Uint32  # how many entries the heap has
    sign: float  # +1 draws flow in and raises potentials, and -1 does the opposite
    radius: float
    new_supplier: bool  # whether a node that gives has been scanned since the rates were summed
    grown: float  # the growth of the radius whose supply is not carried along the tree yet
    most_growth: float  # the growth at which that would fill an arc or balance the source
    done: bool


class _LinkedGraph(NamedTuple):
    """A graph in which each node can find its arcs."""

    nodes: Array  # of Node
    arcs: Array  # of Arc
    links: Array  # of _Link; those of a node are links[starts[node] : starts[node + 1]]
    starts: Array
    tiny: float  # an amount too small to matter


class _Tree(NamedTuple):
    """The shortest-path tree. All rounds share its arrays, since most rounds touch only a few nodes."""

    branches: Array  # of _Branch, by node
    order: Array  # the settled nodes, parents before their children
    heap: Array  # of _HeapEntry: the nodes that are seen, nearest first


def balancing_space(most_nodes: int, most_arcs: int) -> tuple[Array, ...]:
    """What `balance` works in, for any graph up to this size."""
    links = np.empty(2 * most_arcs, _Link.dtype)
    starts = np.empty(most_nodes + 2, np.uint32)
    branches = np.empty(most_nodes, _Branch.dtype)
    order = np.empty(most_nodes, np.uint32)
    heap = np.empty(2 * most_arcs + 1, _HeapEntry.dtype)
    return links, starts, branches, order, heap, np.empty(1, _Progress.dtype)


@borrowing
def balance(nodes: Array, arcs: Array, tiny: float, space: tuple[Array, ...], budget: int) -> tuple[bool, int]:
    """Balance every node to within `tiny`, in about `budget` arc visits. Returns whether it did, and what is left."""
    links, starts, branches, order, heap, progress = space
    graph = _LinkedGraph(nodes, arcs, links, starts, tiny)
    tree = _Tree(branches, order, heap)
    _link(graph)
    progress[0].stamp = 0
    for node in range(len(nodes)):
        branches[node].seen = branches[node].settled = 0

    unbalanced = True
    while unbalanced:
        unbalanced = False
        for source in range(1, len(graph.nodes)):
            while abs(graph.nodes[source].excess) > graph.tiny:
                if budget <= 0:
                    return False, budget
                unbalanced = True
                budget -= _round(graph, tree, progress[0], source)
    return True, budget


@inline
def _round(graph: _LinkedGraph, tree: _Tree, progress: _Progress, source: int) -> int:
    """Grow one tree from `source`, and move flow along it. Returns the number of arcs that it visited."""
    _start_round(graph, tree, progress, source)
    while not progress.done:
        if progress.scanned < progress.settled:
            _scan_next(graph, tree, progress)
        else:
            _settle_nearest(graph, tree, progress)
    if progress.grown > 0:
        _carry_supply(graph, tree, progress)
    if progress.end != _NO_END:
        _push_flow(graph, tree, progress)
    if progress.radius > 0:
        _move_potentials(graph, tree, progress)
    return int(progress.visits)


@borrowing
def _start_round(graph: _LinkedGraph, tree: _Tree, progress: _Progress, source: int) -> None:
    progress.stamp += 1
    progress.source = source
    progress.end = _NO_END
    progress.settled = 1
    progress.scanned = 0
    progress.visits = 1
    progress.waiting = 0
    progress.sign = 1.0 if graph.nodes[source].excess < 0 else -1.0
    progress.radius = 0.0
    progress.new_supplier = False
    progress.grown = 0.0
    progress.most_growth = np.inf
    progress.done = False

    root = tree.branches[source]
    root.seen = root.settled = progress.stamp
    root.distance = 0.0
    tree.order[0] = source


@borrowing
def _scan_next(graph: _LinkedGraph, tree: _Tree, progress: _Progress) -> None:
    """Follow the arcs of the next settled node, and note each neighbour to which they give a shorter path."""
    node = tree.order[progress.scanned]
    progress.scanned += 1
    progress.visits += graph.starts[node + 1] - graph.starts[node]
    progress.new_supplier |= graph.nodes[node].give > 0
    potential = graph.nodes[node].potential
    # These are read once, since the compiler cannot tell that writing to the tree leaves them alone.
    stamp = progress.stamp
    sign = progress.sign
    radius = progress.radius
    for at in range(graph.starts[node], graph.starts[node + 1]):
        link = graph.links[np.uint32(at)]
        arc = graph.arcs[link.arc]
        branch = tree.branches[link.other]
        direction = sign * link.direction
        if branch.settled == stamp or _headroom(arc, direction) <= 0.01 * graph.tiny:
            continue
        length = direction * arc.cost + sign * (graph.nodes[link.other].potential - potential)
        level = length <= _EQUAL * (abs(arc.cost) + abs(potential) + radius)
        distance = radius if level else radius + length
        if not level and branch.seen == stamp and branch.distance <= distance:
            continue
        branch.seen = stamp
        branch.parent = node
        branch.arc = link.arc
        branch.direction = direction
        branch.distance = distance
        if level:
            # Equally distant nodes are taken breadth first, which keeps paths short and rounds finite.
            _settle(graph, tree, progress, link.other)
            if progress.done:
                break
        else:
            progress.waiting = _heap_push(tree.heap, progress.waiting, distance, link.other)


@borrowing
def _settle_nearest(graph: _LinkedGraph, tree: _Tree, progress: _Progress) -> None:
    """Grow the radius to the nearest node outside the tree, unless the round ends first."""
    # A node is pushed anew when a shorter path is found, so its older entries are dropped here.
    while progress.waiting and tree.branches[tree.heap[0].node].settled == progress.stamp:
        progress.waiting = _heap_pop(tree.heap, progress.waiting)
    reach = tree.heap[0].distance if progress.waiting else np.inf
    if progress.new_supplier and reach > progress.radius:
        if progress.grown > 0:
            _carry_supply(graph, tree, progress)
        _sum_rates(graph, tree, progress)
    if progress.most_growth < np.inf and reach > progress.radius:
        growth_left = progress.most_growth - progress.grown
        if growth_left < reach - progress.radius:  # The source is balanced, or an arc of the tree is full.
            progress.radius += growth_left
            progress.grown = progress.most_growth
            progress.done = True
            return
        progress.grown += reach - progress.radius
    if progress.waiting:
        progress.radius = max(progress.radius, reach)
        _settle(graph, tree, progress, tree.heap[0].node)
    else:
        graph.nodes[progress.source].excess = 0.0  # Only rounding can leave a node with no usable arc.
        progress.done = True


@borrowing
def _settle(graph: _LinkedGraph, tree: _Tree, progress: _Progress, node: int) -> None:
    """Take a node into the tree. The round ends there if it can take up some of the imbalance."""
    tree.branches[node].settled = progress.stamp
    tree.order[progress.settled] = node
    progress.settled += 1
    if node == 0 or progress.sign * graph.nodes[node].excess > graph.tiny:
        progress.end = node
        progress.done = True


@borrowing
def _sum_rates(graph: _LinkedGraph, tree: _Tree, progress: _Progress) -> None:
    """Work out what each arc of the tree carries as the radius grows, and how far it can grow."""
    for rank in range(progress.settled):
        node = tree.order[rank]
        tree.branches[node].rate = graph.nodes[node].give
    # An arc carries what all nodes beyond it give, so the rates are summed from the leaves inwards.
    growth = np.inf
    for rank in range(progress.settled - 1, 0, -1):
        branch = tree.branches[tree.order[rank]]
        if branch.rate > 0:
            tree.branches[branch.parent].rate += branch.rate
            headroom = max(0.0, _headroom(graph.arcs[branch.arc], branch.direction))
            growth = min(growth, headroom / branch.rate)
    lack = max(0.0, -progress.sign * graph.nodes[progress.source].excess)
    progress.most_growth = min(growth, lack / tree.branches[progress.source].rate)
    progress.rated = progress.settled
    progress.new_supplier = False


@borrowing
def _carry_supply(graph: _LinkedGraph, tree: _Tree, progress: _Progress) -> None:
    """Carry to the source what the nodes with `give` have supplied while the radius grew."""
    for rank in range(1, progress.rated):
        branch = tree.branches[tree.order[rank]]
        if branch.rate > 0:
            graph.arcs[branch.arc].flow += branch.direction * branch.rate * progress.grown
    graph.nodes[progress.source].excess += progress.sign * tree.branches[progress.source].rate * progress.grown
    progress.grown = 0.0


@borrowing
def _push_flow(graph: _LinkedGraph, tree: _Tree, progress: _Progress) -> None:
    """Move as much between the source and the end as they, and the path between them, allow."""
    source = graph.nodes[progress.source]
    end = graph.nodes[progress.end]
    amount = -progress.sign * source.excess
    if progress.end != 0:
        amount = min(amount, progress.sign * end.excess)
    node = progress.end
    while node != progress.source:
        branch = tree.branches[node]
        amount = min(amount, _headroom(graph.arcs[branch.arc], branch.direction))
        node = branch.parent

    node = progress.end
    while node != progress.source:
        branch = tree.branches[node]
        graph.arcs[branch.arc].flow += branch.direction * amount
        node = branch.parent
    source.excess += progress.sign * amount
    end.excess -= progress.sign * amount


@borrowing
def _move_potentials(graph: _LinkedGraph, tree: _Tree, progress: _Progress) -> None:
    """Move each node's potential by what the radius grew after it joined. Doing so once a round saves work."""
    for rank in range(progress.settled):
        node = tree.order[rank]
        graph.nodes[node].potential += progress.sign * (progress.radius - tree.branches[node].distance)


@borrowing
def _headroom(arc: Arc, direction: float) -> float:
    """How far an arc's flow can rise, if `direction` is positive, or else fall."""
    return arc.high - arc.flow if direction > 0 else arc.flow - arc.low


@borrowing
def _link(graph: _LinkedGraph) -> None:
    """Fill in the graph's `links` and `starts`, by a counting sort."""
    nodes, arcs, links, starts, _ = graph
    # The counts lie two places late. Summing makes starts[node + 1] the node's start, and filling makes it its end.
    for node in range(len(nodes) + 2):
        starts[node] = 0
    for index in range(len(arcs)):
        starts[arcs[index].tail + 2] += 1
        starts[arcs[index].head + 2] += 1
    for node in range(len(nodes)):
        starts[node + 2] += starts[node + 1]
    for index in range(len(arcs)):
        arc = arcs[index]
        for here, there, direction in ((arc.head, arc.tail, 1), (arc.tail, arc.head, -1)):
            link = links[starts[here + 1]]
            link.arc = index
            link.other = there
            link.direction = direction
            starts[here + 1] += 1


@borrowing
def _heap_push(heap: Array, size: int, distance: float, node: int) -> int:
    """Add to a binary heap, and return its new size. numba's heapq would allocate in every round."""
    at = size
    while at:
        parent = (at - 1) >> 1
        if heap[parent].distance <= distance:
            break
        heap[at] = heap[parent]
        at = parent
    heap[at].distance = distance
    heap[at].node = node
    return size + 1


@borrowing
def _heap_pop(heap: Array, size: int) -> int:
    """Drop the nearest entry, and return the new size."""
    last = size - 1
    at = 0
    child = 1
    while child < last:
        if child + 1 < last and heap[child + 1].distance < heap[child].distance:
            child += 1
        if heap[child].distance >= heap[last].distance:
            break
        heap[at] = heap[child]
        at = child
        child = 2 * at + 1
    heap[at] = heap[last]
    return last
