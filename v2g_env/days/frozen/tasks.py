"""Reading a task's days, in format 1.

``manifest.json`` has each task's digest. A task's file has one day a line, as ``scenario``, with its ``optimum``, the
``lower_bound``, whether it is ``proved``, and ``llf_cost``. `scripts/freeze_benchmark.py` writes both.
"""

import hashlib
import json
import lzma
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from v2g_env._support.checks import choice, show
from v2g_env._support.files import read_versioned
from v2g_env.days.frozen.names import TASKS, VERSION
from v2g_env.model.scenario import Scenario

FOLDER = Path(__file__).parent / f"version-{VERSION}"


@dataclass(frozen=True)
class FrozenDay:
    """A day with its yardsticks."""

    scenario: Scenario
    optimum: float
    lower_bound: float
    proved: bool
    llf_cost: float


@dataclass(frozen=True)
class Task:
    """`sha256` is that of its file's text, and so covers the days and their yardsticks."""

    days: tuple[FrozenDay, ...]
    quick_days: int  # the first so many make a quick run
    sha256: str

    def played(self, quick: bool) -> tuple[FrozenDay, ...]:
        """The days of a run."""
        return self.days[: self.quick_days] if quick else self.days


@cache
def load_task(name: str) -> Task:
    """A task, checked against its digest."""
    listed = read_versioned(FOLDER / "manifest.json", "benchmark")["tasks"][choice("task", name, TASKS)]
    try:
        text = lzma.decompress((FOLDER / f"{name}.jsonl.xz").read_bytes())
    except lzma.LZMAError:
        text = b""
    if hashlib.sha256(text).hexdigest() != listed["sha256"]:
        raise ValueError(f"the days of the task {name} are not those of version {VERSION}; install v2g-env anew")
    return Task(tuple(_day(json.loads(line)) for line in text.splitlines()), listed["quick_days"], listed["sha256"])


def _day(fields: dict[str, Any]) -> FrozenDay:
    return FrozenDay(Scenario.from_dict(fields.pop("scenario")), **fields)


def task_names(given: Iterable[str] | None) -> list[str]:
    """All, or those of a list or of a text with commas, in the benchmark's order."""
    if given is None:
        return list(TASKS)
    names = [name.strip() for name in given.split(",") if name.strip()] if isinstance(given, str) else given
    chosen = {choice("task", name, TASKS) for name in names} if isinstance(names, Iterable) else set()
    if not chosen:
        raise ValueError(f"tasks is {show(given)}; name some of {', '.join(TASKS)}")
    return [name for name in TASKS if name in chosen]
