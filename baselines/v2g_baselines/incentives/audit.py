"""The audit of a mechanism: who gains by lying, who loses by taking part, and whether the station breaks even."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from v2g_baselines.incentives.day_audit import AuditScope, audit_day
from v2g_baselines.incentives.lie_search import Reach, least_gain
from v2g_baselines.incentives.mechanisms import identity_of, make_mechanism
from v2g_baselines.incentives.probes import NOT_REPEATABLE
from v2g_baselines.sweeps.estimates import Estimate, mean_estimate, never_negative, percent_estimate, pooled_estimate
from v2g_baselines.sweeps.sweep import Failure, Job, Sweep, failures_of
from v2g_env import Scenario
from v2g_env._support.arrays import Floats
from v2g_env._support.checks import number, whole
from v2g_env._support.exports import exported
from v2g_env._support.files import PathLike
from v2g_env.days.periods import period_of
from v2g_env.days.scenario_files import given_days

_UNMEASURED = Estimate(None)


@exported
@dataclass(frozen=True, eq=False, kw_only=True)
class Audit:
    """An audit's findings. Every gain is a lower bound, because a search can miss a better lie.

    What was not measured is ``None``, or an `Estimate` whose value is: the pairs' gains if no pair was tried, and with
    ``rounds=0`` all that follows best responses.

    Attributes:
        mechanism: The mechanism's name.
        max_gain: The most that one driver gained while the others told the truth.
        best_lie: Where that was: ``day``, ``car``, its ``truth``, its ``report`` and the ``gain``.
        mean_gain: The mean over drivers of the best gain found.
        share_gaining: The share of drivers who can gain. A gain below about a cent counts as none, in every figure.
        max_pair_gain: The most that two drivers gained together.
        mean_pair_gain: The mean over the pairs tried.
        share_worse_off: The share of truthful drivers who would rather stay away.
        balance: The station's payments less its energy bill, per `period`, when all tell the truth.
        share_in_deficit: The share of days on which that is negative.
        truthful_excess_percent: Social cost above the optimum when all tell the truth.
        welfare_loss_percent: The further rise, in percent of the optimum, once drivers best-respond in turn.
        strategic_excess_percent: The sum of those two, with its own interval.
        utility_map: (weight factors, departure shifts): the first audited driver's mean gain by its report.
        days: One record a day, with everything above.
        failures: The days that could not be audited, and why.
        unproved_days: Days on which a solve ran out of time. Their optimum is the best schedule seen.
        period: How long the days last, and so what money is counted per: ``"day"``, ``"week"`` or else ``"episode"``.
        uses_future: Whether a change to later arrivals, or to what is only forecast or announced, changed the past of
            a schedule. Such a mechanism cannot run where those are unknown.
        certificate: The mean over the days of the mechanism's own bound on a driver's gain, if it has one.
    """

    mechanism: str
    max_gain: float
    best_lie: dict[str, Any]
    mean_gain: Estimate
    share_gaining: float
    max_pair_gain: float | None
    mean_pair_gain: Estimate
    share_worse_off: float
    balance: Estimate
    share_in_deficit: float
    truthful_excess_percent: Estimate
    welfare_loss_percent: Estimate
    utility_map: Floats = field(repr=False)
    days: list[dict[str, Any]] = field(repr=False)
    failures: list[dict[str, Any]]
    unproved_days: int = 0
    strategic_excess_percent: Estimate = _UNMEASURED  # as in a pickle of the first release
    period: str = "day"
    uses_future: bool | None = None
    certificate: float | None = None


@exported
def audit(
    mechanism: Any,
    days: Sequence[Scenario] | PathLike,
    *,
    drivers: int = 5,
    pairs: int = 2,
    rounds: int = 2,
    seed: int = 0,
    quick: bool = False,
    late_arrival: bool = False,
    time_limit: float | None = None,
    name: str | None = None,
    sweep: Sweep | None = None,
) -> Audit:
    """Audit a mechanism over some days. It refuses one that is random or keeps state.

    Args:
        mechanism: Anything that `make_mechanism` takes.
        days: The days, by the drivers' true types, or a file or a name as for `load_scenarios`.
        drivers: The most drivers a day who try to lie.
        pairs: The most pairs of them a day who try to collude.
        rounds: The most rounds in which those drivers best-respond in turn.
        seed: Chooses the drivers and pairs where there are more.
        quick: Try about a sixth of the reports, for a slow mechanism or for many drivers.
        late_arrival: Whether drivers may also claim a later arrival.
        time_limit: Seconds for each day's optimum, and for each solve of a mechanism that is given by name.
        name: The name in the result.
        sweep: Where the days run. Its journal spares work for the built-in mechanisms only.
    """
    name = name or (mechanism if isinstance(mechanism, str) else type(mechanism).__name__)
    scope = AuditScope(
        drivers=whole("drivers", drivers, 1),
        pairs=whole("pairs", pairs, 0),
        rounds=whole("rounds", rounds, 0),
        seed=whole("seed", seed, 0),
        time_limit=None if time_limit is None else number("time_limit", time_limit, 0, 1e9),
        reach=Reach(bool(quick), bool(late_arrival)),
    )
    days = given_days(days)
    rules = make_mechanism(mechanism, time_limit=time_limit)
    job = Job("audit", partial(audit_day, rules, scope), (identity_of(rules), scope))
    job = job if identity_of(rules) else job.distrusted()
    results = job.run(sweep, list(enumerate(days)), f"the audit of {name}")
    if any(isinstance(result, Failure) and NOT_REPEATABLE in result.message for result in results):
        raise ValueError(f"cannot audit {name}: {NOT_REPEATABLE}")  # On the other days it was only not caught.
    done = [result for result in results if not isinstance(result, Failure)]
    if not scope.rounds:  # Nobody has responded, so the records, a journal's too, only repeat the truthful cost.
        done = [record | {"strategic_cost": None} for record in done]
    return _findings(name, done, failures_of(days, results), period_of(days))


def _findings(name: str, done: list[dict[str, Any]], failures: list[dict[str, Any]], period: str) -> Audit:
    def column(key: str) -> Floats:
        return np.array([day[key] for day in done])

    def excess_percent(cost: str) -> Estimate:
        return never_negative(percent_estimate(column(cost) - column("optimum"), column("optimum")))

    welfare_loss = strategic_excess = _UNMEASURED
    if done[0]["strategic_cost"] is not None:
        welfare_loss = percent_estimate(column("strategic_cost") - column("truthful_cost"), column("optimum"))
        strategic_excess = excess_percent("strategic_cost")

    lies = [{"day": day["name"], **lie} for day in done for lie in day["lies"]]
    pair_gains = [day["pair_gains"] for day in done if day["pair_gains"]]
    # An earlier release's journal has neither of these.
    probes, certificates = (
        [day[key] for day in done if day.get(key) is not None] for key in ("uses_future", "certificate")
    )
    best = max(lies, key=lambda lie: lie["gain"])
    return Audit(
        mechanism=name,
        max_gain=best["gain"],
        best_lie=best,
        mean_gain=never_negative(pooled_estimate([[lie["gain"] for lie in day["lies"]] for day in done])),
        share_gaining=float(column("drivers_gaining").sum() / len(lies)),
        max_pair_gain=max(map(max, pair_gains), default=None),
        mean_pair_gain=never_negative(pooled_estimate(pair_gains)),
        share_worse_off=float(column("drivers_worse_off").sum() / column("cars").sum()),
        balance=mean_estimate(column("balance")),
        share_in_deficit=float(np.mean([day["balance"] < -least_gain(day["optimum"]) for day in done])),
        truthful_excess_percent=excess_percent("truthful_cost"),
        welfare_loss_percent=welfare_loss,
        strategic_excess_percent=strategic_excess,
        utility_map=column("utility_map").mean(axis=0),
        days=done,
        failures=failures,
        unproved_days=sum(not day["proved"] for day in done),
        period=period,
        uses_future=any(probes) if probes else None,
        certificate=float(np.mean(certificates)) if certificates else None,
    )
