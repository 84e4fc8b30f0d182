"""Policies side by side on the same days, against the optimum with hindsight."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from v2g_baselines import Sweep, solve
from v2g_baselines.policies.planners import Oracle
from v2g_baselines.sweeps.estimates import percent_estimate
from v2g_baselines.sweeps.sweep import Failure, require_results
from v2g_env import Scenario, rollout
from v2g_env._support.checks import number
from v2g_env._support.exports import exported
from v2g_env._support.files import naming
from v2g_env.envs.rollout import room_for
from v2g_env.model.scenario import require_days
from v2g_training.evaluation.lookup import fingerprint, policy_named
from v2g_training.evaluation.measures import MEASURES, measure

OPTIMUM = "optimum"


@exported
@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Costs are per day. Delay, shortfall and discharged energy (on the battery's side) are per car.

    Attributes:
        summary: One row a policy, then one for ``"optimum"``: the mean of each measure, and
            ``excess_percent``, the total cost above the optimum's, with its paired 95% interval in
            ``excess_low`` and ``excess_high``.
        rows: One row a day and policy, with the measures, the day's ``optimum`` and the ``regret``.
        unproved_days: Days whose optimum was not proved within the time limit.
        failures: Days on which something failed, and why. They are left out for every policy.
    """

    summary: list[dict[str, Any]]
    rows: list[dict[str, Any]] = field(repr=False)
    unproved_days: int
    failures: list[dict[str, Any]]


@exported
def compare(
    policies: Iterable[str] | Mapping[str, Any],
    days: Sequence[Scenario],
    *,
    time_limit: float = 10,
    sweep: Sweep | None = None,
) -> Comparison:
    """Play every policy on every day.

    Args:
        policies: Names as ``v2g compare`` takes them, or a mapping from labels to names or policies.
        days: The days.
        time_limit: Seconds for each day's optimum.
        sweep: Where the days run. Its journal knows a policy that is given as an object by its label alone.
    """
    given = dict(policies) if isinstance(policies, Mapping) else {name: name for name in _names(policies)}
    if not given or OPTIMUM in given:
        raise ValueError(f"give at least one policy, and none named {OPTIMUM!r}: that row is always there")
    days = require_days(days)
    time_limit = number("time_limit", time_limit, 0, 1e9)
    players = {label: policy_named(p) if isinstance(p, str) else p for label, p in given.items()}
    for label, player in players.items():
        with naming(label):
            for day in days:
                room_for(player, day)
    identity = [(label, isinstance(p, str) and fingerprint(p)) for label, p in given.items()], time_limit
    results = (sweep or Sweep()).map("compare", partial(_play_day, players, time_limit), days, identity)
    require_results(results, "the comparison")
    rows = []
    failures = []
    for index, (day, result) in enumerate(zip(days, results, strict=True)):
        if isinstance(result, Failure):
            failures.append({"day": index, "name": day.name, "error": result.message})
            continue
        best = result["measures"][OPTIMUM]["cost"]
        for label, measures in result["measures"].items():
            against = {"optimum": best, "regret": measures["cost"] - best, "proved": result["proved"]}
            rows.append({"day": index, "name": day.name, "policy": label, **measures, **against})
    return Comparison(
        summary=[_summary(label, [row for row in rows if row["policy"] == label]) for label in (*given, OPTIMUM)],
        rows=rows,
        unproved_days=sum(not row["proved"] for row in rows if row["policy"] == OPTIMUM),
        failures=failures,
    )


def _names(policies: Iterable[str]) -> list[str]:
    names = policies.split(",") if isinstance(policies, str) else list(policies)
    if not all(isinstance(name, str) for name in names):
        raise ValueError("a policy that is not a name needs a label; pass a dictionary such as {'mine': policy}")
    return [name.strip() for name in names if name.strip()]


def _play_day(players: dict[str, Any], time_limit: float, day: Scenario) -> dict[str, Any]:
    best = solve(day, time_limit=time_limit, gap=1e-9)
    measures = {}
    for label, player in players.items():
        try:
            measures[label] = measure(day, best.schedule if isinstance(player, Oracle) else rollout(player, day))
        except Exception as error:
            raise ValueError(f"policy {label}: {type(error).__name__}: {error}") from error
    return {"measures": measures | {OPTIMUM: measure(day, best.schedule)}, "proved": best.status == "optimal"}


def _summary(label: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    excess = percent_estimate([row["regret"] for row in rows], [row["optimum"] for row in rows])
    means = {name: float(np.mean([row[name] for row in rows])) for name in MEASURES}
    interval = {"excess_percent": excess.value, "excess_low": excess.low, "excess_high": excess.high}
    return {"policy": label, "days": len(rows), **means, **interval}
