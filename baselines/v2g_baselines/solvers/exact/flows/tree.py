"""The flows' tree, as Python drives it: it holds the arrays that `growth` works in, and hands on its plans."""

import math

import numpy as np

from v2g_baselines.solvers.exact.best import Best, Candidate, Flow
from v2g_baselines.solvers.exact.flows.balance import balancing_space
from v2g_baselines.solvers.exact.flows.graph import Scratch, graph_space
from v2g_baselines.solvers.exact.flows.growth import BEST, CURRENT, FIRST_WAITING, RING, Queue, Slots, TreeState, grow
from v2g_baselines.solvers.exact.pricing import curve_space
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.problem import Problem
from v2g_baselines.solvers.scales import Scales
from v2g_env._support.arrays import Floats, Ints

FIRST_QUEUE = 128
_LONGEST_QUEUE = 8192  # A tree that needs more is hopeless beside the mixes', and each pop reads the whole queue.
_VISITS_BETWEEN_CLOCK_READINGS = 5_000_000
_NO_LIMIT = 2**62
_SMALL = (20, 96)  # cars and steps
_FIRST_STATE = np.zeros(1, TreeState.dtype)
_FIRST_STATE[["least_closed", "bound", "queued", "last_balanced"]] = (math.inf, -math.inf, 1, 1)


class FlowTree:
    """Branch and bound from the flow of `best`. `prices` are (K, T): bus prices that may rule departures out."""

    def __init__(self, problem: Problem, scales: Scales, best: Best, prices: Floats | None = None) -> None:
        n_cars, n_steps = best.plan.flow.energy.shape
        self.solved = 0  # flows
        self._station = (problem.cars, problem.price, problem.bus, scales.price)
        self._best = best
        self._patience = _VISITS_BETWEEN_CLOCK_READINGS  # the visits after which one flow is broken off
        self._scratch = scratch_for(n_cars, n_steps)
        self._unrolled = np.zeros(n_cars, np.bool_)

        self._slots = slots = Slots.empty(n_cars, n_steps)
        warm = 0 if prices is None else min(len(prices), RING - 2)  # its slot, after which the first flow needs one
        if prices is not None:
            slots.mu[:warm] = prices[len(prices) - warm :]
        slots.energy[warm], slots.value[warm], slots.mu[warm] = best.plan.flow
        self._queue = Queue.empty(n_cars, FIRST_QUEUE)
        self._queue.waiting[0] = (-math.inf, warm + 1)  # The root starts from the first trial.
        self._queue.windows[: FIRST_WAITING + 1] = problem.windows

        self._states = _FIRST_STATE.copy()
        self._state = self._states[0]
        self._state["stored"] = warm + 1

    @property
    def bound(self) -> float:
        """No plan costs less."""
        return float(self._state["bound"])

    def useful_prices(self) -> Floats:
        """(K, T): the bus prices that have ruled something out. They serve a similar problem too."""
        return self._slots.mu.compress(self._slots.useful, axis=0)

    @property
    def is_open(self) -> bool:
        """Whether it has subproblems left, and the queue can hold their halves."""
        return bool(0 < self._state["queued"] <= _LONGEST_QUEUE - 2)

    def grow(self, visits: float, flows: float, limit: Limit, trial: Ints | None = None) -> int:
        """Solve the trial's departures, and then subproblems, for about so many visits and at most so many flows.

        Returns the visits that it used.
        """
        used = 0
        last_flow = self.solved + flows
        while used < visits and self.solved < last_flow and self.is_open and not limit.is_up():
            stride = min(visits - used, _VISITS_BETWEEN_CLOCK_READINGS)
            used += self._call(trial, 0.0, math.ceil(stride), int(min(last_flow - self.solved, _NO_LIMIT)))
            if trial is not None and not self._state["last_balanced"]:  # A plan is worth finishing.
                self._best.offer(self.fix(trial, limit))
            trial = None
            limit.report(self._best.plan.cost, self.bound)
        return used

    def fix(self, departures: Ints, limit: Limit, tie_wear: float = 0.0) -> Candidate:
        """The best powers for these departures, with `tie_wear` added to each kWh's wear cost."""
        self._call(departures, tie_wear, 1, flows=1)
        while not self._state["last_balanced"] and not limit.is_up():
            self._call(departures, tie_wear, 1, flows=1)
        last_slot = (self._state["stored"] - 1) % RING
        return self._candidate(last_slot, self._state["last_cost"], self._state["last_balanced"])

    def _call(self, trial: Ints | None, tie_wear: float, visits: int, flows: int) -> int:
        state = self._state
        if state["queued"] + 2 > len(self._queue.waiting):
            self._queue = self._queue.lengthened()
        best = self._best
        goal = (float(best.plan.cost), float(best.cutoff), float(best.gap), best.small_cost)
        if trial is not None:
            self._queue.windows[CURRENT] = trial[:, None]
        arrays = (tuple(self._slots), tuple(self._queue), self._unrolled)
        task = (visits, flows, self._patience, trial is not None)
        used, solved = grow((*self._station, tie_wear), self._states, arrays, self._scratch, goal, task)
        self.solved += solved
        if not state["last_balanced"]:  # A flow that is taken up again loses some progress, and must end some time.
            self._patience += self._patience // 4
        if state["improved"]:
            self._best.take(self._candidate(BEST, state["cost"], state["polished"]))
        return used

    def _candidate(self, slot: int, cost: float, polished: int) -> Candidate:
        slots = self._slots
        flow = Flow(slots.energy[slot].copy(), slots.value[slot].copy(), slots.mu[slot].copy())
        return Candidate(flow, slots.departures[slot].copy(), float(cost), bool(polished))


def scratch_for(n_cars: int, n_steps: int) -> Scratch:
    """Arrays that hold nothing between calls of `grow`. All small problems share theirs, which saves making them."""
    is_small = n_cars <= _SMALL[0] and n_steps <= _SMALL[1]
    return _SMALL_SCRATCH if is_small else _new_scratch(n_cars, n_steps)


def _new_scratch(n_cars: int, n_steps: int) -> Scratch:
    nodes, arcs, _ = graph = graph_space(n_cars, n_steps)
    return graph, balancing_space(len(nodes), len(arcs)), curve_space(n_steps), np.empty(n_cars)


_SMALL_SCRATCH = _new_scratch(*_SMALL)  # Threads may share it too, since a kernel holds the interpreter's lock.
