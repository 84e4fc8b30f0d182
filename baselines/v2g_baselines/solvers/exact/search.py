"""One solve: a first plan, two trees that search in turn, and the choice among equal optima.

The flows' tree settles most small days within a few flows. Where it does not, the mixes' tree joins it, whose
relaxation is far slower and far stronger. They share the best plan, and either can prove it. Their turns are measured
in work and not by a clock, so that a solve without a time limit repeats exactly.
"""

import dataclasses
import itertools
import math

import numpy as np

from v2g_baselines.solvers.cars import fixed_windows, keep_patient_cars
from v2g_baselines.solvers.exact.best import Best, Candidate, as_candidate, idle_flow
from v2g_baselines.solvers.exact.first_plan import departures_in_turn
from v2g_baselines.solvers.exact.flows.tree import FlowTree
from v2g_baselines.solvers.exact.mixes.counts import kinds_of
from v2g_baselines.solvers.exact.mixes.relaxation import Relaxation, best_flow
from v2g_baselines.solvers.exact.mixes.sample import first_mix
from v2g_baselines.solvers.exact.mixes.tree import MixTree
from v2g_baselines.solvers.exact.pricing import Priced, best_responses, price_cars, with_free_bus
from v2g_baselines.solvers.exact.ties import TIE_WEAR, release_early, without_waste
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.problem import Problem
from v2g_baselines.solvers.proofs import checked_bound, contradicts
from v2g_baselines.solvers.scales import scales_of
from v2g_baselines.solvers.solution import status_of
from v2g_env._support.arrays import Floats, Ints

LARGE = 160  # cars from which flows are too slow, and every graph goes to the interior-point method
FIRST_VISITS = 3_000_000  # of the flows' tree, before the mixes' joins it
_VISITS_A_SECOND = 1.5e8
_SHARE_WHEN_BEHIND = 0.15  # of the mixes' work, which the flows get while their bound is the weaker
_FLOWS_A_MIX = 20  # what a mix counts for among the relaxations
_MIX_GAP = 1e-9  # the smallest gap that the mixes try to close
_MIX_ROUNDING = 1e-7  # and one that they may leave without the flows' going on alone


class Search:
    """One solve, by `run` or by `repair`. `plan` is the best so far, and no plan costs less than `lower_bound`."""

    _best: Best

    def __init__(self, problem: Problem, gap: float, limit: Limit | None = None) -> None:
        self.problem = problem
        self.lower_bound = -math.inf
        self._gap = gap
        self._limit = limit or Limit()
        self.scales = scales_of(problem)
        self._flows: FlowTree | None = None

    @property
    def plan(self) -> Candidate:
        return self._best.plan

    @property
    def status(self) -> str:
        """See `Solution.status`."""
        return status_of(self.plan.cost, self.lower_bound, self.scales.small_cost, self._gap, self._limit)

    def run(
        self,
        most_relaxations: float = math.inf,
        near: Candidate | None = None,
        prices: Floats | None = None,
        polish: bool = True,
    ) -> "Search":
        """Search until the gap closes or a limit is reached.

        Args:
            most_relaxations, polish: See `Effort`.
            near: A plan of the problem to start from.
            prices: The `useful_prices` of a similar problem.
        """
        problem = self.problem
        has_patient_cars = 0.0 in problem.cars["delay"].tolist()
        if has_patient_cars:
            problem = dataclasses.replace(problem, windows=keep_patient_cars(problem.cars, problem.windows))
        self._begin(problem, near, prices)
        trial = near.departures if near and not has_patient_cars else departures_in_turn(problem)
        self._search(problem, trial, most_relaxations)
        if self.lower_bound < self._best.cutoff and self._limit.is_up():
            self._do_without_time()
        if polish:
            self._polish()
        if polish and has_patient_cars:
            release_early(self.problem, self._best, self._fix_without_waste if self._flows else None, self._limit)
        self._check_bound()
        return self

    def useful_prices(self) -> Floats | None:
        """(K, T): the bus prices that went into the proof, if the flows gave it."""
        return self._flows.useful_prices() if self._flows else None

    def repair(self, energy: Floats, departures: Ints) -> "Search":
        """Give a plan's departures their best feasible powers, then let each car try one step either way.

        The plan may overload the bus. It is not changed.
        """
        problem = self.problem
        # The plan itself, shrunk until it fits, is the answer if there is no time for more.
        shrunk = idle_flow(*energy.shape)._replace(energy=energy.copy())
        self._begin(problem, as_candidate(problem, shrunk, fixed_windows(departures)))
        self._try(departures)
        priced = price_cars(problem, self.plan.flow.mu, problem.windows)
        if self._flows:  # A large station cannot afford a solve a car.
            self._try_neighbours(priced)
            self._polish()
        self.lower_bound = max(priced.bound, with_free_bus(problem).bound)
        self._check_bound()
        return self

    def _begin(self, problem: Problem, near: Candidate | None, prices: Floats | None = None) -> None:
        """Take a plan to start from, if there is one, and set up the flows' search tree."""
        flow = near.flow if near else idle_flow(len(problem.cars), len(problem.price))
        self._best = Best(flow, self._gap, self.scales.small_cost)
        self._best.offer(near)
        if len(problem.cars) < LARGE:
            self._flows = FlowTree(problem, self.scales, self._best, prices)

    def _search(self, problem: Problem, trial: Ints, most_relaxations: float) -> None:
        flows = self._flows
        if flows:
            # A mix's work grows far faster with the steps than a flow's.
            visits = FIRST_VISITS * max(1.0, (len(problem.price) / 96) ** 2)
            flows.grow(visits, most_relaxations, self._limit, trial)
            self.lower_bound = flows.bound
        else:
            self._try(trial)
        if self.lower_bound < self._best.cutoff:
            self._raise_bound(with_free_bus(problem).bound)
        if self._is_open() and (flows is None or flows.is_open):
            self._search_both(problem, most_relaxations)

    def _search_both(self, problem: Problem, most_relaxations: float) -> None:
        flows = self._flows
        self._best.loosen(_MIX_GAP if flows else _MIX_ROUNDING)
        relaxation = Relaxation(problem, kinds_of(problem.cars, problem.windows), self.scales, self._best, self._limit)
        mixes = MixTree(relaxation, first_mix(relaxation, self._try), self._try)

        def relaxations_left() -> float:
            return most_relaxations - _FLOWS_A_MIX * mixes.solved - (flows.solved if flows else 0)

        # The first mix is always solved, since it gives a good plan at every size.
        owed_visits = 0.0
        while self._is_open() and mixes.is_open and (mixes.solved == 0 or relaxations_left() > 0):
            seconds = mixes.grow()
            self._raise_bound(mixes.bound)
            if flows and flows.is_open and self._is_open():
                owed_visits += seconds * _VISITS_A_SECOND * (1 if flows.bound > mixes.bound else _SHARE_WHEN_BEHIND)
                owed_visits -= flows.grow(owed_visits, relaxations_left(), self._limit)
                self._raise_bound(flows.bound)
        if flows and not mixes.is_open and self._is_open():  # Rounding has kept the mixes from a proof.
            self._best.loosen(_MIX_ROUNDING)
            flows.grow(math.inf, relaxations_left(), self._limit)
            self._raise_bound(flows.bound)

    def _check_bound(self) -> None:
        """If the plan beats the bound, the proof is wrong. What is left is the bound that rests on no search."""
        small_cost = self.scales.small_cost
        if contradicts(self.lower_bound, self.plan.cost, small_cost):
            self.lower_bound = with_free_bus(self.problem).bound
        self.lower_bound = checked_bound(self.lower_bound, self.plan.cost, small_cost)

    def _is_open(self) -> bool:
        return self.lower_bound < self._best.cutoff and not self._limit.is_up()

    def _raise_bound(self, bound: float) -> None:
        self.lower_bound = max(self.lower_bound, bound)
        self._limit.report(self.plan.cost, self.lower_bound)

    def _do_without_time(self) -> None:
        """There must be a plan, however short the time: the cars' own wishes, shrunk until they fit, or idling."""
        problem = self.problem
        wishes = best_responses(problem, with_free_bus(problem).table.argmin(axis=1))
        for energy in (wishes, np.zeros_like(wishes)):
            self._best.offer(as_candidate(problem, self.plan.flow._replace(energy=energy), problem.windows))

    def _polish(self) -> None:
        """Give the best departures their best powers, and among those the ones that move the least energy."""
        if not self.plan.polished:
            self._try(self.plan.departures)
        if self._flows:
            self._best.take(without_waste(self.problem, self._best, self.plan, self._fix_with_tie_wear))
        elif not self.plan.polished:  # The tie-breaking wear has cost more than rounding.
            self._best.offer(self._fix(self.plan.departures))

    def _try_neighbours(self, priced: Priced) -> None:
        """Let each car in turn leave a step earlier or later, where the bound leaves hope of a better plan."""
        for car, move in itertools.product(range(len(self.plan.departures)), (-1, 1)):
            trial = self.plan.departures.copy()
            trial[car] += move
            earliest, latest = self.problem.windows[car]
            if earliest <= trial[car] <= latest and priced.bound_at(trial) < self._best.cutoff:
                self._try(trial)

    def _try(self, departures: Ints) -> None:
        # The interior-point method ends in the middle of a tie, and is too slow to be run again for the choice.
        self._best.offer(self._fix(departures) if self._flows else self._fix_with_tie_wear(departures))

    def _fix_without_waste(self, departures: Ints) -> Candidate | None:
        plan = self._fix(departures)
        return plan and without_waste(self.problem, self._best, plan, self._fix_with_tie_wear)

    def _fix_with_tie_wear(self, departures: Ints) -> Candidate | None:
        return self._fix(departures, TIE_WEAR * self.scales.price)

    def _fix(self, departures: Ints, tie_wear: float = 0.0) -> Candidate | None:
        """The best powers for these departures, with `tie_wear` added to the wear cost. ``None`` if out of time."""
        if self._limit.is_up():
            return None
        if self._flows:
            return self._flows.fix(departures, self._limit, tie_wear)
        cars = self.problem.cars.copy()
        cars["wear"] += tie_wear
        worn = dataclasses.replace(self.problem, cars=cars)
        flow = best_flow(worn, self.scales, departures, self._best.plan, self._limit)
        if flow is None:
            return None
        return as_candidate(self.problem, flow, fixed_windows(departures), polished=not self._limit.is_up())
