"""The journal, format 1: one finished task a line."""

import json
from pathlib import Path
from typing import Any

from v2g_env._support.files import PathLike


def read_journal(path: PathLike | None) -> dict[str, Any]:
    stored = {}
    for line in Path(path).read_bytes().splitlines() if path and Path(path).exists() else ():
        try:
            record = json.loads(line)
            if record["format"] == 1:
                stored[record["key"]] = record["result"]
        except (ValueError, KeyError, TypeError, RecursionError):
            continue  # A line that a kill cut short. Its task runs again.
    return stored


def append_result(path: Path, record: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8") as stream:
        stream.write("\n" + json.dumps(record))  # The break comes first, to close a line that was cut short.
