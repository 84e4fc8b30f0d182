"""Best-first branch and bound over the windows of departures, and then over the directions of power.

Each relaxation gives a plan, and prices whose table holds for every subproblem. The last few tables narrow the windows
before a relaxation is solved.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.exact.pricing import Priced, narrow
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.site import splits
from v2g_baselines.solvers.site.best import SiteBest
from v2g_baselines.solvers.site.convex.relaxation import Relaxed
from v2g_baselines.solvers.site.mixing import improve_by_mixing
from v2g_baselines.solvers.site.pricing import CHARGING, DISCHARGING, Directions, price_cars
from v2g_env._support.arrays import Array, Ints

MOST_DIRECTION_BRANCHES = 200  # Their number can double with each step at a negative price.
_CARS_AT_STAKE = 10
_UNDECIDED_FOR_A_MIX = 12  # cars, from which branching alone is hopeless


class _Subproblem(NamedTuple):
    """An entry of the queue, which compares by its first two fields."""

    bound: float
    serial: int  # It falls, so that the newest of equals comes first.
    windows: Ints
    directions: tuple[tuple[int, int, int], ...] = ()  # car, step and direction
    is_whole: bool = False  # whether its relaxation must cover all of its windows


class WindowTree:
    """Over the windows of `best`, which must have a table. With `may_mix`, a crowded site gets one run of `mixing`."""

    def __init__(self, best: SiteBest, limit: Limit, may_mix: bool) -> None:
        self.direction_branches = 0
        self._best = best
        self._problem = best.problem
        self._limit = limit
        self._may_mix = may_mix
        self._equal_cars = splits.find_equal_cars(best.problem.cars)
        self._serials = itertools.count(0, -1)
        self._queue = [_Subproblem(best.bound, next(self._serials), best.windows.copy())]
        self._least_closed = math.inf  # the least bound among all that was set aside
        self._roundings = 0
        self.is_affordable = True  # whether its last relaxation fitted the time and the memory

    @property
    def bound(self) -> float:
        """No plan within the windows of `best` costs less."""
        return min(self._least_closed, self._queue[0].bound if self._queue else math.inf)

    @property
    def is_open(self) -> bool:
        """Whether a subproblem is left that could beat the best plan, and its relaxation can be afforded."""
        return self.is_affordable and bool(self._queue) and self._queue[0].bound < self._best.cutoff

    @property
    def is_exhausted(self) -> bool:
        """Whether it has made every branch that it would, so that only rounding can have left a gap."""
        return self.is_affordable and not self.is_open and self.direction_branches < MOST_DIRECTION_BRANCHES

    def grow(self) -> float:
        """Solve the subproblem of least bound. Returns the work, in seconds."""
        seconds_before = self._best.relaxation.seconds
        self.is_affordable = self._explore(heapq.heappop(self._queue))
        return self._best.relaxation.seconds - seconds_before

    def _explore(self, subproblem: _Subproblem) -> bool:
        """Solve a subproblem, and queue what is left of it. False if that cannot be afforded."""
        windows = subproblem.windows
        bound = self._narrow(windows, subproblem.bound, *self._best.tables)
        if bound >= self._best.cutoff:
            return True
        directions = self._best.free_directions.copy()
        for car, step, direction in subproblem.directions:
            directions[car, step] = direction
        covered = windows.copy() if subproblem.is_whole else self._hopeful_part(windows, bound)
        is_whole = bool((covered == windows).all())
        relaxed = self._best.relax(covered, directions, self._best.cutoff if is_whole else math.inf)
        if relaxed is None:
            self._enqueue(subproblem._replace(bound=bound))
            return False
        tables = [self._best.learn(relaxed.prices)]
        if subproblem.directions or relaxed.direction_prices.any():
            fixed = Directions(directions, relaxed.direction_prices)
            tables.append(price_cars(self._problem, relaxed.prices, windows, fixed))
        bound = self._narrow(windows, bound, *tables)
        if bound < self._best.cutoff:
            self._round(covered, directions, relaxed)
            if self._may_mix and splits.count_undecided(relaxed) >= _UNDECIDED_FOR_A_MIX:
                self._may_mix = False
                improve_by_mixing(self._best, self._limit)
            bound = self._narrow(windows, bound, *tables)
        if bound < self._best.cutoff:
            self._branch(subproblem._replace(bound=bound), covered, relaxed)
        return True

    def _branch(self, solved: _Subproblem, covered: Ints, relaxed: Relaxed) -> None:
        cars = self._problem.cars
        windows = solved.windows
        if stay := splits.least_decided_stay(cars, windows, relaxed):
            car, step = stay
            for side, departure in ((1, step), (0, step + 1)):
                half = windows.copy()
                half[car, side] = departure
                self._enqueue(solved._replace(windows=half))
        elif self._limit.is_up() or (windows[:, 0] > covered[:, 0]).any() or (windows[:, 1] < covered[:, 1]).any():
            self._enqueue(solved)  # Its relaxation was broken off, or has been narrowed since.
        elif (windows[:, 1] > covered[:, 1]).any():
            self._enqueue(solved._replace(is_whole=True))
        elif (
            self.direction_branches < MOST_DIRECTION_BRANCHES and (wasted := splits.wasted_energy(cars, relaxed)).any()
        ):
            self.direction_branches += 1
            car, step = map(int, np.unravel_index(wasted.argmax(), wasted.shape))
            for direction in (CHARGING, DISCHARGING):
                self._enqueue(solved._replace(directions=(*solved.directions, (car, step, direction))))
        else:
            self._least_closed = min(self._least_closed, solved.bound)

    def _enqueue(self, subproblem: _Subproblem) -> None:
        heapq.heappush(self._queue, subproblem._replace(serial=next(self._serials)))

    def _narrow(self, windows: Ints, bound: float, *tables: Priced) -> float:
        """Cut from the windows, in place, what cannot beat the best plan. Returns their bound."""
        root = self._best.windows  # The tables cover no more than it.
        np.maximum(windows[:, 0], root[:, 0], out=windows[:, 0])
        np.minimum(windows[:, 1], root[:, 1], out=windows[:, 1])
        splits.break_symmetry(windows, self._equal_cars)
        if (windows[:, 0] > windows[:, 1]).any():
            return math.inf
        cutoff = self._best.cutoff
        for offset, table in reversed(tables):
            own_bound, least_cut = narrow(windows, offset, table, cutoff)
            self._least_closed = min(self._least_closed, least_cut)
            bound = max(bound, own_bound)
        if bound >= cutoff:
            self._least_closed = min(self._least_closed, bound)
        return bound

    def _hopeful_part(self, windows: Ints, bound: float) -> Ints:
        """The windows without departures so late that a relaxation would hardly use them. The tables still cover all.

        Among very many cars, none accounts for much of the distance from the bound to the best plan.
        """
        table = self._best.tables[-1].table
        slack = (self._best.cutoff - bound) * min(1.0, _CARS_AT_STAKE / len(windows))
        is_hopeful = table <= table.min(axis=1, keepdims=True) + slack
        last_hopeful = table.shape[1] - 1 - is_hopeful[:, ::-1].argmax(axis=1)
        return np.column_stack([windows[:, 0], np.clip(last_hopeful + 1, windows[:, 0], windows[:, 1])])

    def _round(self, windows: Ints, directions: Array, relaxed: Relaxed) -> None:
        """Round the relaxation's departures and try them as a plan. This is done less often as the tree grows."""
        solved = self._best.relaxation.solved
        if self._roundings > math.log2(solved) + solved / 10:
            return
        self._roundings += 1
        priced = self._best.tables[-1]
        for departures in (splits.rounded_departures(windows, relaxed), priced.table.argmin(axis=1)):
            if priced.bound_at(departures) < self._best.cutoff:
                self._best.try_departures(departures, directions)
