"""One solve of a site: a first plan, two trees that search in turn, and the choice among equal optima.

The windows' tree settles most days within a few relaxations. Where it does not, the mixes' tree joins it, whose
relaxation is stronger and which branches on counts of similar cars. Their turns are measured in work and not by a
clock, so that a solve without a time limit repeats exactly. A large site begins with `Responses`, and goes on with them
if no relaxation fits the time or the memory. All work in units in which a car's power and a kWh's price are about 1.
"""

import math

import numpy as np

from v2g_baselines.solvers.exact.mixes.tree import MixTree
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.plans import Feasible
from v2g_baselines.solvers.proofs import checked_bound, contradicts
from v2g_baselines.solvers.scales import scales_for
from v2g_baselines.solvers.site.best import SiteBest
from v2g_baselines.solvers.site.columns.relaxation import ColumnRelaxation, fits_a_master
from v2g_baselines.solvers.site.plans import feasible_site_plan
from v2g_baselines.solvers.site.pricing import Prices
from v2g_baselines.solvers.site.problem import SiteProblem, car_steps
from v2g_baselines.solvers.site.responses import Responses
from v2g_baselines.solvers.site.tree import WindowTree
from v2g_baselines.solvers.solution import status_of
from v2g_env._support.arrays import Ints

FIRST_RELAXATIONS = 50  # of the windows' tree, before the mixes' joins it
LARGE = 10_000  # car steps, from which a first relaxation keeps the user waiting
_SHARE_WHEN_BEHIND = 0.15  # of the mixes' work, which the windows get while their bound is the weaker
_FIRST_PASSES = 50  # of responses, at most, before the first relaxation
_FIRST_GAP = 0.02  # at which they end sooner
_MOST_PASSES = 300  # where only the memory rules a relaxation out
_PASSES_A_PLAN = 16  # at most
_SHARE_OF_THE_BILL = 1e-5  # Cars that can hardly move cost less than the rounding of the site's own bill.


class SiteSearch:
    """After `run`, it has the best `plan` and a `lower_bound`, in the problem's own units."""

    def __init__(self, problem: SiteProblem, gap: float, limit: Limit | None = None) -> None:
        self.scales = scales_for(problem.cars, problem.steps["price"].copy(), problem.demand_charge)
        self._small_cost = max(self.scales.small_cost, min(_SHARE_OF_THE_BILL * _size_of_the_bill(problem), 1.0))
        self._problem = problem
        self._gap = gap
        self._limit = limit or Limit()
        self._begin(self.scales.price)

    @property
    def plan(self) -> Feasible:
        return Feasible(self._best.plan.energy * self.scales.kwh, self._best.plan.departures, float(self.cost))

    @property
    def cost(self) -> float:
        return self._best.cost * self._money

    @property
    def lower_bound(self) -> float:
        """If the plan beats the bound, the proof is wrong. What is left is the bound that rests on no search."""
        best = self._best
        bound = self._first_bound if self._is_contradicted() else self._bound
        return checked_bound(bound, best.cost, best.small_cost) * self._money

    @property
    def prices(self) -> Prices:
        """The multipliers for the best departures."""
        return Prices(*(values * self._price_unit for values in self._best.prices))

    @property
    def status(self) -> str:
        """See `Solution.status`."""
        return status_of(self.cost, self.lower_bound, self._small_cost, self._gap, self._limit)

    def run(self, most_relaxations: float = math.inf, trial: Ints | None = None, polish: bool = True) -> "SiteSearch":
        """Search until the gap closes or a limit is reached, beginning with the departures of `trial`.

        `most_relaxations` is a limit that, unlike a clock, repeats; the windows' tree then works alone. Only with
        `polish` do `prices` belong to the plan.
        """
        tree = self._search(most_relaxations, trial)
        if (tree.is_exhausted or self._is_contradicted()) and self.status == "feasible":
            tree = self._search_in_other_units(most_relaxations)
        if polish:
            self._best.polish(keeps_directions=tree.direction_branches > 0)
        return self

    def _begin(self, price_unit: float) -> None:
        self._price_unit = price_unit
        self._limit.money = self._money = self.scales.kwh * price_unit
        problem = self._problem.in_units(self.scales.kwh, price_unit)
        self._best = SiteBest(problem, self._gap, self._small_cost / self._money, self._limit)
        self._bound = self._first_bound = -math.inf
        self._responses: Responses | None = None

    def _search(self, most_relaxations: float, trial: Ints | None) -> WindowTree:
        best = self._best
        is_unlimited = most_relaxations == math.inf
        wished = best.learn(best.prices).table.argmin(axis=1)
        self._first_bound = best.bound
        if trial is None and is_unlimited and car_steps(best.problem, wished) >= LARGE:
            best.offer(self._at_once(wished), best.prices)
            self._respond(_FIRST_PASSES, _FIRST_GAP)
            trial = best.plan.departures
        tree = WindowTree(best, self._limit, may_mix=is_unlimited)
        is_tried = best.try_departures(wished if trial is None else np.clip(trial, *best.windows.T))
        if not is_tried:
            best.offer(self._at_once(wished), best.prices)
        self._grow(tree, FIRST_RELAXATIONS if is_unlimited else most_relaxations)
        if is_unlimited and self._is_open() and tree.is_open and fits_a_master(best):
            self._grow_both(tree)
        self._grow(tree, most_relaxations)
        if self._is_open() and not tree.is_affordable:
            self._respond(_MOST_PASSES if self._limit.seconds == math.inf else math.inf, gap=0.0)
        return tree

    def _search_in_other_units(self, most_relaxations: float) -> WindowTree:
        """Search again with the mean price as the unit, from the best plan. The bound is kept unless it is wrong.

        Where rounding has prevented a proof, a heavy shortfall weight has mostly set a unit in which prices vanish.
        """
        problem = self._problem
        plan = self._best.plan
        lower_bound = self.lower_bound
        mean_price = (np.abs(problem.steps["price"]).sum() + problem.demand_charge) / max(len(problem.steps), 1)
        self._begin(max(mean_price, 1e-15 * self.scales.price))
        best = self._best
        windows = np.column_stack([problem.windows[:, 0], plan.departures])
        best.offer(feasible_site_plan(best.problem, plan.energy, windows), best.prices)
        tree = self._search(most_relaxations, plan.departures)
        if not contradicts(lower_bound, self.cost, self._small_cost):
            self._bound = max(self._bound, lower_bound / self._money)
        return tree

    def _grow(self, tree: WindowTree, most_relaxations: float) -> None:
        self._raise_bound(tree.bound)
        while self._is_open() and tree.is_open and self._best.relaxation.solved < most_relaxations:
            tree.grow()
            self._raise_bound(tree.bound)

    def _grow_both(self, tree: WindowTree) -> None:
        """Until the mixes' tree ends."""
        best = self._best
        relaxation = ColumnRelaxation(best, self._limit)
        mixes = MixTree(relaxation, relaxation.first_mix(), best.try_departures)
        owed_seconds = 0.0  # to the windows' tree
        while self._is_open() and mixes.is_open:
            if tree.is_open and owed_seconds > 0:
                owed_seconds -= tree.grow()
            else:
                seconds = mixes.grow()
                owed_seconds += seconds * (1 if tree.bound > mixes.bound else _SHARE_WHEN_BEHIND)
            self._raise_bound(max(mixes.bound, tree.bound))

    def _respond(self, most_passes: float, gap: float) -> None:
        """Make passes of `Responses` until this gap, and take their plan and their bound at growing intervals."""
        best = self._best
        responses = self._responses or Responses(best.problem, best.prices, best.windows, self._limit)
        self._responses = responses
        while self._is_open() and responses.passes < most_passes and best.cost - self._bound > gap * best.size:
            if not responses.make_passes(min(responses.passes + 2, _PASSES_A_PLAN)):
                return
            best.offer(responses.plan(), responses.prices)
            best.learn(responses.prices)
            self._raise_bound(-math.inf)

    def _is_open(self) -> bool:
        return self._bound < self._best.cutoff and not self._limit.is_up()

    def _is_contradicted(self) -> bool:
        return contradicts(self._bound, self._best.cost, self._best.small_cost)

    def _raise_bound(self, of_a_tree: float) -> None:
        """Raise the bound to the tables' or a tree's. The tree's leaves out the departures that the tables cut."""
        best = self._best
        self._bound = max(self._bound, best.bound, min(of_a_tree, best.least_cut))
        self._limit.report(best.cost, self._bound)

    def _at_once(self, departures: Ints) -> Feasible:
        """A plan for when there is no time: each car asks for its need at an even rate, and gets what fits."""
        problem = self._best.problem
        cars = problem.cars
        rates = np.maximum(cars["need"], 0.0) / np.maximum(departures - cars["first"], 1)
        energy = np.repeat(rates[:, None], len(problem.steps), axis=1)
        return feasible_site_plan(problem, energy, np.column_stack([problem.windows[:, 0], departures]))


def _size_of_the_bill(problem: SiteProblem) -> float:
    """Roughly what the site's own load and sun are worth."""
    idle_energy = np.abs(problem.steps["bought_from"])
    for_the_peak = problem.demand_charge * (problem.peak + idle_energy.max(initial=0.0))
    return float(idle_energy @ np.abs(problem.steps["price"]) + for_the_peak)
