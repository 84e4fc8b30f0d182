"""The best plan so far, which both trees improve and prune against."""

import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from v2g_baselines.solvers.plans import Feasible, feasible_plan
from v2g_baselines.solvers.problem import Problem
from v2g_env._support.arrays import Floats, Ints, formula

ROUNDING = 1e-11  # Costs that differ by this share are equal.
LEAST_GAP = 1e-10  # that the flows try to close, since each bound is lowered by its own rounding error
_FOLLOWED = 1e-7  # A plan that was played in float32 stays optimal to about this share of its cost.
_MARGIN = 0.999  # The choice among ties may add some rounding to the cost, and must not reopen the gap.


class Flow(NamedTuple):
    """A solution by step, which also warm-starts the graph of any other windows."""

    energy: Floats  # (N, T)
    value: Floats  # (N, T + 1): marginal value of energy in the battery, in each step and on leaving
    mu: Floats  # (T,): the bus's shadow prices


class Candidate(NamedTuple):
    """A feasible flow, as a plan."""

    flow: Flow
    departures: Ints
    cost: float
    polished: bool  # whether the flow is optimal for the departures, with its prices


def idle_flow(n_cars: int, n_steps: int) -> Flow:
    """A cold start."""
    return Flow(energy=np.zeros((n_cars, n_steps)), value=np.zeros((n_cars, n_steps + 1)), mu=np.zeros(n_steps))


def as_candidate(problem: Problem, flow: Flow, windows: Ints, polished: bool = False) -> Candidate:
    """Make a flow feasible in place, and give it the earliest departures that it allows."""
    plan = feasible_plan(problem, flow.energy, windows)
    return Candidate(flow, plan.departures, plan.cost, polished)


@formula
def cutoff_for(cost: float, gap: float, small_cost: float) -> float:
    """The bound from which windows cannot beat a plan of this cost by more than the gap."""
    return cost - gap * max(small_cost, abs(cost))


@formula
def bound_after_step(bound: float, step_cost: float) -> float:
    """A lower bound on the cost-to-go after a step: the bound before it, less the step's cost."""
    return bound - step_cost - ROUNDING * abs(step_cost)


@formula
def stays_optimal(cost: float, bound: float, small_cost: float) -> bool:
    """Whether an earlier bound proves the rest of a plan. One that the plan beats is wrong, and proves nothing."""
    return abs(cost - bound) <= _FOLLOWED * max(small_cost, abs(cost))


_Plan = TypeVar("_Plan", Candidate, Feasible)


class Incumbent(Generic[_Plan]):
    """The best plan of a search so far. From `cutoff` on, a bound shows that it cannot be beaten by more than `gap`."""

    def __init__(self, plan: _Plan, gap: float, least_gap: float, small_cost: float) -> None:
        self.plan: _Plan = plan
        self.gap = max(_MARGIN * gap, least_gap)
        self.small_cost = small_cost
        self.cutoff = cutoff_for(plan.cost, self.gap, small_cost) if plan.cost < math.inf else math.inf

    @property
    def cost(self) -> float:
        return self.plan.cost

    @property
    def size(self) -> float:
        """The denominator of the relative gap."""
        return max(self.small_cost, abs(self.plan.cost))

    def take(self, plan: _Plan) -> None:
        """Keep this plan."""
        self.plan = plan
        self.cutoff = cutoff_for(plan.cost, self.gap, self.small_cost)


class Best(Incumbent[Candidate]):
    """A station's incumbent. Until it is offered a plan, its cost is infinite and its flow is the warm start."""

    def __init__(self, start: Flow, gap: float, small_cost: float) -> None:
        super().__init__(Candidate(start, np.zeros(0, np.int64), math.inf, polished=False), gap, LEAST_GAP, small_cost)

    def offer(self, plan: Candidate | None) -> None:
        """Keep the better plan. A polished one wins a tie, because its bus prices are those of its departures."""
        if plan is not None and (plan.cost < self.plan.cost or (plan.polished and self.is_matched_by(plan.cost))):
            self.take(plan)

    def loosen(self, gap: float) -> None:
        """Raise the gap at which the search stops to this one, if it is larger."""
        self.gap = max(self.gap, gap)
        self.take(self.plan)

    def is_matched_by(self, cost: float) -> bool:
        """Whether a cost is as low as the best, but for rounding."""
        return cutoff_for(cost, ROUNDING, self.small_cost) <= self.plan.cost
