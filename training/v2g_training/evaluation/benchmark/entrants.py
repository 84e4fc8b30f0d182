"""The policies of a benchmark: each under a label, with one or more seeds, and perhaps another for each task."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from v2g_env._support.checks import choice
from v2g_env.days.frozen.names import TASKS
from v2g_training.agent.locations import WEIGHTS
from v2g_training.evaluation.comparison import policy_names
from v2g_training.evaluation.lookup import Player, is_policy_name, player_of

TASK_MARK = "{task}"
Entries = dict[tuple[str, str], list[Any]]
"""By label and task: a name or a policy for each seed."""


def entries_of(policies: Iterable[str] | Mapping[str, Any], tasks: list[str]) -> Entries:
    """What `benchmark` takes, spelled out. It loads nothing."""
    by_label = dict(policies) if isinstance(policies, Mapping) else _labelled(policy_names(policies))
    if not by_label:
        raise ValueError("give at least one policy, as in llf,mpc-haste")
    return {(str(label), task): _seeds(given, task) for label, given in by_label.items() for task in tasks}


def names_in(entries: Entries) -> list[str]:
    """The policies that are given by name, each once."""
    return list(dict.fromkeys(seed for seeds in entries.values() for seed in seeds if isinstance(seed, str)))


def players_of(entries: Entries) -> dict[tuple[str, str], list[Player]]:
    """The entries, loaded."""
    named = {name: player_of(name) for name in names_in(entries)}
    return {
        key: [named[seed] if isinstance(seed, str) else player_of(seed) for seed in seeds]
        for key, seeds in entries.items()
    }


def _labelled(names: list[str]) -> dict[str, list[str]]:
    """Names such as ``ppo=runs/a`` that share a label are seeds of one method."""
    by_label: dict[str, list[str]] = {}
    for text in dict.fromkeys(names):
        label, name = _label_and_name(text)
        by_label.setdefault(label, []).append(name)
    return by_label


def _label_and_name(text: str) -> tuple[str, str]:
    """Both a label and a path may hold an equals sign, so the first reading that names a policy counts."""
    splits = [(text[:at].strip(), text[at + 1 :].strip()) for at in range(1, len(text) - 1) if text[at] == "="]
    for label, name in [(text, text), *splits]:
        if any(is_policy_name(name.replace(TASK_MARK, task)) for task in TASKS):
            return label, name
    return splits[0] if splits else (text, text)


def _seeds(given: Any, task: str) -> list[Any]:
    if isinstance(given, Mapping):
        for name in given:
            choice("task", name, TASKS)
        return _seeds(given[task], task) if task in given else []
    if isinstance(given, list | tuple):
        return [seed for each in given for seed in _seeds(each, task)]
    if not isinstance(given, str | Path):
        return [given]
    name = str(given).replace(TASK_MARK, task)
    runs = [run.parent for run in Path(name).glob(f"seed-*/{WEIGHTS}")]  # as `v2g train --seeds` writes them
    if runs and not (Path(name) / WEIGHTS).exists():
        return [str(run) for run in sorted(runs, key=lambda run: (len(run.name), run.name))]
    return [name]
