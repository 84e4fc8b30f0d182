"""The journal, format 1: one finished task a line, under a digest of all that its result depends on.

A line's ``label`` names the kind of work, since several sweeps may share a journal. Lines of version 0.2 have none.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

import v2g_env
from v2g_env._support.files import PathLike, atomic, writing


def task_key(label: str, identity: Any, task: Any) -> str:
    """The key of a task's result. Another version of this package has other keys."""
    return _digest(repr((v2g_env.__version__, label, identity)) + repr(task))


def read_journal(path: PathLike) -> dict[str, Any]:
    """The latest result of each key. A line that is cut short or altered is passed over, so its task runs again."""
    stored = {}
    for line in _lines(path):
        try:
            record = json.loads(line)
            if record["format"] == 1 and record["check"] == _check(record["key"], record["result"]):
                stored[record["key"]] = record["result"]
        except (ValueError, KeyError, TypeError, RecursionError):
            continue
    return stored


def append_result(path: PathLike, label: str, key: str, result: Any) -> None:
    """Add a line."""
    record = {"format": 1, "label": label, "key": key, "result": result, "check": _check(key, result)}
    with writing(path):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with Path(path).open("a", encoding="utf-8") as stream:
            stream.write("\n" + json.dumps(record))  # The break comes first, to close a line that was cut short.


def replace_work(path: Path, newer: Path) -> None:
    """Move a newer journal's lines into a journal, in place of those with the same labels. All other lines stay."""
    new_lines = _lines(newer)
    replaced = {_label_of(line) for line in new_lines} - {None}
    kept = [line for line in _lines(path) if _label_of(line) not in replaced]
    with atomic(path) as scratch:
        scratch.write_bytes(b"\n".join([*kept, *new_lines]))
    newer.unlink()


def _lines(path: PathLike) -> list[bytes]:
    return Path(path).read_bytes().splitlines() if Path(path).exists() else []


def _label_of(line: bytes) -> str | None:
    try:
        return str(json.loads(line)["label"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


def _check(key: str, result: Any) -> str:
    return _digest(json.dumps([key, result]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
