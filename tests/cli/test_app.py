import re
import subprocess
import sys
from pathlib import Path

import pytest

COMMANDS = ["train", "compare", "solve", "vcg", "audit", "sample", "import", "dataset", "reproduce"]


def test_help_is_light():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "v2g_cli", "--help"], capture_output=True, text=True
    )
    assert all(command in run.stdout for command in COMMANDS)
    assert not re.search(r"\| +(torch|cvxpy|numba)\b", run.stderr)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples(v2g, command):
    assert f"v2g {command} " in v2g(f"{command} --help").out.partition("Examples:")[2]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve missing.json", "no such file"),
        ("solve cut.json", "cut off"),
        ("solve jan17-regular --plot cut.json", "exists"),
        ("solve jan17-regular --plot a.txt", "file ending"),
        ("solve jan17-regular --index 4", "--index is 4"),
        ("sample --out cut.json", "--force"),
        ("sample --n-evs 9999 --out x.json", "5,000"),
        ("compare --policies lff", "Did you mean 'llf'"),
        ("compare --policies no_module:act", "cannot import"),
        ("compare --policies math:sqrt --days 2", "policy math:sqrt"),
        ("compare --policies llf --out .", "not empty"),
        ("compare --scenarios jan17-regular --bus-kw 3", "cannot be given"),
        ("audit --mechanism vcg-nothing", "unknown policy"),
        ("train --out run --resume", "no run to resume"),
        ("train --out run --algo dqn", "unknown recipe"),
        ("train --out run --mechanism none", "--task reporting"),
        ("import --out x.jsonl", "--prices"),
        ("import --prices prices.csv --out x.jsonl", "--price-unit"),
        ("dataset --id ../x", "must look like"),
        ("reproduce waer", "Did you mean 'wear'"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(v2g, line, cause):
    Path("cut.json").write_text('{"format": 1')
    Path("prices.csv").write_text("time,price\n2024-01-13 10:00,25")
    assert cause in v2g(line, code=2).err
    assert sorted(path.name for path in Path().iterdir()) == ["cut.json", "prices.csv"]
