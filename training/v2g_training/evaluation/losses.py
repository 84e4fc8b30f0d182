"""When in the day a comparison's policies lost, from `explain` on some of their days."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from v2g_baselines import Sweep, explain
from v2g_baselines.sweeps.packing import unpack_schedule
from v2g_baselines.sweeps.sweep import Failure
from v2g_env import Scenario
from v2g_env._support.arrays import Floats
from v2g_env.render.time_axis import step_edges
from v2g_training.evaluation.comparison import Comparison

WORST_DAYS = 2
LEAST_REGRET = 1e-4  # of a day that is worth explaining
HOURS = 24
_DECISIONS = 3  # that are kept of each day


@dataclass(frozen=True)
class Losses:
    """Of one policy."""

    days: dict[int, dict[str, Any]]  # by index: the ``step_regret``, ``step_proved`` and ``texts`` of those explained
    by_hour: Floats  # (HOURS,): the mean regret of a day that arose in each hour of the clock
    is_sampled: bool  # whether some days that lost are not among them


def find_losses(
    result: Comparison, days: Sequence[Scenario], count: int, time_limit: float, sweep: Sweep
) -> dict[str, Losses]:
    """Explain at most `count` days of each policy, for so many seconds each. A day on which that fails is left out."""
    regrets: dict[str, dict[int, float]] = {row["policy"]: {} for row in result.summary[:-1]}
    for row in result.rows:
        if row["policy"] in regrets and row["regret"] > LEAST_REGRET:
            regrets[row["policy"]][row["day"]] = row["regret"]
    stakes = {label: _sample(own, count) for label, own in regrets.items()}
    chosen = [(index, label) for label, own in stakes.items() for index in own]
    if not chosen:
        return {}
    tasks = [(days[index], result._schedules[index, label]) for index, label in chosen]
    # There are few, so the journal keeps to one line a day.
    records = replace(sweep, journal=None).map("explain", functools.partial(_explained, time_limit), tasks)
    found = {key: record for key, record in zip(chosen, records, strict=True) if not isinstance(record, Failure)}

    losses = {}
    for label, own in stakes.items():
        explained = {index: found[index, label] for index in own if (index, label) in found}
        if explained:
            total = sum(own[index] * _shares_by_hour(days[index], each) for index, each in explained.items())
            by_hour = np.asarray(total) / result.summary[-1]["days"]
            losses[label] = Losses(explained, by_hour, is_sampled=len(explained) < len(regrets[label]))
    return losses


def _sample(regrets: dict[int, float], count: int) -> dict[int, float]:
    """The days to explain, each with the regret that it stands for. Together they stand for all.

    The worst stand for themselves. The others, in order of regret, are cut into runs that each lose as much, and the
    day in a run's middle stands for it.
    """
    by_regret = sorted(regrets, key=lambda index: -regrets[index])
    if len(by_regret) <= count or count <= WORST_DAYS:
        chosen = by_regret[:count]
        chosen_total = sum(regrets[index] for index in chosen)
        return {index: regrets[index] / chosen_total * sum(regrets.values()) for index in chosen}
    stakes = defaultdict(float, {index: regrets[index] for index in by_regret[:WORST_DAYS]})
    others = by_regret[WORST_DAYS:]
    running_total = np.cumsum([regrets[index] for index in others])
    runs = count - WORST_DAYS
    for middle in (np.arange(runs) + 0.5) / runs * running_total[-1]:
        stakes[others[running_total.searchsorted(middle)]] += running_total[-1] / runs
    return dict(stakes)


def _explained(time_limit: float, task: tuple[Scenario, str]) -> dict[str, Any]:
    day, packed = task
    explanation = explain(day, unpack_schedule(packed, day), time_limit)
    return {
        "step_regret": explanation.step_regret.tolist(),
        "step_proved": explanation.step_proved.tolist(),
        "texts": [decision["text"] for decision in explanation.decisions[:_DECISIONS]],
        "against_hindsight": explanation.against_hindsight,
    }


def _shares_by_hour(day: Scenario, explained: dict[str, Any]) -> Floats:
    """A step counts in the hour in which it begins."""
    hour = np.floor(step_edges(day)[:-1] + 1e-9).astype(np.int64) % HOURS
    by_hour: Floats = np.bincount(hour, explained["step_regret"], HOURS).astype(np.float64)
    return by_hour / (by_hour.sum() or 1.0)
