"""Best-first branch and bound over windows of departures.

A subproblem's flow relaxation gives three things: a feasible plan, bus prices whose bound (see `pricing`)
narrows the windows, and a car whose delay is underpaid, whose window is split.
"""

import heapq
import itertools
import math
import time
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.exact.branching import most_underpaid, narrow
from v2g_baselines.solvers.exact.flow import balance
from v2g_baselines.solvers.exact.graph import Flow, block_boundaries, build, idle_flow, read
from v2g_baselines.solvers.exact.interior import balance_roughly
from v2g_baselines.solvers.exact.pricing import best_responses, price_cars
from v2g_baselines.solvers.problem import Problem, as_plan, fixed_windows
from v2g_env._support.arrays import Floats, Ints

LARGE = 160  # cars from which graphs go to the interior-point method
_VISITS_BETWEEN_CLOCK_READINGS = 300_000
_DIVE_FROM = 30  # cars from which rounding finds good plans sooner than branching does
_FIRST_LOOK = 4  # steps of delay in the first relaxation, whose plan narrows the windows for the second
_MOST_BYTES = 400e6  # of warm starts and tables in the queue; further subproblems go without
_ROUNDING = 1e-11  # the smallest gap that the tree searches can close
_INTERIOR_ROUNDING = 1e-7  # and the smallest that the interior-point method can

# What some bus prices prove about some windows: a bound, and a table of how much each departure raises it.
_Priced = tuple[float, Floats]


class _Subproblem(NamedTuple):
    """An entry of the queue, which compares by its first two fields."""

    bound: float
    serial: int  # 0 for the root. It breaks ties, so that arrays are never compared.
    windows: Ints
    priced: _Priced | None  # its parent's, as is `warm`; both are None if memory was short
    warm: Flow | None


class Search:
    """One solve, by `run` or by `repair`. `cost`, `flow` and `departures` describe the best plan so far."""

    def __init__(self, problem: Problem, gap: float, deadline: float = math.inf) -> None:
        self.problem = problem
        self.flow = idle_flow(len(problem.cars), len(problem.price))
        self.departures = problem.windows[:, 0]
        self.cost = math.inf
        self.lower_bound = -math.inf
        self.relaxations = 0
        self._large = len(problem.cars) >= LARGE
        self._gap = max(gap, _INTERIOR_ROUNDING if self._large else _ROUNDING)
        self._deadline = deadline
        self._cutoff = math.inf  # a bound from which windows cannot beat the best plan by more than the gap
        self._least_closed = math.inf  # the least bound among all that was set aside
        self._polished = False  # whether `flow` is optimal for `departures`, with its prices
        self._out_of_time = False
        self._last_serial = 0

    def run(self, most_relaxations: float = math.inf) -> "Search":
        """Search until the gap closes or a limit is reached."""
        # A car whose delay is free loses nothing by staying, so it needs no branching; it is released afterwards.
        windows = self.problem.windows.copy()
        patient = self.problem.cars["delay"] == 0
        windows[patient, 0] = windows[patient, 1]
        bound, priced, flow = self._start(windows)
        if bound < self._cutoff and not self.timed_out():
            bound = max(bound, self._branch(windows, priced, flow, most_relaxations))
        if not self._polished and not self.timed_out():
            self._fix(self.departures, self.flow)
        if patient.any():
            self._release_early(np.flatnonzero(patient))
        self.lower_bound = min(bound, self.cost)
        return self

    def repair(self, energy: Floats, departures: Ints) -> "Search":
        """Give a plan's departures their best feasible powers, then let each car try one step either way.

        The plan may overload the bus. It is not changed.
        """
        cold = idle_flow(*energy.shape)
        # The plan itself, shrunk until it fits, is the answer if there is no time for more.
        self._offer(cold._replace(energy=energy.copy()), fixed_windows(departures))
        flow = self._fix(departures, cold)
        bound, table = self._price(flow.mu, self.problem.windows)
        bound_with_free_bus, _ = self._price(cold.mu, self.problem.windows)
        if not self._large:  # A large station cannot afford a solve a car.
            self._try_neighbours(bound, table)
        self.lower_bound = min(max(bound, bound_with_free_bus), self.cost)
        return self

    def timed_out(self) -> bool:
        """Whether the time is up, or too short for the next relaxation."""
        return self._out_of_time or time.perf_counter() > self._deadline

    def _start(self, windows: Ints) -> tuple[float, _Priced, Flow]:
        """Cheap plans and bounds, which settle most easy days. Returns the best bound and the last step's."""
        flow = self.flow
        priced = self._price(flow.mu, windows)
        bound, table = priced
        alone = table.argmin(axis=1)  # when each car would leave if it had the bus to itself
        if self._deadline < math.inf:  # There must be a plan, however short the time.
            for energy in (flow.energy.copy(), best_responses(self.problem.cars, self.problem.price, alone)):
                self._offer(flow._replace(energy=energy), windows)
        near = fixed_windows(alone)
        for fixed in (True, False):
            flow, _ = self._relax(near, flow, fixed)
            if bound >= self._cutoff or self.timed_out():
                break
            priced = self._price(flow.mu, windows)
            bound = max(bound, priced[0])
            if bound >= self._cutoff:
                break
            near = np.minimum(windows, alone[:, None] + _FIRST_LOOK)
        return bound, priced, flow

    def _branch(self, windows: Ints, priced: _Priced, flow: Flow, most_relaxations: float) -> float:
        """Take the subproblem of least bound until none can beat the best plan. Returns a bound on all `windows`."""
        queue = [_Subproblem(priced[0], 0, windows, priced, flow)]
        while queue and queue[0].bound < self._cutoff and self.relaxations < most_relaxations:
            inherited_bound, serial, windows, parent_priced, warm = heapq.heappop(queue)
            # The cutoff may have fallen while it waited, and narrowing is far cheaper than a relaxation.
            if parent_priced is not None and self._narrow(windows, parent_priced) >= self._cutoff:
                continue
            flow, departures = self._relax(windows, warm or flow)
            priced = self._price(flow.mu, windows)
            bound = max(inherited_bound, priced[0])
            if serial == 0 and len(windows) >= _DIVE_FROM:
                self._dive(windows, flow, priced)
            if self.timed_out():
                queue.append(_Subproblem(bound, serial, windows, None, None))  # It is still open, so its bound counts.
                break
            car, step = most_underpaid(self.problem.cars, windows, flow.energy, departures)
            if car < 0 or bound >= self._cutoff:
                self._least_closed = min(self._least_closed, bound)
            else:
                self._enqueue(queue, _halves(windows, car, step), bound, priced, flow)
        return min([self._least_closed, *(waiting.bound for waiting in queue)])

    def _enqueue(
        self, queue: list[_Subproblem], halves: tuple[Ints, Ints], bound: float, priced: _Priced, flow: Flow
    ) -> None:
        """Queue the halves that can beat the best plan. The bound, prices and flow are those of their parent."""
        bytes_each = 3 * flow.value.nbytes  # energies, values and a table
        roomy = len(queue) * bytes_each < _MOST_BYTES
        kept_priced = priced if roomy else None
        warm = flow if roomy else None
        for half in halves:
            half_bound = self._narrow(half, priced)
            if half_bound < self._cutoff:
                self._last_serial += 1
                heapq.heappush(queue, _Subproblem(max(bound, half_bound), self._last_serial, half, kept_priced, warm))

    def _narrow(self, windows: Ints, priced: _Priced) -> float:
        """Cut from the windows, in place, what cannot beat the best plan. Returns their bound."""
        bound, table = priced
        bound, least_cut = narrow(windows, bound, table, self._cutoff)
        # What was cut may hold a plan that is better within the gap, so its bound still counts.
        if least_cut < self._least_closed:
            self._least_closed = least_cut
        return bound

    def _dive(self, windows: Ints, flow: Flow, root: _Priced) -> None:
        """Look for a good plan: fix the half of the cars whose best departure is clearest, and repeat."""
        windows = windows.copy()
        root_bound, table = root
        bound = root_bound
        self._fix(table.argmin(axis=1), flow)
        while root_bound < self._cutoff and bound < self._cutoff and not self.timed_out():
            undecided = np.flatnonzero(windows[:, 0] < windows[:, 1])
            if not len(undecided):
                break
            margin = np.partition(table[undecided], 1, axis=1)[:, 1]  # of the best departure over the second best
            half = (len(undecided) + 1) // 2
            clearest = undecided[np.argsort(-margin, kind="stable")[:half]]
            windows[clearest] = table[clearest].argmin(axis=1)[:, None]
            flow, _ = self._relax(windows, flow)
            bound, table = self._price(flow.mu, windows)

    def _release_early(self, patient: Ints) -> None:
        """Let cars whose delay is free leave at the earliest step that costs nothing more, by bisection."""
        earliest = self.problem.windows[:, 0]
        self._offer(self.flow, np.column_stack([earliest, self.departures]), polished=True)
        if self._large:  # A large station cannot afford a solve a car.
            return
        for car in patient:
            low = earliest[car]
            while low < self.departures[car] and not self.timed_out():
                middle = (low + self.departures[car]) // 2
                trial = self.departures.copy()
                trial[car] = middle
                self._fix(trial, self.flow)
                if self.departures[car] > middle:
                    low = middle + 1

    def _try_neighbours(self, bound: float, table: Floats) -> None:
        """Let each car in turn leave a step earlier or later, where the bound leaves hope of a better plan."""
        windows = self.problem.windows
        everyone = np.arange(len(windows))
        for car, move in itertools.product(everyone, (-1, 1)):
            trial = self.departures.copy()
            trial[car] += move
            if not windows[car, 0] <= trial[car] <= windows[car, 1]:
                continue
            trial_bound = bound + table[everyone, trial].sum()
            if trial_bound < self._cutoff and not self.timed_out():
                self._fix(trial, self.flow)

    def _fix(self, departures: Ints, warm: Flow) -> Flow:
        """Solve for the powers with the departures fixed."""
        flow, _ = self._relax(fixed_windows(departures), warm, fixed=True)
        return flow

    def _relax(self, windows: Ints, warm: Flow, fixed: bool = False) -> tuple[Flow, Ints]:
        """Solve the windows' graph, and offer its flow as a plan. Returns the flow and its departures."""
        if self._deadline < math.inf and not self._has_time_for(windows):
            return warm, self.departures
        problem = self.problem
        nodes, arcs, boundaries, tiny = build(problem.cars, problem.price, problem.bus, windows, tuple(warm))
        if self._large and len(nodes) > len(boundaries):  # It needs a node beyond those of the grid and the bus.
            balance_roughly(nodes, arcs, len(boundaries) - 1, self._deadline)
        else:
            while not balance(nodes, arcs, tiny, _VISITS_BETWEEN_CLOCK_READINGS):
                if self.timed_out():
                    break
        self.relaxations += 1
        flow = Flow._make(read(problem.cars, problem.price, windows, nodes, arcs, boundaries))
        return flow, self._offer(flow, windows, polished=fixed)

    def _has_time_for(self, windows: Ints) -> bool:
        """A graph cannot be interrupted while it is built or factored, so a hopeless one is not begun."""
        seconds = 0.0
        if self._large:
            blocks = len(block_boundaries(self.problem.cars, self.problem.price, windows))
            seconds = len(windows) * blocks * (2e-6 + 1e-8 * blocks)
        if time.perf_counter() + seconds > self._deadline:
            self._out_of_time = True
        return not self._out_of_time

    def _offer(self, flow: Flow, windows: Ints, polished: bool = False) -> Ints:
        """Make a flow feasible, and keep it if it is the best so far. Returns its departures."""
        cost, departures = as_plan(self.problem.cars, self.problem.price, self.problem.bus, windows, flow.energy)
        # A polished flow wins a tie, because its bus prices are those of its departures.
        if cost < self.cost or (polished and cost <= self.cost + _ROUNDING * (1 + abs(cost))):
            self.cost = cost
            self.flow = flow
            self.departures = departures
            self._polished = polished
            self._cutoff = cost - self._gap * max(1.0, abs(cost))
        return departures

    def _price(self, mu: Floats, windows: Ints) -> _Priced:
        return price_cars(self.problem.cars, self.problem.price, mu, self.problem.bus, windows)


def _halves(windows: Ints, car: int, step: int) -> tuple[Ints, Ints]:
    """The windows in which the car leaves by `step`, and those in which it leaves later."""
    early = windows.copy()
    early[car, 1] = step
    late = windows.copy()
    late[car, 0] = step + 1
    return early, late
