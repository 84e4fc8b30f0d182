"""Best-first branch and bound over windows of departures.

A node's flow relaxation gives three things: a feasible plan, bus prices whose bound (see `pricing`) narrows
the windows, and a car whose delay is underpaid, whose window is split.
"""

import heapq
import math
import time

import numpy as np

from v2g_baselines.solvers.exact import graph
from v2g_baselines.solvers.exact.branching import most_underpaid, narrow
from v2g_baselines.solvers.exact.flow import balance
from v2g_baselines.solvers.exact.graph import Flow
from v2g_baselines.solvers.exact.interior import balance_roughly
from v2g_baselines.solvers.exact.pricing import best_responses, price_cars
from v2g_baselines.solvers.problem import Problem, as_plan, fixed_windows
from v2g_env._support.arrays import Floats, Ints

_VISITS_BETWEEN_CLOCK_READINGS = 300_000
LARGE = 160  # cars from which networks go to the interior-point method
_DIVE_FROM = 30  # cars from which rounding finds good plans sooner than branching does
_FIRST_LOOK = 4  # steps of delay in the first relaxation, whose plan narrows the windows for the second
_MOST_BYTES = 400e6  # of warm starts and tables in the queue; further nodes go without
_ROUNDING, _INTERIOR_ROUNDING = 1e-11, 1e-7  # the smallest gaps that the two flow methods can close

Priced = tuple[float, Floats]


class Search:
    """One solve. `cost`, `flow` and `departures` describe the best plan so far."""

    def __init__(self, problem: Problem, gap: float, deadline: float = math.inf) -> None:
        self.problem, self.deadline = problem, deadline
        self.gap = max(gap, _ROUNDING if len(problem.cars) < LARGE else _INTERIOR_ROUNDING)
        self.flow = graph.idle_flow(len(problem.cars), len(problem.price))
        self.departures = problem.windows[:, 0]
        self.cost = self.cutoff = math.inf
        self.lower_bound = -math.inf
        self.relaxations = 0
        self._least_closed = math.inf  # the least bound among all that was set aside
        self._polished = False  # whether `flow` is optimal for `departures`, with its prices
        self._out_of_time = False

    def run(self, most_relaxations: float = math.inf) -> "Search":
        """Search until the gap closes or a limit is reached."""
        windows = self.problem.windows.copy()
        patient = self.problem.cars["delay"] == 0
        windows[patient, 0] = windows[patient, 1]
        bound, priced, flow = self._start(windows)
        if bound < self.cutoff and not self.timed_out():
            bound = max(bound, self._branch(windows, priced, flow, most_relaxations))
        if not self._polished and not self.timed_out():
            self.fix(self.departures, self.flow)
        if patient.any():
            self._release_early(np.flatnonzero(patient))
        self.lower_bound = min(bound, self.cost)
        return self

    def timed_out(self) -> bool:
        """Whether the time is up, or too short for the next relaxation."""
        return self._out_of_time or time.perf_counter() > self.deadline

    def fix(self, departures: Ints, warm: Flow) -> Flow:
        """Solve for the powers with the departures fixed."""
        return self._relax(fixed_windows(departures), warm, fixed=True)[0]

    def offer(self, flow: Flow, windows: Ints, polished: bool = False) -> Ints:
        """Make a flow feasible, and keep it if it is the best so far. Returns its departures."""
        cost, departures = as_plan(self.problem.cars, self.problem.price, self.problem.bus, windows, flow.energy)
        if cost < self.cost or (polished and cost <= self.cost + _ROUNDING * (1 + abs(cost))):
            self.cost, self.flow, self.departures, self._polished = cost, flow, departures, polished
            self.cutoff = cost - self.gap * max(1.0, abs(cost))
        return departures

    def price(self, mu: Floats, windows: Ints) -> Priced:
        """The bound that bus prices give over some windows, and its table."""
        return price_cars(self.problem.cars, self.problem.price, mu, self.problem.bus, windows)

    def _start(self, windows: Ints) -> tuple[float, Priced, Flow]:
        """Cheap plans and bounds, which settle most easy days. Returns the best bound and the last step's."""
        problem, flow = self.problem, self.flow
        priced = self.price(flow.mu, windows)
        bound, alone = priced[0], priced[1].argmin(axis=1)
        if self.deadline < math.inf:  # There must be a plan, however short the time.
            for energy in (flow.energy.copy(), best_responses(problem.cars, problem.price, alone)):
                self.offer(flow._replace(energy=energy), windows)
        near = fixed_windows(alone)
        for fixed in (True, False):
            flow, _ = self._relax(near, flow, fixed)
            if bound >= self.cutoff or self.timed_out():
                break
            priced = self.price(flow.mu, windows)
            bound = max(bound, priced[0])
            if bound >= self.cutoff:
                break
            near = np.minimum(windows, alone[:, None] + _FIRST_LOOK)
        return bound, priced, flow

    def _relax(self, windows: Ints, warm: Flow, fixed: bool = False) -> tuple[Flow, Ints]:
        cars, price, large = self.problem.cars, self.problem.price, len(self.problem.cars) >= LARGE
        if self.deadline < math.inf and not self._has_time_for(windows, large):
            return warm, self.departures
        nodes, arcs, edges, tiny = graph.build(cars, price, self.problem.bus, windows, *warm)
        if large and len(nodes) > len(edges):
            balance_roughly(nodes, arcs, len(edges) - 1, self.deadline)
        else:
            while not balance(nodes, arcs, tiny, _VISITS_BETWEEN_CLOCK_READINGS) and not self.timed_out():
                pass
        self.relaxations += 1
        flow = Flow(*graph.read(cars, price, windows, nodes, arcs, edges))
        return flow, self.offer(flow, windows, fixed)

    def _has_time_for(self, windows: Ints, large: bool) -> bool:
        """A network cannot be interrupted while it is built or factored, so a hopeless one is not begun."""
        seconds = 0.0
        if large:
            blocks = len(graph.block_edges(self.problem.cars, self.problem.price, windows))
            seconds = len(windows) * blocks * (2e-6 + 1e-8 * blocks)
        self._out_of_time |= time.perf_counter() + seconds > self.deadline
        return not self._out_of_time

    def _narrow(self, windows: Ints, priced: Priced) -> float:
        bound, cut = narrow(windows, *priced, self.cutoff)
        if cut < self._least_closed:
            self._least_closed = cut
        return bound

    def _branch(self, windows: Ints, priced: Priced, flow: Flow, most_relaxations: float) -> float:
        """Returns a lower bound on all of `windows`."""
        queue: list[tuple[float, int, Ints, Priced | None, Flow | None]]
        queue, made = [(priced[0], 0, windows, priced, flow)], 0
        while queue and queue[0][0] < self.cutoff and self.relaxations < most_relaxations:
            inherited, order, windows, parent, warm = heapq.heappop(queue)
            if parent is not None and self._narrow(windows, parent) >= self.cutoff:
                continue
            flow, departures = self._relax(windows, warm or flow)
            priced = self.price(flow.mu, windows)
            bound = max(inherited, priced[0])
            if order == 0 and len(windows) >= _DIVE_FROM:
                self._dive(windows, flow, priced)
            if self.timed_out():
                queue.append((bound, order, windows, None, None))
                break
            car, split = most_underpaid(self.problem.cars, windows, flow.energy, departures)
            if car < 0 or bound >= self.cutoff:
                self._least_closed = min(self._least_closed, bound)
                continue
            roomy = len(queue) * 3 * flow.value.nbytes < _MOST_BYTES
            parent, warm = (priced, flow) if roomy else (None, None)
            for side, step in ((1, split), (0, split + 1)):
                half = windows.copy()
                half[car, side] = step
                half_bound = self._narrow(half, priced)
                if half_bound < self.cutoff:
                    made += 1
                    heapq.heappush(queue, (max(bound, half_bound), made, half, parent, warm))
        return min([self._least_closed, *(node[0] for node in queue)])

    def _dive(self, windows: Ints, flow: Flow, priced: Priced) -> None:
        """Look for a good plan: fix the half of the cars whose best departure is clearest, and repeat."""
        windows, (bound, table) = windows.copy(), priced
        self.fix(table.argmin(axis=1), flow)
        while priced[0] < self.cutoff and bound < self.cutoff and not self.timed_out():
            undecided = np.flatnonzero(windows[:, 0] < windows[:, 1])
            if not len(undecided):
                break
            margin = np.partition(table[undecided], 1, axis=1)[:, 1]
            clearest = undecided[np.argsort(-margin, kind="stable")[: (len(undecided) + 1) // 2]]
            windows[clearest] = table[clearest].argmin(axis=1)[:, None]
            flow, _ = self._relax(windows, flow)
            bound, table = self.price(flow.mu, windows)

    def _release_early(self, patient: Ints) -> None:
        """Let cars whose delay is free leave at the earliest step that costs nothing more, by bisection."""
        earliest = self.problem.windows
        self.offer(self.flow, np.column_stack([earliest[:, 0], self.departures]), polished=True)
        for car in patient if len(earliest) < LARGE else ():  # A large station cannot afford a solve a car.
            low = earliest[car, 0]
            while low < self.departures[car] and not self.timed_out():
                trial = self.departures.copy()
                trial[car] = middle = (low + trial[car]) // 2
                self.fix(trial, self.flow)
                if self.departures[car] > middle:
                    low = middle + 1
