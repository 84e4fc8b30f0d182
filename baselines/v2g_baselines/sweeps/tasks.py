"""Running tasks, in whichever process. A task's outcome travels as JSON."""

import json
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cloudpickle

from v2g_env._support.blame import UserCodeError

Finished = tuple[int, str]  # a task's index, and its record as JSON
Chunk = list[tuple[int, Any]]  # tasks, each with its index

_unpacked = lru_cache(maxsize=1)(cloudpickle.loads)


def attempt(function: Callable[..., Any], task: Any) -> str:
    """The task's result or its error, as JSON."""
    try:
        return json.dumps({"result": function(task)})
    except UserCodeError as error:
        return json.dumps({"error": str(error)})
    except Exception as error:
        return json.dumps({"error": f"{type(error).__name__}: {error}"})


def run_chunk(packed: bytes, chunk: Chunk) -> list[Finished]:
    """Run some tasks in a worker. `packed` comes from the process that started the sweep, never from a file."""
    return [(index, attempt(lambda work: _unpacked(packed)(work), task)) for index, task in chunk]


def in_chunks(waiting: Chunk, workers: int) -> list[Chunk]:
    """Several tasks a message where there are many, but few enough that the workers finish together."""
    size = max(1, min(8, len(waiting) // (16 * workers)))
    return [waiting[i : i + size] for i in range(0, len(waiting), size)]


def after_death(chunk: Chunk, queue: list[Chunk], how: str = "") -> list[Finished]:
    """Fail the task whose worker died. If it ran several, queue them one by one, to find the task that kills."""
    if len(chunk) > 1:
        queue += [[task] for task in chunk]
        return []
    return [(index, json.dumps({"error": f"the worker process died{how}"})) for index, _ in chunk]
