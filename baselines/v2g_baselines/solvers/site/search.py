"""One solve of a site: best-first branch and bound over the windows of departures, and then over the ways of steps.

Each relaxation gives a plan, and prices whose table holds for every subproblem. The last few tables narrow the windows
before a relaxation is solved. The search works in units in which a car's power and a kWh's price are about 1.
"""

import heapq
import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.exact.best import cutoff_for
from v2g_baselines.solvers.exact.mixes.rounding import rounded
from v2g_baselines.solvers.exact.narrowing import narrow
from v2g_baselines.solvers.exact.pricing import Priced
from v2g_baselines.solvers.exact.ties import THRIFT
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.plans import Plan
from v2g_baselines.solvers.problem import fixed_windows
from v2g_baselines.solvers.scales import scales_for
from v2g_baselines.solvers.site import splits
from v2g_baselines.solvers.site.convex.relaxation import Goal, Relaxation, Relaxed
from v2g_baselines.solvers.site.mixing import Mixing
from v2g_baselines.solvers.site.plans import feasible_site_plan
from v2g_baselines.solvers.site.pricing import CHARGING, DISCHARGING, Directions, Prices, idle_prices, price_cars
from v2g_baselines.solvers.site.problem import SiteProblem
from v2g_baselines.solvers.solution import checked_bound, status_of
from v2g_env._support.arrays import Array, Floats, Ints

LEAST_GAP = 1e-8  # that the interior-point method can close
MOST_WAY_BRANCHES = 200  # Their number can double with each step at a negative price.
_SHARE_OF_GAP = 0.02  # that one relaxation may leave
_TABLES = 8
_CARS_AT_STAKE = 10
_ROUNDS_OF_WAYS = 6
_UNDECIDED_FOR_A_MIX = 12  # cars, from which branching alone is hopeless
_ROUNDS_OF_MIXING = 60
_PATIENCE = 7  # mixes that do not raise the bound
_MIXES_A_TRIAL = 4


class _Subproblem(NamedTuple):
    """An entry of the queue, which compares by its first two fields."""

    bound: float
    serial: int  # It falls, so that the newest of equals comes first.
    windows: Ints
    ways: tuple[tuple[int, int, int], ...] = ()  # car, step and way
    is_whole: bool = False  # whether its relaxation must cover all of its windows


class SiteSearch:
    """After `run`, it has the best `energy` and `departures` with their `cost`, and a `lower_bound`."""

    def __init__(self, problem: SiteProblem, gap: float, limit: Limit | None = None) -> None:
        self.scales = scales_for(problem.cars, problem.steps["price"].copy(), problem.demand_charge)
        self._money = self.scales.kwh * self.scales.price
        self._small_cost = self.scales.small_cost / self._money
        self._asked_gap = gap
        self._gap = max(0.999 * gap, LEAST_GAP)
        self._limit = limit or Limit()
        self._problem = problem = problem.in_units(self.scales.kwh, self.scales.price)
        self._prices = idle_prices(problem)  # of the best plan
        self._relaxation = Relaxation(problem, self._prices, self._limit)
        self._free_ways = np.zeros((len(problem.cars), len(problem.steps)), np.int8)
        self._root = problem.windows.copy()
        patient = problem.cars["delay"] == 0  # Such a car loses nothing by staying, and is released afterwards.
        self._root[patient, 0] = self._root[patient, 1]
        self._plan = feasible_site_plan(problem, np.zeros(self._free_ways.shape), problem.windows)
        self._is_polished = False  # whether the prices are those of the plan's fixed departures
        self._twins = splits.find_twins(problem.cars)
        self._tables: deque[Priced] = deque(maxlen=_TABLES)
        self._tried: set[bytes] = set()
        self._queue: list[_Subproblem] = []
        self._serials = itertools.count(0, -1)
        self._least_closed = math.inf  # the least bound among all that was set aside
        self._best_of_tables = -math.inf
        self._roundings = 0
        self._way_branches = 0
        self._may_mix = True

    @property
    def energy(self) -> Floats:
        return self._plan.energy * self.scales.kwh

    @property
    def departures(self) -> Ints:
        return self._plan.departures

    @property
    def cost(self) -> float:
        return self._plan.cost * self._money

    @property
    def lower_bound(self) -> float:
        return checked_bound(self._bound, self._plan.cost, self._small_cost) * self._money

    @property
    def prices(self) -> Prices:
        """The multipliers for the best departures."""
        return Prices(*(values * self.scales.price for values in self._prices))

    @property
    def status(self) -> str:
        """See `Solution.status`."""
        return status_of(self.cost, self.lower_bound, self.scales.small_cost, self._asked_gap, self._limit)

    def run(self, most_relaxations: float = math.inf, trial: Ints | None = None, polish: bool = True) -> "SiteSearch":
        """Search until the gap closes or a limit is reached, beginning with the departures of `trial`.

        `most_relaxations` is a limit that, unlike a clock, repeats. Only with `polish` do `prices` belong to the plan.
        """
        self._may_mix = most_relaxations > _ROUNDS_OF_MIXING
        alone = self._learn(self._prices)
        self._queue.append(_Subproblem(alone.bound, next(self._serials), self._root.copy()))
        wished = alone.table.argmin(axis=1)
        if not self._try(wished if trial is None else np.clip(trial, *self._root.T)):
            self._offer(self._at_once(wished), self._prices, is_polished=False)
        while self._is_open() and self._relaxation.solved < most_relaxations:
            self._limit.report(self.cost, self.lower_bound)
            if self._limit.is_up() or not self._explore(heapq.heappop(self._queue)):
                break
        if polish:
            self._polish()
        return self

    @property
    def _bound(self) -> float:
        least_open = self._queue[0].bound if self._queue else math.inf
        return max(min(self._least_closed, least_open), self._best_of_tables)

    @property
    def _cutoff(self) -> float:
        return cutoff_for(self._plan.cost, self._gap, self._small_cost)

    def _is_open(self) -> bool:
        return bool(self._queue) and max(self._queue[0].bound, self._best_of_tables) < self._cutoff

    def _explore(self, subproblem: _Subproblem) -> bool:
        """Solve a subproblem, and queue what is left of it. False if that cannot be afforded."""
        windows = subproblem.windows
        bound = self._narrow(windows, subproblem.bound, *self._tables)
        if bound >= self._cutoff:
            return True
        ways = self._free_ways.copy()
        for car, step, way in subproblem.ways:
            ways[car, step] = way
        covered = windows.copy() if subproblem.is_whole else self._hopeful_part(windows, bound)
        is_whole = bool((covered == windows).all())
        relaxed = self._relax(covered, ways, self._cutoff if is_whole else math.inf)
        if relaxed is None:
            self._enqueue(subproblem._replace(bound=bound))
            return False
        tables = [self._learn(relaxed.prices)]
        if subproblem.ways or relaxed.direction_prices.any():
            tables.append(price_cars(self._problem, relaxed.prices, windows, Directions(ways, relaxed.direction_prices)))
        bound = self._narrow(windows, bound, *tables)
        if bound < self._cutoff:
            self._round(covered, ways, relaxed)
            if self._may_mix and splits.count_undecided(relaxed) >= _UNDECIDED_FOR_A_MIX:
                self._mix(relaxed.prices)
            bound = self._narrow(windows, bound, *tables)
        if bound < self._cutoff:
            self._branch(subproblem._replace(bound=bound), covered, relaxed)
        return True

    def _branch(self, solved: _Subproblem, covered: Ints, relaxed: Relaxed) -> None:
        cars = self._problem.cars
        windows = solved.windows
        if stay := splits.least_decided_stay(cars, windows, relaxed):
            for side, step in ((1, stay.step), (0, stay.step + 1)):
                half = windows.copy()
                half[stay.car, side] = step
                self._enqueue(solved._replace(windows=half))
        elif self._limit.is_up() or (windows[:, 0] > covered[:, 0]).any() or (windows[:, 1] < covered[:, 1]).any():
            self._enqueue(solved)  # Its relaxation was broken off, or has been narrowed since.
        elif (windows[:, 1] > covered[:, 1]).any():
            self._enqueue(solved._replace(is_whole=True))
        elif (burnt := splits.burnt(cars, relaxed)).any() and self._way_branches < MOST_WAY_BRANCHES:
            self._way_branches += 1
            car, step = map(int, np.unravel_index(burnt.argmax(), burnt.shape))
            for way in (CHARGING, DISCHARGING):
                self._enqueue(solved._replace(ways=(*solved.ways, (car, step, way))))
        else:
            self._least_closed = min(self._least_closed, solved.bound)

    def _enqueue(self, subproblem: _Subproblem) -> None:
        heapq.heappush(self._queue, subproblem._replace(serial=next(self._serials)))

    def _narrow(self, windows: Ints, bound: float, *tables: Priced) -> float:
        """Cut from the windows, in place, what cannot beat the best plan. Returns their bound."""
        np.maximum(windows[:, 0], self._root[:, 0], out=windows[:, 0])  # The tables cover no more than the root.
        np.minimum(windows[:, 1], self._root[:, 1], out=windows[:, 1])
        splits.order_twins(windows, self._twins)
        if (windows[:, 0] > windows[:, 1]).any():
            return math.inf
        cutoff = self._cutoff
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
        table = self._tables[-1].table
        slack = (self._cutoff - bound) * min(1.0, _CARS_AT_STAKE / len(windows))
        is_hopeful = table <= table.min(axis=1, keepdims=True) + slack
        last_hopeful = table.shape[1] - 1 - is_hopeful[:, ::-1].argmax(axis=1)
        return np.column_stack([windows[:, 0], np.clip(last_hopeful + 1, windows[:, 0], windows[:, 1])])

    def _learn(self, prices: Prices) -> Priced:
        priced = price_cars(self._problem, prices, self._root)
        self._tables.append(priced)
        bound, least_cut = narrow(self._root, *priced, self._cutoff)
        self._least_closed = min(self._least_closed, least_cut)
        self._best_of_tables = max(self._best_of_tables, min(bound, self._least_closed))
        return priced

    def _relax(self, windows: Ints, ways: Array, cutoff: float, thrift: float = 0.0) -> Relaxed | None:
        """Solve a relaxation, and offer it as a plan."""
        gap = _SHARE_OF_GAP * (LEAST_GAP / 100 if thrift else min(self._gap, 1e-5))
        relaxed = self._relaxation.solve(windows, ways, Goal(cutoff, gap, self._small_cost), thrift)
        if relaxed is not None and relaxed.estimate < cutoff:
            is_there = (np.arange(ways.shape[1]) < windows[:, :1]) | (relaxed.presence > splits.WHOLE)
            plan = feasible_site_plan(self._problem, (relaxed.charge - relaxed.discharge) * is_there, windows)
            is_fixed = bool((windows[:, 0] == windows[:, 1]).all())
            self._offer(plan, relaxed.prices, is_polished=is_fixed)
        return relaxed

    def _offer(self, plan: Plan, prices: Prices, is_polished: bool) -> None:
        """Keep the better plan. A polished one wins a tie."""
        rounding = _SHARE_OF_GAP * LEAST_GAP if is_polished else 0.0
        if cutoff_for(plan.cost, rounding, self._small_cost) < self._plan.cost:
            self._plan = plan
            self._prices = prices
            self._is_polished = is_polished
            self._limit.report(self.cost)

    def _mix(self, prices: Prices) -> None:
        """Raise the bound by the prices of mixes, and try their roundings."""
        self._may_mix = False
        mixing = Mixing(self._problem, prices, self.departures)
        last_gain = 0
        for turn in range(_ROUNDS_OF_MIXING):
            is_over = self._limit.is_up() or self._best_of_tables >= self._cutoff or turn > last_gain + _PATIENCE
            if is_over or not mixing.solve(self._limit, self._small_cost):
                return
            bound_before = self._best_of_tables
            table = self._learn(mixing.prices).table
            if self._best_of_tables > bound_before:
                last_gain = turn
            if turn % _MIXES_A_TRIAL == _MIXES_A_TRIAL - 1 and mixing.cost < self._cutoff:
                self._try(rounded(mixing.shares))
            self._limit.report(self.cost, self._best_of_tables * self._money)
            mixing.move(table)

    def _round(self, windows: Ints, ways: Array, relaxed: Relaxed) -> None:
        """Try whole departures near a relaxation's, at first often and then now and again."""
        solved = self._relaxation.solved
        if self._roundings > math.log2(solved) + solved / 10:
            return
        self._roundings += 1
        offset, table = self._tables[-1]
        for departures in (splits.rounded_departures(windows, relaxed), table.argmin(axis=1)):
            if offset + table[np.arange(len(table)), departures].sum() < self._cutoff:
                self._try(departures, ways)

    def _try(self, departures: Ints, ways: Array | None = None) -> bool:
        """Give some departures their best powers, with a way for each step that burns. False if there is no time."""
        ways = self._free_ways if ways is None else ways
        key = departures.tobytes() + np.flatnonzero(ways).tobytes() + ways[ways != 0].tobytes()
        if key in self._tried:
            return True
        self._tried.add(key)
        for turn in range(_ROUNDS_OF_WAYS):
            relaxed = self._relax(fixed_windows(departures), ways, self._plan.cost)
            if relaxed is None:
                return turn > 0
            if turn == 0:
                self._learn(relaxed.prices)
            if relaxed.estimate >= self._cutoff or not splits.burnt(self._problem.cars, relaxed).any():
                break
            ways = splits.rounded_ways(self._problem.cars, relaxed, ways)
        return not self._limit.is_up()

    def _at_once(self, departures: Ints) -> Plan:
        """A plan for when there is no time: each car asks for its need at an even rate, and gets what fits."""
        cars = self._problem.cars
        rates = np.maximum(cars["need"], 0.0) / np.maximum(departures - cars["first"], 1)
        energy = np.repeat(rates[:, None], len(self._problem.steps), axis=1)
        return feasible_site_plan(self._problem, energy, np.column_stack([self._problem.windows[:, 0], departures]))

    def _polish(self) -> None:
        """Give the best departures their own prices and the thriftiest powers, and release the patient cars."""
        problem = self._problem
        may_waste = bool((problem.cars["wear"] < 1e-3).any())
        if (may_waste or not self._is_polished) and not self._limit.is_up():
            is_lossy = problem.cars["drain"][:, None] > 1
            ways = np.where(self._plan.energy < 0, DISCHARGING, CHARGING) * is_lossy * (self._way_branches > 0)
            self._relax(fixed_windows(self.departures), ways.astype(np.int8), math.inf, THRIFT * may_waste)
        windows = np.column_stack([problem.windows[:, 0], self.departures])
        self._plan = feasible_site_plan(problem, self._plan.energy, windows)
