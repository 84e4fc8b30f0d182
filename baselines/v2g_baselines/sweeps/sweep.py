"""One way to fan work out: in this process, over local processes, or on a Ray cluster.

A task is a function and its arguments, and its result is JSON. Results come back in the tasks' order and
always pass through JSON, so they are the same whoever computed them and whether or not they were stored.
"""

import hashlib
import json
import multiprocessing
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

import v2g_env
from v2g_env._support.checks import whole
from v2g_env._support.exports import exported
from v2g_env._support.files import PathLike

Finished = tuple[int, str]  # a task's index, and its record as JSON
_loaded: dict[bytes, Callable[..., Any]] = {}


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
        stored = _read_journal(self.journal)
        results = {i: stored[key] for i, key in enumerate(keys) if key in stored}
        waiting = [(i, task) for i, task in enumerate(tasks) if i not in results]
        report = self.progress or (lambda *_: None)
        report(label, len(results), len(tasks))
        with closing(self._run(function, waiting)) as finished:  # type: ignore[type-var]
            for index, text in finished:
                record = json.loads(text)
                results[index] = Failure(record["error"]) if "error" in record else record["result"]
                if self.journal and "error" not in record:
                    _append(Path(self.journal), {"format": 1, "key": keys[index], **record})
                report(label, len(results), len(tasks))
        return [results[i] for i in range(len(tasks))]

    def _run(self, function: Callable[..., Any], waiting: list[tuple[int, Any]]) -> Iterator[Finished]:
        if waiting and self.ray is not None:
            yield from _on_ray(self.ray, cloudpickle.dumps(function), waiting)
        elif len(waiting) > 1 and self.jobs > 1:
            yield from _on_processes(self.jobs, cloudpickle.dumps(function), waiting)
        else:
            yield from ((index, _attempt(function, task)) for index, task in waiting)


def require_results(results: Sequence[Any], what: str) -> None:
    """Raise if every task failed, which points at the set-up and not at a day."""
    if all(isinstance(result, Failure) for result in results):
        raise ValueError(f"{what} failed every time: {results[0].message}")


def _attempt(function: Callable[..., Any], task: Any) -> str:
    try:
        return json.dumps({"result": function(task)})
    except Exception as error:
        return json.dumps({"error": f"{type(error).__name__}: {error}"})


def _work(packed: bytes, chunk: list[tuple[int, Any]]) -> list[Finished]:
    """Run some tasks in a worker. `packed` comes from the process that started the sweep, never from a file."""

    def call(task: Any) -> Any:
        if packed not in _loaded:
            _loaded.clear()
            _loaded[packed] = cloudpickle.loads(packed)
        return _loaded[packed](task)

    return [(index, _attempt(call, task)) for index, task in chunk]


def _chunks(waiting: list[tuple[int, Any]], workers: int) -> list[list[tuple[int, Any]]]:
    size = max(1, min(8, len(waiting) // (16 * workers)))
    return [waiting[i : i + size] for i in range(0, len(waiting), size)]


def _died(index: int) -> Finished:
    return index, json.dumps({"error": "the worker process died, perhaps for lack of memory"})


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _on_processes(jobs: int, packed: bytes, waiting: list[tuple[int, Any]]) -> Iterator[Finished]:
    """Each worker is a pool of its own, so that a crash is known to belong to the tasks it was running."""
    queue = _chunks(waiting, jobs)[::-1]
    running: dict[Future[list[Finished]], tuple[ProcessPoolExecutor, list[tuple[int, Any]]]] = {}

    def give_work(pool: ProcessPoolExecutor | None) -> None:
        if queue:
            pool = pool or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
            chunk = queue.pop()
            running[pool.submit(_work, packed, chunk)] = pool, chunk
        elif pool:
            pool.shutdown(wait=False)

    try:
        for _ in range(jobs):
            give_work(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, chunk = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    give_work(pool)
                    yield from future.result()
                    continue
                if len(chunk) > 1:
                    queue += [[task] for task in chunk]
                else:
                    yield _died(chunk[0][0])
                give_work(None)
    finally:
        for pool, _chunk in running.values():
            for process in pool._processes.values():  # The executor has no public way to stop a running task.
                process.terminate()
            pool.shutdown(wait=False, cancel_futures=True)


def _on_ray(address: str, packed: bytes, waiting: list[tuple[int, Any]]) -> Iterator[Finished]:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        import ray
    except ImportError:
        raise ValueError('Ray is not installed; install the extra: pip install ".[ray]"') from None
    if not ray.is_initialized():
        _require_listener(address)
        try:
            ray.init(address=address, logging_level="ERROR", log_to_driver=False)
        except (ray.exceptions.RayError, ConnectionError, RuntimeError) as error:
            raise ValueError(f"cannot join the Ray cluster at {address}: {error}") from None
    remote, shared = ray.remote(_work), ray.put(packed)
    workers = max(1, int(ray.cluster_resources().get("CPU", 1)))
    queue, running = _chunks(waiting, workers)[::-1], dict[Any, list[tuple[int, Any]]]()
    try:
        while queue or running:
            while queue and len(running) < 4 * workers:
                chunk = queue.pop()
                running[remote.remote(shared, chunk)] = chunk
            (reference,), _ = ray.wait(list(running))
            chunk = running.pop(reference)
            try:
                yield from ray.get(reference)
            except ray.exceptions.WorkerCrashedError:
                if len(chunk) > 1:
                    queue += [[task] for task in chunk]
                else:
                    yield _died(chunk[0][0])
            except ray.exceptions.RayError as error:
                yield from ((index, json.dumps({"error": f"Ray: {error}"})) for index, _ in chunk)
    finally:
        for reference in running:
            ray.cancel(reference, force=True)


def _require_listener(address: str) -> None:
    """Ray retries a dead address for many minutes, and starts a cluster of its own for some words."""
    if address == "auto":
        return
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"the Ray address {address!r} must be host:port, such as 127.0.0.1:6379, or auto")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except OSError as error:
        raise ValueError(f"no Ray cluster answers at {address} ({error}); start one with `ray start --head`") from None


def _read_journal(path: PathLike | None) -> dict[str, Any]:
    stored = {}
    for line in Path(path).read_bytes().splitlines() if path and Path(path).exists() else ():
        try:
            record = json.loads(line)
            if record["format"] == 1:
                stored[record["key"]] = record["result"]
        except (ValueError, KeyError, TypeError, RecursionError):
            continue  # A line that a kill cut short. Its task runs again.
    return stored


def _append(path: Path, record: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8") as stream:
        stream.write("\n" + json.dumps(record))  # The break comes first, to close a line that was cut short.
