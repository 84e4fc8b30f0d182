"""Files that tests read: those that releases wrote, and those beside the checkout, which users do not have."""

import csv
import json
import os
from pathlib import Path

import pytest

import v2g_env

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
EXCERPTS = ROOT / "tests/reference"
STORED = ROOT / "tests/stored"


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"../shared/{relative} is missing")
    return path


def reference(name):
    """(day, its record) for each line of a reference file."""
    return _days_with_records(shared(f"reference/{name}.jsonl"))


def reference_or_excerpt(name):
    """`reference`, or in a plain clone the lines of it that tests/reference holds."""
    excerpt = EXCERPTS / f"{name}.jsonl"
    is_plain_clone = not (SHARED.exists() or os.environ.get("CI"))
    return _days_with_records(excerpt) if is_plain_clone and excerpt.exists() else reference(name)


def _days_with_records(path):
    records = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    return [(v2g_env.Scenario.from_dict(record["scenario"]), record) for record in records]


def expected(kind):
    return json.loads(shared("samples/expected.json").read_text(encoding="utf-8"))[kind]


def stored_json(name):
    return json.loads((STORED / name).read_text(encoding="utf-8"))


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))
