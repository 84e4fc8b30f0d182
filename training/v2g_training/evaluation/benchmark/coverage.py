"""Whether a benchmark's result leaves nothing out: each policy is scored, skipped or failed on each task."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator

from v2g_baselines.policies.catalogue import POLICIES
from v2g_env._support.checks import whole
from v2g_training.agent.shipped import AGENTS
from v2g_training.evaluation.benchmark.benchmarking import Benchmark, why_unable
from v2g_training.evaluation.benchmark.summaries import Row
from v2g_training.evaluation.lookup import policy_named

_Pair = tuple[str, str]  # a policy's label, and a task


def labels_of(result: Benchmark) -> list[str]:
    """The label of every policy that a result names, each once."""
    return list(dict.fromkeys(entry["policy"] for entry in (*result.summary, *result.failures, *result.skipped)))


def built_in_labels(result: Benchmark, command: list[str]) -> list[str]:
    """The labels of baselines and shipped agents, unless the command gave them to another, as in ``mpc=runs/a``."""
    line = " ".join(command)
    named = [label for label in labels_of(result) if label in (*POLICIES, *AGENTS)]
    return [label for label in named if not re.search(rf"[\s,=]{re.escape(label)}\s*=", line)]


def omissions(result: Benchmark, entered: list[str], built_in: list[str]) -> list[str]:
    """What is missing from a result, or is in it twice or without cause. `entered` has the labels of its run."""
    labels = list(dict.fromkeys([*entered, *labels_of(result)]))
    found = [] if result.rows else ["the result has no schedules, and so no score to vouch for"]
    problems = [*_of_outcomes(result, labels), *_of_schedules(result), *_of_skips(result, built_in)]
    return found + [f"{label} on {task}: {problem}" for (label, task), problem in problems]


def _pair(entry: Row) -> _Pair:
    return entry["policy"], entry["task"]


def _of_outcomes(result: Benchmark, labels: list[str]) -> Iterator[tuple[_Pair, str]]:
    outcomes: dict[_Pair, list[str]] = {pair: [] for pair in itertools.product(labels, result.tasks)}
    pairs_by_outcome = {
        "scored": [_pair(line) for line in result.summary],
        "skipped": [_pair(entry) for entry in result.skipped],
        "failed": list(dict.fromkeys(map(_pair, result.failures))),  # There is an entry for each day.
    }
    for outcome, pairs in pairs_by_outcome.items():
        for pair in pairs:
            outcomes.setdefault(pair, []).append(outcome)
    for (label, task), own in outcomes.items():
        if task not in result.tasks:
            yield (label, task), "that is not among the result's tasks"
        elif not own:
            yield (label, task), "it is neither scored, skipped nor failed"
        elif len(own) > 1:
            yield (label, task), f"it is listed more than once, as {' and '.join(own)}"


def _of_schedules(result: Benchmark) -> Iterator[tuple[_Pair, str]]:
    plays = defaultdict[_Pair, list[tuple[int, int]]](list)
    for row in result.rows:
        plays[_pair(row)].append((row["seed"], row["day"]))
    lines = {_pair(line): line for line in result.summary if line["task"] in result.tasks}
    for pair, line in lines.items():
        seeds = whole("seeds", line["seeds"], 1)
        days = int(result.tasks[line["task"]]["days"])
        own = sorted(plays[pair])
        if len(own) != seeds * days or own != list(itertools.product(range(seeds), range(days))):
            yield pair, f"its {len(own):,} schedules are not one for each seed and day, which would be {seeds * days:,}"
    for pair in plays:
        if pair not in lines:
            yield pair, "it has schedules, but no score"


def _of_skips(result: Benchmark, built_in: list[str]) -> Iterator[tuple[_Pair, str]]:
    """Only a built-in policy can be tried here. A user's is not at hand, and a result must not run code."""
    for label, task in map(_pair, result.skipped):
        if label in built_in and task in result.tasks and not why_unable(label, task, [policy_named(label)]):
            yield (label, task), "it is listed as skipped, but can play that task"
