"""Mechanisms: an allocation rule and a payment rule, both by the drivers' reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from v2g_baselines.incentives.payments import TIGHT_GAP, vcg_payments, without
from v2g_baselines.policies.catalogue import POLICIES, make_policy
from v2g_baselines.solvers.methods import solve
from v2g_env import Scenario, Schedule, evaluate, rollout
from v2g_env._support.arrays import Floats
from v2g_env._support.blame import blaming
from v2g_env._support.checks import choice, number, show
from v2g_env._support.exports import exported
from v2g_env._support.plugins import import_object

MECHANISMS = ("vcg", "none", "energy", "naive", *(f"vcg-{name}" for name in POLICIES))
_REMEMBERED = 256


@exported
@dataclass(frozen=True)
class Mechanism:
    """Two rules. Any object with these two attributes or methods serves as a mechanism too.

    Attributes:
        allocate: From the day as reported to a feasible `Schedule`. The same day must give the same one.
        pay: From the day as reported, the schedule and a car's index to what that driver pays.
    """

    allocate: Callable[[Scenario], Schedule]
    pay: Callable[[Scenario, Schedule, int], float]
    # What settles both rules, if that is known, so that a journal may keep their results. `replace` drops it.
    _identity: str | None = field(default=None, init=False, repr=False, compare=False)


class VcgOver:
    """VCG payments over any allocation rule. They make truth the best report only if the rule is optimal."""

    def __init__(self, allocate: Callable[[Scenario], Schedule]) -> None:
        self.allocate = allocate
        self._cost_of_others = lru_cache(_REMEMBERED)(self._cost)

    def pay(self, reported: Scenario, schedule: Schedule, car: int) -> float:
        """The others' cost and all energy, less the cost without the car, which its report cannot affect."""
        costs = evaluate(reported, schedule)
        alone, proved = self._cost_of_others(without(reported, car)) if reported.n_evs > 1 else (0.0, True)
        if not proved and isinstance(self.allocate, TimedOptimum):  # A remembered cost counts each time.
            self.allocate.unproved += 1
        return float(vcg_payments(costs.total, costs.driver, alone)[car])

    def _cost(self, day: Scenario) -> tuple[float, bool]:
        """With whether no solve ran out of time."""
        before = unproved_solves(self)
        return evaluate(day, self.allocate(day)).total, unproved_solves(self) == before

    def __reduce__(self) -> tuple[Any, ...]:
        return VcgOver, (self.allocate,)


@dataclass(frozen=True)
class _Played:
    """A policy's schedule. With a seed, a random policy too gives the same one for the same day."""

    policy: Any
    seed: int | None = None

    def __call__(self, day: Scenario) -> Schedule:
        return rollout(self.policy, day, seed=self.seed)


class TimedOptimum:
    """The best schedule found within a time limit. It counts the solves that were not proved."""

    def __init__(self, time_limit: float) -> None:
        self.time_limit = time_limit
        self.unproved = 0

    def __call__(self, day: Scenario) -> Schedule:
        solution = solve(day, time_limit=self.time_limit, gap=TIGHT_GAP)
        self.unproved += solution.status != "optimal"
        return solution.schedule


def unproved_solves(rules: Any) -> int:
    """A count that rises whenever a mechanism uses a solve that ran out of time."""
    return rules.allocate.unproved if isinstance(rules.allocate, TimedOptimum) else 0


def _optimum(day: Scenario) -> Schedule:
    return solve(day, gap=TIGHT_GAP).schedule


def _admm(day: Scenario) -> Schedule:
    return solve(day, "admm").schedule


def _nothing(reported: Scenario, schedule: Schedule, car: int) -> float:
    return 0.0


def _own_energy(reported: Scenario, schedule: Schedule, car: int) -> float:
    return float(evaluate(reported, schedule).energy[car])


@exported
def make_mechanism(mechanism: Any = "vcg", *, policy: Any = None, time_limit: float | None = None) -> Mechanism:
    """A mechanism by name, from ``"module:object"``, or from an object with ``allocate`` and ``pay``.

    The names are ``vcg``, ``none``, ``energy``, ``naive``, ``vcg-admm``, and ``vcg-`` before another baseline
    policy's name. ``make_mechanism("vcg", policy=p)`` puts VCG payments over any policy. ``time_limit`` is in seconds,
    for each optimum of ``vcg``, ``vcg-oracle``, ``none`` and ``energy``.
    """
    if policy is not None:
        if mechanism != "vcg":
            raise ValueError(f"policy= goes with the mechanism 'vcg', not with {show(mechanism)}")
        return vcg_over_policy(policy, 0, None)
    if isinstance(mechanism, str) and ":" not in mechanism:
        optimum = _optimum if time_limit is None else TimedOptimum(number("time_limit", time_limit, 0, 1e9))
        return _with_identity(_built_in(mechanism, optimum), f"{mechanism} within {time_limit}")
    if type(mechanism) is Mechanism and callable(mechanism.allocate) and callable(mechanism.pay):
        return mechanism
    if isinstance(mechanism, str):
        mechanism = import_object(mechanism)
    if isinstance(mechanism, type):
        with blaming(f"cannot make {mechanism.__name__}"):
            mechanism = mechanism()
    if not all(callable(getattr(mechanism, rule, None)) for rule in ("allocate", "pay")):
        raise ValueError(f"{show(mechanism)} is not a mechanism; it needs allocate(day) and pay(day, schedule, car)")
    return Mechanism(mechanism.allocate, mechanism.pay)


def vcg_over_policy(policy: Any, seed: int, identity: str | None) -> Mechanism:
    """VCG payments over a policy. `identity` is what settles the policy's actions, if that is known."""
    return _with_identity(VcgOver(_Played(policy, seed)), identity and f"vcg over {identity} with seed {seed}")


def identity_of(mechanism: Mechanism) -> str | None:
    """What settles a mechanism's rules, or ``None`` if they are the user's code."""
    return mechanism._identity


def _with_identity(rules: Any, identity: str | None) -> Mechanism:
    mechanism = Mechanism(rules.allocate, rules.pay)
    object.__setattr__(mechanism, "_identity", identity)
    return mechanism


def _built_in(name: str, optimum: Callable[[Scenario], Schedule]) -> Any:
    match choice("mechanism", name, MECHANISMS):
        case "vcg" | "vcg-oracle":
            return VcgOver(optimum)
        case "none":
            return Mechanism(optimum, _nothing)
        case "energy":
            return Mechanism(optimum, _own_energy)
        case "naive":
            return Mechanism(_Played(make_policy("naive")), _own_energy)
        case "vcg-admm":
            return VcgOver(_admm)
    return VcgOver(_Played(make_policy(name.removeprefix("vcg-"))))


@dataclass(frozen=True, eq=False)
class Outcome:
    """What some drivers get from a mechanism, by their true types, and what the day truly costs."""

    schedule: Schedule
    payments: Floats
    utilities: Floats
    social_cost: float
    energy_cost: float


def settle(mechanism: Mechanism, day: Scenario, reported: Scenario, cars: ArrayLike) -> Outcome:
    """Schedule by the reports, and work out the given drivers' payments and true utilities."""
    schedule = mechanism.allocate(reported)
    drivers = np.asarray(cars).tolist()
    costs = evaluate(day, schedule)
    payments = [mechanism.pay(reported, schedule, car) for car in drivers]
    for car, payment in zip(drivers, payments, strict=True):
        if np.ndim(payment) or not isinstance(payment, int | float | np.number) or not np.isfinite(payment):
            raise ValueError(f"the mechanism's payment for car {car} is {show(payment)}; it must be a finite number")
    paid = np.array(payments, np.float64)
    return Outcome(schedule, paid, -costs.driver[drivers] - paid, costs.total, float(costs.energy.sum()))
