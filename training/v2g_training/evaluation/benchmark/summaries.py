"""From the rows of a benchmark to its summary, with the leads and the published policies' scores."""

import itertools
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env.days.frozen.tasks import load_task
from v2g_training.evaluation.benchmark.published import published_on
from v2g_training.evaluation.measures import MEASURES
from v2g_training.evaluation.scores import Yardsticks, columns_of, lead_over, score_row

Row = dict[str, Any]
PUBLISHED_LEAD = ("published_lead_over", "published_lead", "published_lead_low", "published_lead_high")
_STORED_LLF = "LLF"


class Rivals(NamedTuple):
    """Whom leads are measured over."""

    baselines: Collection[str]  # labels of the run
    published: Collection[str]  # names
    own_names: Collection[str]  # the labels that are a published policy itself, which has no lead over itself


def yardsticks_of(task: str, n_days: int | None = None) -> Yardsticks:
    """Of a task's first so many days, or of all."""
    days = load_task(task).days[:n_days]
    return Yardsticks(*(np.array([getattr(day, key) for day in days]) for key in Yardsticks._fields))


def published_lines(tasks: list[str], quick: bool) -> list[Row]:
    """`Benchmark.published`."""
    return [dict(line) for task in tasks for line in _published_on(task, quick)]


@cache
def _published_on(task: str, quick: bool) -> list[Row]:
    n_days = len(load_task(task).played(quick))
    yardsticks = yardsticks_of(task, n_days)
    return [
        {"task": task, "policy": name, "used": used, "seeds": len(costs), **score_row(costs[:, :n_days], yardsticks)}
        for name, (used, costs) in published_on(task).items()
    ]


def summarise(rows: list[Row], tasks: list[str], used: Mapping[tuple[str, str], str], rivals: Rivals) -> list[Row]:
    """`Benchmark.summary`, from rows that go by policy, then by seed and then by day within each task.

    `used` is by label and task.
    """
    by_task = {task: [row for row in rows if row["task"] == task] for task in tasks}
    return [line for task, own in by_task.items() if own for line in _summary_of_task(task, own, used, rivals)]


def _summary_of_task(task: str, rows: list[Row], used: Mapping[tuple[str, str], str], rivals: Rivals) -> list[Row]:
    n_days = 1 + max(row["day"] for row in rows)
    yardsticks = yardsticks_of(task, n_days)
    by_policy = {label: list(own) for label, own in itertools.groupby(rows, lambda row: row["policy"])}
    costs = {label: np.reshape([row["cost"] for row in own], (-1, n_days)) for label, own in by_policy.items()}
    published = {
        name: entry.costs[:, :n_days] for name, entry in published_on(task).items() if name in rivals.published
    }
    lines = []
    for label, own in by_policy.items():
        of_the_run = {other: each for other, each in costs.items() if other in rivals.baselines and other != label}
        others = {name: each for name, each in published.items() if name != label or label not in rivals.own_names}
        lines.append(
            {
                "task": task,
                "policy": label,
                "days": n_days,
                "seeds": len(costs[label]),
                **score_row(costs[label], yardsticks),
                # The median leaves out the day on which kernels were compiled or loaded.
                "decision_ms": float(np.median([row["decision_ms"] for row in own])),
                **_lead("lead", of_the_run, costs[label], yardsticks),
                **_lead("published_lead", others, costs[label], yardsticks),
                "used": used[label, task],
                **{name: float(np.mean([row[name] for row in own])) for name in MEASURES if name != "cost"},
            }
        )
    return lines


def _lead(name: str, rivals: dict[str, Floats], costs: Floats, yardsticks: Yardsticks) -> Row:
    """The columns of a lead over the cheapest rival. LLF always competes, so that weak rivals flatter no one."""
    stored = yardsticks.llf_cost[None]
    as_good = [rival for rival in rivals.items() if rival[1].mean() <= stored.mean() * (1 + 1e-9)]
    rival, rival_costs = min(as_good, key=lambda rival: rival[1].mean(), default=(_STORED_LLF, stored))
    return {f"{name}_over": rival, **columns_of(lead_over(rival_costs, costs, yardsticks), name)}
