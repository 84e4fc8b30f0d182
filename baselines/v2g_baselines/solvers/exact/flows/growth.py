"""The compiled loop of the flows' tree: best-first branch and bound over windows of departures.

A subproblem's flow gives three things: a feasible plan, bus prices, and a car whose delay is underpaid, whose window
is split. The prices' table (see `pricing`) holds for every subproblem, so the last few tables are kept, and each
subproblem is narrowed by all of them. That halves the flows that are solved.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import linked_kernel
from v2g_baselines.solvers.exact.best import ROUNDING, Flow, cutoff_for
from v2g_baselines.solvers.exact.flows.balance import balance
from v2g_baselines.solvers.exact.flows.branching import NO_CAR, break_symmetry, choose_split, find_equal_cars
from v2g_baselines.solvers.exact.flows.graph import Graph, PlainStation, Scratch, Station, build, cut_blocks, read
from v2g_baselines.solvers.exact.pricing import fill_table, narrow
from v2g_baselines.solvers.plans import make_plan
from v2g_env._support.arrays import Array, Bools, Floats, Ints, Record, borrowing, inline

RING = 16
BEST = RING  # the slot after the ring
ROOT, CURRENT, FIRST_WAITING = range(3)  # rows of `Queue.windows`
_VISITS_AN_ARC = 5  # Building, reading and pricing a graph takes as long as so many visits of each arc.


class TreeState(Record):
    gap: float
    small_cost: float
    cost: float  # of the best plan
    cutoff: float
    least_closed: float  # the least bound among all that was set aside
    bound: float  # on every plan
    last_cost: float  # of the last flow
    last_balanced: int  # 0 if the last flow was broken off
    stored: int  # bus prices so far: those to start from, and one for each flow. The ring has the last.
    priced: int  # how many of them have their table
    queued: int
    improved: int  # 1 if the slot BEST holds a plan that was not handed on yet
    polished: int  # 1 if that plan's departures were fixed


class _Waiting(Record):
    bound: float
    parent: int  # the slot of its warm start


class Slots(NamedTuple):
    """The last flows with their tables, and then the best plan."""

    energy: Floats  # (RING + 1, N, T)
    value: Floats  # (RING + 1, N, T + 1)
    mu: Floats  # (RING + 1, T)
    departures: Ints  # (RING + 1, N)
    offsets: Floats  # (RING,)
    tables: Floats  # (RING, N, T + 1)
    useful: Bools  # (RING,): whether the table has ruled anything out

    @staticmethod
    def empty(n_cars: int, n_steps: int) -> "Slots":
        return Slots(
            energy=np.empty((RING + 1, n_cars, n_steps)),
            value=np.empty((RING + 1, n_cars, n_steps + 1)),
            mu=np.empty((RING + 1, n_steps)),
            departures=np.empty((RING + 1, n_cars), np.int64),
            offsets=np.empty(RING),
            tables=np.empty((RING, n_cars, n_steps + 1)),
            useful=np.zeros(RING, np.bool_),
        )


class Queue(NamedTuple):
    """The open subproblems, in no order."""

    waiting: Array  # of _Waiting
    windows: Ints  # (rows, N, 2): the root's, those being solved, and then those of `waiting`
    previous_equal: Ints  # (N,): see `find_equal_cars`

    @staticmethod
    def empty(n_cars: int, length: int) -> "Queue":
        windows = np.empty((FIRST_WAITING + length, n_cars, 2), np.int64)
        return Queue(np.empty(length, _Waiting.dtype), windows, previous_equal=np.empty(n_cars, np.int64))

    def lengthened(self) -> "Queue":
        longer = Queue.empty(len(self.previous_equal), 4 * len(self.waiting))
        for old, new in zip(self, longer, strict=True):
            new[: len(old)] = old
        return longer


@linked_kernel
def grow(
    given: PlainStation,
    states: Array,
    arrays: tuple[tuple[Array, ...], tuple[Array, ...], Bools],
    scratch: Scratch,
    goal: tuple[float, float, float, float],
    task: tuple[int, int, int, bool],
) -> tuple[int, int]:
    """Solve the `CURRENT` windows if they are a trial, and then subproblems. Returns the visits used and the flows.

    No flow is begun after `most_visits` or `most_flows`, and one is broken off after `patience` visits of its own.
    """
    slot_arrays, queue_arrays, unrolled = arrays
    (node_space, arc_space, boundaries), balancing, curves, received = scratch
    station = Station(*given)
    state = states[0]
    slots = Slots(*slot_arrays)
    queue = Queue(*queue_arrays)
    graph = Graph(node_space, arc_space, boundaries, unrolled)
    cars, price, bus, _, _ = station
    windows = queue.windows[CURRENT]
    most_visits, most_flows, patience, trial = task
    visits = flows = 0
    state.cost, state.cutoff, state.gap, state.small_cost = goal
    state.improved = 0
    find_equal_cars(cars, queue.previous_equal)

    while visits < most_visits and flows < most_flows and state.queued + 2 <= len(queue.waiting):
        if trial:
            bound = -np.inf
            parent = (state.stored - 1) % RING
        else:
            bound, parent = _pop(state, queue)
            if bound >= state.cutoff:
                break
            # The cutoff may have fallen while it waited, and narrowing is far cheaper than a flow.
            bound = _tighten(state, slots, queue, windows, bound)
            if bound >= state.cutoff:
                continue

        slot = state.stored % RING
        flow = _flow_in(slots, slot)
        blocks = cut_blocks(station, windows, graph.boundaries)
        warm = _flow_in(slots, parent)
        while True:
            nodes, arcs, tiny = build(station, windows, warm, graph, blocks)
            balanced, left = balance(graph.nodes[:nodes], graph.arcs[:arcs], tiny, balancing, patience)
            visits += patience - left + _VISITS_AN_ARC * arcs
            if not (read(station, windows, graph, blocks, tiny, flow) and balanced):
                break
            warm = flow
        state.last_balanced = balanced
        state.last_cost = make_plan(cars, price, bus, windows, flow.energy, slots.departures[slot], received)
        if cutoff_for(state.last_cost, -ROUNDING, state.small_cost) < state.cost:  # A tie is for `ties` to decide.
            _keep_as_best(state, slots, slot, balanced and _are_fixed(windows))
        state.stored += 1
        while state.priced < state.stored:
            new = state.priced % RING
            root = queue.windows[ROOT]
            slots.offsets[new] = fill_table(cars, price, bus, slots.mu[new], root, slots.tables[new], curves)
            slots.useful[new] = False
            state.priced += 1
            _narrow_by(state, slots, new, root)  # The next table then has fewer entries.
        flows += 1

        if not trial:
            car, split = choose_split(cars, windows, flow.energy, slots.departures[slot])
            _branch(state, slots, queue, bound, car, split)
        trial = False
    state.bound = min(state.least_closed, _least_waiting(state, queue))
    return visits, flows


@inline
def _branch(state: TreeState, slots: Slots, queue: Queue, bound: float, car: int, split: int) -> None:
    """Queue what is left of the current windows after their flow."""
    halves = 2 if state.last_balanced and car != NO_CAR else 1
    for half in range(halves):
        windows = queue.windows[FIRST_WAITING + state.queued]
        _copy_windows(queue.windows[CURRENT], windows)
        if halves == 2:
            windows[car, 1 - half] = split + half
        half_bound = _tighten(state, slots, queue, windows, bound)
        if half_bound >= state.cutoff:
            continue
        if state.last_balanced and car == NO_CAR:  # The flow is a plan, so only rounding keeps the bound below it.
            state.least_closed = min(state.least_closed, half_bound)
            continue
        queue.waiting[state.queued].bound = half_bound
        queue.waiting[state.queued].parent = (state.stored - 1) % RING
        state.queued += 1


@borrowing
def _pop(state: TreeState, queue: Queue) -> tuple[float, int]:
    """Move the subproblem of least bound to `CURRENT`, and return its entry. If it cannot win, none is left."""
    chosen = 0
    for index in range(state.queued):
        if queue.waiting[index].bound <= queue.waiting[chosen].bound:
            chosen = index
    bound = queue.waiting[chosen].bound if state.queued else np.inf
    parent = queue.waiting[chosen].parent
    if bound >= state.cutoff:
        state.least_closed = min(state.least_closed, bound)
        state.queued = 0
        return bound, parent
    _copy_windows(queue.windows[FIRST_WAITING + chosen], queue.windows[CURRENT])
    state.queued -= 1
    queue.waiting[chosen] = queue.waiting[state.queued]
    _copy_windows(queue.windows[FIRST_WAITING + state.queued], queue.windows[FIRST_WAITING + chosen])
    return bound, parent


@borrowing
def _least_waiting(state: TreeState, queue: Queue) -> float:
    least = np.inf
    for index in range(state.queued):
        least = min(least, queue.waiting[index].bound)
    return least


@borrowing
def _tighten(state: TreeState, slots: Slots, queue: Queue, windows: Ints, bound: float) -> float:
    """Narrow the windows by the root, symmetry breaking and every table, the newest first. Returns their bound."""
    root = queue.windows[ROOT]  # The tables cover no more than it.
    for n in range(len(windows)):
        windows[n, 0] = max(windows[n, 0], root[n, 0])
        windows[n, 1] = min(windows[n, 1], root[n, 1])
    for age in range(min(state.stored, RING)):
        if not break_symmetry(windows, queue.previous_equal):
            return np.inf
        bound = max(bound, _narrow_by(state, slots, (state.stored - 1 - age) % RING, windows))
        if bound >= state.cutoff:
            state.least_closed = min(state.least_closed, bound)
            break
    return bound


@inline
def _narrow_by(state: TreeState, slots: Slots, slot: int, windows: Ints) -> float:
    bound, least_cut = narrow(windows, slots.offsets[slot], slots.tables[slot], state.cutoff)
    state.least_closed = min(state.least_closed, least_cut)
    slots.useful[slot] |= least_cut < np.inf
    return bound


@inline
def _keep_as_best(state: TreeState, slots: Slots, slot: int, polished: bool) -> None:
    state.cost = state.last_cost
    state.cutoff = cutoff_for(state.cost, state.gap, state.small_cost)
    state.improved = 1
    state.polished = polished
    _copy_flow(slots, slot, BEST)


@borrowing
def _copy_flow(slots: Slots, source: int, target: int) -> None:
    """Copy a flow and its departures from one slot to another."""
    _, n_cars, n_steps = slots.energy.shape
    for t in range(n_steps):
        slots.mu[target, t] = slots.mu[source, t]
    for n in range(n_cars):
        slots.departures[target, n] = slots.departures[source, n]
        slots.value[target, n, n_steps] = slots.value[source, n, n_steps]
        for t in range(n_steps):
            slots.energy[target, n, t] = slots.energy[source, n, t]
            slots.value[target, n, t] = slots.value[source, n, t]


@inline
def _flow_in(slots: Slots, slot: int) -> Flow:
    return Flow(slots.energy[slot], slots.value[slot], slots.mu[slot])


@borrowing
def _copy_windows(source: Ints, target: Ints) -> None:
    for n in range(len(source)):
        target[n, 0] = source[n, 0]
        target[n, 1] = source[n, 1]


@borrowing
def _are_fixed(windows: Ints) -> bool:
    fixed = True
    for n in range(len(windows)):
        fixed &= windows[n, 0] == windows[n, 1]
    return fixed


@borrowing
def restart(state: TreeState, slots: Slots, queue: Queue, now: int) -> None:
    """Begin a new search from the best plan. The bus prices that were useful are kept, for the steps from `now` on."""
    kept = 0
    for slot in range(RING):
        if slots.useful[slot] and kept < RING - 2:
            for t in range(slots.mu.shape[1]):
                slots.mu[kept, t] = slots.mu[slot, t] if t >= now else 0.0
            kept += 1
        slots.useful[slot] = False
    for t in range(now):
        slots.mu[BEST, t] = 0.0
    _copy_flow(slots, BEST, kept)
    _copy_windows(queue.windows[ROOT], queue.windows[FIRST_WAITING])
    queue.waiting[0].bound = -np.inf
    queue.waiting[0].parent = kept + 1
    state.stored = kept + 1
    state.priced = 0
    state.queued = 1
    state.least_closed = np.inf
