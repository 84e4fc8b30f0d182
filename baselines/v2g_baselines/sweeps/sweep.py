"""One way to fan work out: in this process, over local processes, or on a Ray cluster.

A task is a function and its arguments, and its result is JSON. Results come back in the tasks' order and
always pass through JSON, so they are the same whoever computed them and whether or not they were stored.
"""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

import v2g_env
from v2g_baselines.sweeps.cluster import on_ray
from v2g_baselines.sweeps.journal import append_result, read_journal
from v2g_baselines.sweeps.processes import on_processes
from v2g_baselines.sweeps.tasks import Finished, attempt
from v2g_env._support.checks import whole
from v2g_env._support.exports import exported
from v2g_env._support.files import PathLike


@dataclass(frozen=True)
class Failure:
    """Stands in the results for a task that raised or whose process died."""

    message: str


@exported
@dataclass(frozen=True)
class Sweep:
    """Where work runs, and where finished work is kept.

    Attributes:
        jobs: Processes on this machine. A script that uses more than 1 needs ``if __name__ == "__main__":``.
        ray: The ``host:port`` of a running Ray cluster, whose nodes have this package installed.
        journal: A file that keeps each finished task. The same work skips them when it is run again.
        progress: Called with a label, the tasks done and their total.
    """

    jobs: int = 1
    ray: str | None = None
    journal: PathLike | None = None
    progress: Callable[[str, int, int], None] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "jobs", whole("jobs", self.jobs, 1, 1024))
        if self.ray is not None and self.jobs != 1:
            raise ValueError("give jobs or ray, not both: the cluster decides how many tasks run at once")

    def map(self, label: str, function: Callable[..., Any], tasks: Sequence[Any], identity: Any = None) -> list[Any]:
        """``function(task)`` for each task, or a `Failure`.

        A stored result is used only if the label, `identity` and the task's ``repr`` are all the same, so
        `identity` must describe whatever else the function depends on.
        """
        stem = repr((v2g_env.__version__, label, identity))
        keys = [hashlib.sha256((stem + repr(task)).encode()).hexdigest()[:32] for task in tasks] if self.journal else []
        stored = read_journal(self.journal)
        results = {i: stored[key] for i, key in enumerate(keys) if key in stored}
        waiting = [(i, task) for i, task in enumerate(tasks) if i not in results]
        progress = self.progress or (lambda *_: None)
        progress(label, len(results), len(tasks))
        with closing(self._run(function, waiting)) as finished:  # type: ignore[type-var]
            for index, text in finished:
                record = json.loads(text)
                results[index] = Failure(record["error"]) if "error" in record else record["result"]
                if self.journal and "error" not in record:
                    append_result(Path(self.journal), {"format": 1, "key": keys[index], **record})
                progress(label, len(results), len(tasks))
        return [results[i] for i in range(len(tasks))]

    def _run(self, function: Callable[..., Any], waiting: list[tuple[int, Any]]) -> Iterator[Finished]:
        if waiting and self.ray is not None:
            yield from on_ray(self.ray, cloudpickle.dumps(function), waiting)
        elif len(waiting) > 1 and self.jobs > 1:
            yield from on_processes(self.jobs, cloudpickle.dumps(function), waiting)
        else:
            yield from ((index, attempt(function, task)) for index, task in waiting)


def require_results(results: Sequence[Any], what: str) -> None:
    """Raise if every task failed, which points at the set-up and not at a day."""
    if all(isinstance(result, Failure) for result in results):
        raise ValueError(f"{what} failed every time: {results[0].message}")
