"""The best plan of a site so far, and what the prices so far prove of all plans. Both trees add to them."""

import math
from collections import deque

import numpy as np

from v2g_baselines.solvers.cars import fixed_windows, keep_patient_cars
from v2g_baselines.solvers.exact.best import Incumbent, cutoff_for
from v2g_baselines.solvers.exact.pricing import Priced, narrow
from v2g_baselines.solvers.exact.ties import TIE_WEAR
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.plans import Feasible
from v2g_baselines.solvers.site import splits
from v2g_baselines.solvers.site.convex.relaxation import Goal, Relaxation, Relaxed
from v2g_baselines.solvers.site.plans import feasible_site_plan
from v2g_baselines.solvers.site.pricing import CHARGING, DISCHARGING, Prices, price_cars
from v2g_baselines.solvers.site.problem import SiteProblem
from v2g_env._support.arrays import Array, Ints

LEAST_GAP = 1e-8  # that the interior-point method can close
_SHARE_OF_GAP = 0.02  # that one relaxation may leave
_TABLES = 8
_ROUNDS_OF_FIXING = 6


class SiteBest(Incumbent[Feasible]):
    """The incumbent and the lower bound of a site's search. The first incumbent is the idle plan.

    Attributes:
        prices: The multipliers of the relaxation that gave the `plan`.
        windows: The departures that can still beat the plan by more than the gap.
        least_cut: The least bound among the departures that were cut from them.
        tables: The last few, which cover the windows.
        bound: The best that one table has proved of all plans, at the `proving_prices`.
    """

    def __init__(self, problem: SiteProblem, gap: float, small_cost: float, limit: Limit) -> None:
        idle = feasible_site_plan(problem, np.zeros((len(problem.cars), len(problem.steps))), problem.windows)
        super().__init__(idle, gap, LEAST_GAP, small_cost)
        self.problem = problem
        self.relaxation = Relaxation(problem, limit)
        self.prices = self.proving_prices = self.relaxation.idle_prices
        self.free_directions = np.zeros(idle.energy.shape, np.int8)
        self.windows = keep_patient_cars(problem.cars, problem.windows)
        self.least_cut = math.inf
        self.tables: deque[Priced] = deque(maxlen=_TABLES)
        self.bound = -math.inf
        self._limit = limit
        self._is_polished = False  # whether the prices are those of the plan's fixed departures
        self._tried: set[bytes] = set()

    def learn(self, prices: Prices) -> Priced:
        """Compute the Lagrangian bound at these prices, and narrow the windows by its table."""
        priced = price_cars(self.problem, prices, self.windows)
        self.tables.append(priced)
        bound, least_cut = narrow(self.windows, *priced, self.cutoff)
        self.least_cut = min(self.least_cut, least_cut)
        bound = min(bound, self.least_cut)
        if bound > self.bound:
            self.bound = bound
            self.proving_prices = prices
            self._limit.report(self.cost, bound)
        return priced

    def offer(self, plan: Feasible, prices: Prices, is_polished: bool = False) -> None:
        """Keep the better plan. A polished one wins a tie."""
        rounding = _SHARE_OF_GAP * LEAST_GAP if is_polished else 0.0
        if cutoff_for(plan.cost, rounding, self.small_cost) < self.plan.cost:
            self.take(plan)
            self.prices = prices
            self._is_polished = is_polished
            self._limit.report(self.cost)

    def relax(self, windows: Ints, directions: Array, cutoff: float, tie_wear: float = 0.0) -> Relaxed | None:
        """Solve a relaxation, and offer it as a plan. ``None`` if that cannot be afforded."""
        gap = _SHARE_OF_GAP * (LEAST_GAP / 100 if tie_wear else min(self.gap, 1e-5))
        relaxed = self.relaxation.solve(windows, directions, Goal(cutoff, gap, self.small_cost), tie_wear)
        if relaxed is not None and relaxed.estimate < cutoff:
            is_there = (np.arange(directions.shape[1]) < windows[:, :1]) | (relaxed.presence > splits.WHOLE)
            plan = feasible_site_plan(self.problem, (relaxed.charge - relaxed.discharge) * is_there, windows)
            is_fixed = bool((windows[:, 0] == windows[:, 1]).all())
            self.offer(plan, relaxed.prices, is_polished=is_fixed)
        return relaxed

    def try_departures(self, departures: Ints, directions: Array | None = None) -> bool:
        """Optimise the powers for these departures, fixing directions where energy is wasted. False if out of time."""
        directions = self.free_directions if directions is None else directions
        key = departures.tobytes() + np.flatnonzero(directions).tobytes() + directions[directions != 0].tobytes()
        if key in self._tried:
            return True
        self._tried.add(key)
        for turn in range(_ROUNDS_OF_FIXING):
            relaxed = self.relax(fixed_windows(departures), directions, self.cost)
            if relaxed is None:
                return turn > 0
            if turn == 0:
                self.learn(relaxed.prices)
            if relaxed.estimate >= self.cutoff or not splits.wasted_energy(self.problem.cars, relaxed).any():
                break
            directions = splits.rounded_directions(self.problem.cars, relaxed, directions)
        return not self._limit.is_up()

    def polish(self, keeps_directions: bool) -> None:
        """Re-solve at the best departures for their multipliers and least throughput. Release the patient cars."""
        problem = self.problem
        needs_tie_wear = bool((problem.cars["wear"] < 1e-3).any())
        if (needs_tie_wear or not self._is_polished) and not self._limit.is_up():
            is_lossy = problem.cars["drain"][:, None] > 1
            directions = np.where(self.plan.energy < 0, DISCHARGING, CHARGING) * is_lossy * keeps_directions
            tie_wear = TIE_WEAR * needs_tie_wear
            self.relax(fixed_windows(self.plan.departures), directions.astype(np.int8), math.inf, tie_wear)
        windows = np.column_stack([problem.windows[:, 0], self.plan.departures])
        self.take(feasible_site_plan(problem, self.plan.energy, windows))
