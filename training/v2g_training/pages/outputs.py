"""Output folders and CSV files."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from v2g_env._support.files import PathLike, write_text

JOURNAL = "journal.jsonl"


def write_csv(path: PathLike, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows atomically. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
    write_text(path, stream.getvalue())


def _inert(value: Any) -> Any:
    risky = isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value


def sweep_folder(out: PathLike | None, command: str, resume: bool, force: bool) -> Path:
    """The folder for a sweep's results: the one given if it may be written to, or a new one under ``runs``.

    A folder that holds nothing but a journal is an unfinished sweep, which goes on without being asked.
    """
    if resume and force:
        raise ValueError("give --resume or --force, not both")
    if out is None:
        if resume:
            raise ValueError("--resume needs the sweep's folder; add --out")
        number = 1
        while Path(f"runs/{command}-{number}").exists():
            number += 1
        return Path(f"runs/{command}-{number}")
    folder = Path(out)
    if folder.is_file():
        raise ValueError(f"{folder} is a file; --out names a folder")
    names = {path.name for path in folder.iterdir() if not path.name.startswith(".")} if folder.exists() else set()
    if force:
        (folder / JOURNAL).unlink(missing_ok=True)
    elif names - {JOURNAL} and not (resume and JOURNAL in names):
        raise ValueError(f"{folder} is not empty; go on with --resume, replace it with --force, or choose another")
    return folder


def new_file(path: PathLike, force: bool) -> Path:
    """A path that may be written to."""
    file = Path(path)
    if file.is_dir():
        raise ValueError(f"{file} is a folder; name a file")
    if file.exists() and not force:
        raise ValueError(f"{file} exists; replace it with --force, or choose another")
    return file
