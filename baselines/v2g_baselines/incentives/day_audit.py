"""The audit of one day."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_baselines.incentives.driver_types import known_departure, report_of, reported_day, reported_type, type_of
from v2g_baselines.incentives.lie_search import Lie, LieSearch, Reach, least_gain
from v2g_baselines.incentives.mechanisms import Mechanism, identity_of, settle
from v2g_baselines.incentives.payments import TIGHT_GAP, staying_away
from v2g_baselines.incentives.probes import require_repeatable, uses_future
from v2g_baselines.incentives.rules import unproved_solves
from v2g_baselines.solvers.methods import proof_beside, solve
from v2g_baselines.solvers.solution import proof_of
from v2g_baselines.sweeps.packing import pack_schedule
from v2g_env import Scenario
from v2g_env._support.arrays import Floats
from v2g_env._support.blame import blaming
from v2g_env.days.random_numbers import pcg64

MAP_SHIFT_HOURS = (-2.0, -1.0, 0.0, 1.0, 2.0)
MAP_WEIGHT_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)
_PROBED_DAYS = 5  # the first of an audit, on which it looks for foresight


@dataclass(frozen=True)
class AuditScope:
    """The arguments of ``audit`` that say how hard it looks."""

    drivers: int
    pairs: int
    rounds: int
    seed: int
    time_limit: float | None
    reach: Reach


def audit_day(mechanism: Mechanism, scope: AuditScope, task: tuple[int, Scenario]) -> dict[str, Any]:
    """The record of a day, given with its index."""
    with blaming("the mechanism"):
        return _record(mechanism, scope, *task)


def _record(mechanism: Mechanism, scope: AuditScope, index: int, day: Scenario) -> dict[str, Any]:
    rng = pcg64([scope.seed, index])
    unproved_before = unproved_solves(mechanism)
    everyone = np.arange(day.n_evs)
    truthful = settle(mechanism, day, day, everyone)
    is_users_code = identity_of(mechanism) is None
    if is_users_code:
        require_repeatable(mechanism, day, truthful)
    announces = mechanism.hears_announcements
    solution = solve(day, time_limit=scope.time_limit, gap=TIGHT_GAP)
    least = least_gain(solution.cost)

    def counted(gain: float) -> float:
        return gain if gain > least else 0.0

    liars = sorted(rng.permutation(everyone)[: scope.drivers].tolist())
    searches = {car: LieSearch(mechanism, day, (car,), reach=scope.reach) for car in liars}
    # The first driver's search tries the map's reports too, so it never finds less than the map shows.
    map_reports = _map_reports(day, liars[0], announces)
    lies = {car: search.run(map_reports if car == liars[0] else ()) for car, search in searches.items()}
    couples = list(itertools.combinations(liars, 2))
    tried_couples = [couples[k] for k in rng.permutation(len(couples))[: scope.pairs]]
    replies = _best_responses(mechanism, day, lies, scope, least)
    strategic_cost = settle(mechanism, day, reported_day(day, replies, announces), []).social_cost
    mapped = np.reshape([searches[liars[0]].gain_of(report) for report in map_reports], (len(MAP_WEIGHT_FACTORS), -1))
    pair_gains = [counted(LieSearch(mechanism, day, couple, reach=scope.reach).run().gain) for couple in tried_couples]
    worst = max(lies.values(), key=lambda lie: lie.gain)
    under_the_lie = settle(mechanism, day, reported_day(day, worst.reports, announces), []).schedule
    optimum = min(solution.cost, truthful.social_cost, strategic_cost)
    proof = proof_beside(day, proof_of(solution), optimum)
    proved = proof.proved and unproved_solves(mechanism) == unproved_before
    if is_users_code:  # What it keeps may show only after other reports.
        require_repeatable(mechanism, day, truthful)
    counted_lies = {car: lie if lie.gain > least else None for car, lie in lies.items()}
    return {
        "day": index,
        "name": day.name,
        "cars": day.n_evs,
        "optimum": optimum,
        "lower_bound": proof.lower_bound,
        "proved": proved,
        "uses_future": uses_future(mechanism, day) if index < _PROBED_DAYS else None,
        "certificate": mechanism.certificate(day) if mechanism.certificate else None,
        "truthful_cost": truthful.social_cost,
        "strategic_cost": strategic_cost,
        "balance": float(truthful.payments.sum() - truthful.energy_cost),
        "drivers_worse_off": int((truthful.utilities < staying_away(day) - least).sum()),
        "drivers_gaining": sum(lie.gain > least for lie in lies.values()),
        "lies": [_lie_record(day, car, lie, scope.reach, announces) for car, lie in counted_lies.items()],
        "pair_gains": pair_gains,
        "utility_map": np.where(np.abs(mapped) > least, mapped, 0.0).tolist(),
        "schedules": {"truthful": pack_schedule(truthful.schedule), "best_lie": pack_schedule(under_the_lie)},
    }


def _best_responses(
    mechanism: Mechanism, day: Scenario, lies: dict[int, Lie], scope: AuditScope, least: float
) -> dict[int, Floats]:
    """The reports after the liars have answered each other in turn. `lies` are their answers to the truth."""
    reports: dict[int, Floats] = {}
    for _ in range(scope.rounds):
        settled = True
        for car, lie in lies.items():
            reply = lie
            if reports:  # What served against the truth is worth a try.
                reply = LieSearch(mechanism, day, (car,), reports, scope.reach).run([lie.reports[car]])
            if reply.gain > least:
                reports |= reply.reports
                settled = False
        if settled:
            break
    return reports


def _lie_record(day: Scenario, car: int, lie: Lie | None, reach: Reach, announces: bool) -> dict[str, Any]:
    truth = day.evs[car]
    told = truth if lie is None else reported_type(day, car, lie.reports[car], announces)
    types = {side: type_of(ev, reach.late_arrival, announces) for side, ev in (("truth", truth), ("report", told))}
    return {"car": car, "gain": 0.0 if lie is None else lie.gain, **types}


def _map_reports(day: Scenario, car: int, announces: bool) -> list[Floats]:
    """The paper's map of reports, row by row."""
    ev = day.evs[car]
    reports = []
    for factor, hours in itertools.product(MAP_WEIGHT_FACTORS, MAP_SHIFT_HOURS):
        step = known_departure(ev, announces) + round(hours / day.step_hours)
        reports.append(report_of(day, car, step, factor * ev.delay_weight, announces))
    return reports
