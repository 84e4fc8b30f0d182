"""The paper's ADMM, and the repair of its last iterate.

In each round the cars, in turn, minimise their own cost plus

    1 / (2 nu) * sum over t of max(0, lambda[t] + nu (|bus load[t]| - bus_kw))^2

and then lambda[t] = max(0, lambda[t] + nu (|bus load[t]| - bus_kw)), with loads in kW.
"""

from dataclasses import dataclass

import numpy as np

from v2g_baselines.solvers.admm.best_reply import CARS_A_CALL, Terms, reply_in_turn
from v2g_baselines.solvers.exact.search import Search
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.plans import plan_cost
from v2g_baselines.solvers.problem import Problem
from v2g_baselines.solvers.scales import price_with_wear, scales_of
from v2g_baselines.solvers.search import Plan, plan_of_flows
from v2g_env._support.arrays import Floats, Ints
from v2g_env._support.checks import number, whole

_SHARE_FOR_ROUNDS = 0.8  # of the time; the rest is left for the repair
# The defaults of the authors' code, and the cars of the case study, on which the defaults here equal them.
STUDY_PENALTY = 0.1
STUDY_TOLERANCE = 1e-3
_STUDY_WEIGHT = 10 * 0.87**2  # for a shortfall on the grid's side
_STUDY_KW = 6.6
_LEAST_WEIGHT = 20  # times a kWh's price over the power. The case study's weights are 100 to 1,000 times that.
_MOST_WEIGHT = 4000


@dataclass(frozen=True)
class AdmmOptions:
    """The penalty and the tolerance hold money and power, so by default they follow the day's sizes."""

    penalty: float | None = None
    penalty_growth: float = 1.1
    max_rounds: int = 100
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if self.penalty is not None:
            number("penalty", self.penalty, 1e-9, 1e9)
        number("penalty_growth", self.penalty_growth, 1, 10)
        object.__setattr__(self, "max_rounds", whole("max_rounds", self.max_rounds, 1, 100_000))
        if self.tolerance is not None:
            number("tolerance", self.tolerance, 0, 1e9)


@dataclass(frozen=True, eq=False)
class Iterates:
    """The last iterate, and each round's cost and overload."""

    energy: Floats
    departures: Ints
    costs: Floats
    overloads_kw: Floats


def iterate(problem: Problem, step_hours: float, options: AdmmOptions, limit: Limit | None = None) -> Iterates:
    """Run the rounds."""
    energy = np.zeros((len(problem.cars), len(problem.price)))
    departures = problem.windows[:, 0].copy()
    multipliers = np.zeros(len(problem.price))
    limit = limit or Limit()
    scales = scales_of(problem)
    usual_penalty, usual_tolerance = _defaults(problem, step_hours)
    nu = usual_penalty if options.penalty is None else float(options.penalty)
    tolerance = usual_tolerance if options.tolerance is None else options.tolerance
    costs = []
    overloads_kw = []
    for _ in range(options.max_rounds):
        # In kWh a step, a multiplier acts as a narrower bus.
        terms = Terms(
            problem.price,
            threshold=problem.bus - multipliers / nu * step_hours,
            penalty=nu / step_hours**2,
            small_cost=scales.money,
        )
        for first in range(0, len(problem.cars), CARS_A_CALL):
            reply_in_turn(problem.cars, problem.windows, terms, energy, departures, first)
            if _must_end(limit):
                break
        excess_kw = (np.abs(energy.sum(axis=0)) - problem.bus) / step_hours
        costs.append(plan_cost(problem.cars, problem.price, energy, departures))
        overloads_kw.append(excess_kw.max(initial=0.0))
        previous = multipliers
        multipliers = np.maximum(0, multipliers + nu * excess_kw)
        nu = min(nu * options.penalty_growth, 1e13 * usual_penalty)
        if np.linalg.norm(multipliers - previous) < tolerance or _must_end(limit):
            break
    return Iterates(energy, departures, np.array(costs), np.array(overloads_kw))


def repair(problem: Problem, iterates: Iterates, gap: float = 0.0, limit: Limit | None = None) -> Plan:
    """A feasible plan near the last iterate; see `Search.repair`. The gap only decides its status."""
    return plan_of_flows(Search(problem, gap, limit).repair(iterates.energy, iterates.departures))


def _defaults(problem: Problem, step_hours: float) -> tuple[float, float]:
    """The authors' penalty and tolerance, in proportion to the day's shortfall weight and power."""
    cars = problem.cars
    scales = scales_of(problem)
    kw = scales.kwh / step_hours
    weight = float(np.median(cars["shortfall"])) if len(cars) else 0.0  # One driver's report hardly moves it.
    # A weight that is none, or stands for a hard limit, says nothing of the day's money. Its prices do.
    price = price_with_wear(problem) / kw
    if price > 0:
        weight = min(max(weight, _LEAST_WEIGHT * price), _MOST_WEIGHT * price)
    if weight < 1e-100:
        weight = scales.price / kw
    penalty = STUDY_PENALTY * weight / _STUDY_WEIGHT
    return penalty, STUDY_TOLERANCE * (penalty / STUDY_PENALTY) * kw / _STUDY_KW


def _must_end(limit: Limit) -> bool:
    return limit.interrupted or limit.seconds_used() >= _SHARE_FOR_ROUNDS * limit.seconds
