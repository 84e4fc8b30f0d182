"""The audit of a mechanism: who gains by lying, who loses by taking part, and whether the station breaks even."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from v2g_baselines.incentives.driver_types import reported_day, reported_type, type_of
from v2g_baselines.incentives.lie_search import best_lie, tolerance
from v2g_baselines.incentives.mechanisms import Mechanism, make_mechanism, settle
from v2g_baselines.incentives.payments import TIGHT_GAP, staying_away
from v2g_baselines.solvers.methods import solve
from v2g_baselines.sweeps.estimates import Estimate, mean_estimate, percent_estimate
from v2g_baselines.sweeps.sweep import Failure, Sweep, require_results
from v2g_env import Scenario
from v2g_env._support.arrays import Floats
from v2g_env._support.checks import whole
from v2g_env._support.exports import exported
from v2g_env.model.scenario import MAX_WEIGHT, require_days

MAP_SHIFT_HOURS = (-2.0, -1.0, 0.0, 1.0, 2.0)
MAP_WEIGHT_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)


@exported
@dataclass(frozen=True, eq=False, kw_only=True)
class Audit:
    """An audit's findings. Every gain is a lower bound, because a search can miss a better lie.

    Attributes:
        mechanism: The mechanism's name.
        max_gain: The most that one driver gained while the others told the truth.
        best_lie: Where that was: ``day``, ``car``, its ``truth``, its ``report`` and the ``gain``.
        mean_gain: The mean over drivers of the best gain found.
        share_gaining: The share of drivers who can gain more than rounding.
        max_pair_gain: The most that two drivers gained together.
        mean_pair_gain: The mean over the pairs tried.
        share_worse_off: The share of truthful drivers who would rather stay away.
        balance: The station's payments less its energy bill, per day, when all tell the truth.
        share_in_deficit: The share of days on which that is negative.
        truthful_excess_percent: Social cost above the optimum when all tell the truth.
        welfare_loss_percent: The further rise, in percent of the optimum, once drivers best-respond in turn.
        utility_map: (weight factors, departure shifts): the first driver's mean gain by its report.
        days: One record a day, with everything above.
        failures: The days that could not be audited, and why.
    """

    mechanism: str
    max_gain: float
    best_lie: dict[str, Any]
    mean_gain: Estimate
    share_gaining: float
    max_pair_gain: float
    mean_pair_gain: Estimate
    share_worse_off: float
    balance: Estimate
    share_in_deficit: float
    truthful_excess_percent: Estimate
    welfare_loss_percent: Estimate
    utility_map: Floats = field(repr=False)
    days: list[dict[str, Any]] = field(repr=False)
    failures: list[dict[str, Any]]


@exported
def audit(
    mechanism: Any,
    days: Sequence[Scenario],
    *,
    drivers: int = 5,
    pairs: int = 2,
    rounds: int = 2,
    seed: int = 0,
    name: str | None = None,
    sweep: Sweep | None = None,
) -> Audit:
    """Audit a mechanism over some days.

    Args:
        mechanism: Anything that `make_mechanism` takes.
        days: The days, by the drivers' true types.
        drivers: The most drivers a day who try to lie.
        pairs: The most pairs of them a day who try to collude.
        rounds: The most rounds in which those drivers best-respond in turn.
        seed: Chooses the drivers and pairs where there are more.
        name: The name in the result, and in the sweep's journal.
        sweep: Where the days run.
    """
    name = name or (mechanism if isinstance(mechanism, str) else type(mechanism).__name__)
    effort = (
        whole("drivers", drivers, 1),
        whole("pairs", pairs, 0),
        whole("rounds", rounds, 0),
        whole("seed", seed, 0),
    )
    days = require_days(days)
    work = partial(_audit_day, make_mechanism(mechanism), *effort)
    results = (sweep or Sweep()).map("audit", work, list(enumerate(days)), (name, effort))
    require_results(results, f"the audit of {name}")
    done = [result for result in results if not isinstance(result, Failure)]

    def column(key: str) -> Floats:
        return np.array([day[key] for day in done])

    lies = [{"day": day["name"], **lie} for day in done for lie in day["lies"]]
    pair_gains = [day["pair_gains"] for day in done if day["pair_gains"]]
    best = max(lies, key=lambda lie: lie["gain"])
    return Audit(
        mechanism=name,
        max_gain=best["gain"],
        best_lie=best,
        mean_gain=mean_estimate([np.mean([lie["gain"] for lie in day["lies"]]) for day in done]),
        share_gaining=float(column("drivers_gaining").sum() / len(lies)),
        max_pair_gain=max(map(max, pair_gains), default=0.0),
        mean_pair_gain=mean_estimate([np.mean(gains) for gains in pair_gains]) if pair_gains else Estimate(None),
        share_worse_off=float(column("drivers_worse_off").sum() / column("cars").sum()),
        balance=mean_estimate(column("balance")),
        share_in_deficit=float(np.mean([day["balance"] < -tolerance(day["optimum"]) for day in done])),
        truthful_excess_percent=percent_estimate(column("truthful_cost") - column("optimum"), column("optimum")),
        welfare_loss_percent=percent_estimate(column("strategic_cost") - column("truthful_cost"), column("optimum")),
        utility_map=column("utility_map").mean(axis=0),
        days=done,
        failures=[
            {"day": index, "name": day.name, "error": result.message}
            for index, (day, result) in enumerate(zip(days, results, strict=True))
            if isinstance(result, Failure)
        ],
    )


def _audit_day(
    mechanism: Mechanism, drivers: int, pairs: int, rounds: int, seed: int, task: tuple[int, Scenario]
) -> dict[str, Any]:
    index, day = task
    rng = np.random.default_rng([seed, index])
    everyone = np.arange(day.n_evs)
    truthful = settle(mechanism, day, day, everyone)
    optimum = solve(day, gap=TIGHT_GAP).cost
    liars = sorted(rng.permutation(everyone)[:drivers].tolist())
    lies = {car: best_lie(mechanism, day, (car,)) for car in liars}
    couples = list(itertools.combinations(liars, 2))
    small = tolerance(optimum)
    reports: dict[int, Floats] = {}
    for _ in range(rounds):
        settled = True
        for car in liars:
            reply = best_lie(mechanism, day, (car,), reports) if reports else lies[car]
            if reply.gain > small:
                reports = reports | reply.reports
                settled = False
        if settled:
            break
    return {
        "day": index,
        "name": day.name,
        "cars": day.n_evs,
        "optimum": optimum,
        "truthful_cost": truthful.social_cost,
        "strategic_cost": settle(mechanism, day, reported_day(day, reports), liars[:1]).social_cost,
        "balance": float(truthful.payments.sum() - truthful.energy_cost),
        "drivers_worse_off": int((truthful.utilities < staying_away(day) - small).sum()),
        "drivers_gaining": sum(lie.gain > small for lie in lies.values()),
        "lies": [
            {
                "car": car,
                "gain": lie.gain,
                "truth": type_of(day.evs[car]),
                "report": type_of(reported_type(day.evs[car], day.n_steps, lie.reports[car])),
            }
            for car, lie in lies.items()
        ],
        "pair_gains": [best_lie(mechanism, day, couples[k]).gain for k in rng.permutation(len(couples))[:pairs]],
        "utility_map": (_utility_map(mechanism, day) - truthful.utilities[0]).tolist(),
    }


def _utility_map(mechanism: Mechanism, day: Scenario) -> Floats:
    ev = day.evs[0]
    utilities = []
    for factor, hours in itertools.product(MAP_WEIGHT_FACTORS, MAP_SHIFT_HOURS):
        step = np.clip(ev.desired_departure_step + round(hours / day.step_hours), ev.arrival_step, day.n_steps)
        weight = min(factor * ev.delay_weight, MAX_WEIGHT)
        reported = day.replace_ev(0, desired_departure_step=step, delay_weight=weight)
        utilities.append(settle(mechanism, day, reported, [0]).utilities[0])
    return np.reshape(utilities, (len(MAP_WEIGHT_FACTORS), -1))
