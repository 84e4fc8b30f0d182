"""Running tasks, in whichever process. A task's outcome travels as JSON."""

import json
from collections.abc import Callable
from typing import Any

import cloudpickle

from v2g_env._support.blame import UserCodeError

Finished = tuple[int, str]  # a task's index, and its record as JSON


_loaded: dict[bytes, Callable[..., Any]] = {}


def attempt(function: Callable[..., Any], task: Any) -> str:
    """The task's result or its error, as JSON."""
    try:
        return json.dumps({"result": function(task)})
    except UserCodeError as error:
        return json.dumps({"error": str(error)})
    except Exception as error:
        return json.dumps({"error": f"{type(error).__name__}: {error}"})


def run_chunk(packed: bytes, chunk: list[tuple[int, Any]]) -> list[Finished]:
    """Run some tasks in a worker. `packed` comes from the process that started the sweep, never from a file."""

    def call(task: Any) -> Any:
        if packed not in _loaded:
            _loaded.clear()
            _loaded[packed] = cloudpickle.loads(packed)
        return _loaded[packed](task)

    return [(index, attempt(call, task)) for index, task in chunk]


def in_chunks(waiting: list[tuple[int, Any]], workers: int) -> list[list[tuple[int, Any]]]:
    """Several tasks a message where there are many, but few enough that the workers finish together."""
    size = max(1, min(8, len(waiting) // (16 * workers)))
    return [waiting[i : i + size] for i in range(0, len(waiting), size)]


def died(index: int, how: str = "") -> Finished:
    """The outcome of a task whose worker died."""
    return index, json.dumps({"error": f"the worker process died{how}"})
