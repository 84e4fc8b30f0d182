import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from v2g_baselines.policies.catalogue import POLICIES
from v2g_training.agent.shipped import AGENTS
from v2g_training.learning.recipes import RECIPES
from v2g_training.paper.catalogue import EXPERIMENTS

COMMANDS = ["train", "compare", "solve", "vcg", "audit", "sample", "import", "dataset", "reproduce"]


@pytest.mark.parametrize(
    ("command", "listed"),
    [([], COMMANDS), (["compare"], [*POLICIES, *AGENTS]), (["train"], RECIPES), (["reproduce"], EXPERIMENTS)],
    ids=["v2g", "compare", "train", "reproduce"],
)
def test_help_lists_the_choices_without_loading_them(command, listed):
    line = [sys.executable, "-X", "importtime", "-m", "v2g_cli", *command, "--help"]
    run = subprocess.run(line, capture_output=True, encoding="utf-8", env=os.environ | {"PYTHONUTF8": "1"})
    assert all(name in run.stdout for name in listed)
    assert not re.search(r"\| +(torch|cvxpy|numba|matplotlib)\b", run.stderr)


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


def test_a_warning_about_a_preset_is_one_plain_line(v2g):
    v2g("sample --preset apartments --days 1 --out first.jsonl")  # A first use says that it compiles.
    (line,) = v2g("sample --preset apartments --n-evs 200 --days 2 --out days.jsonl --json").err.splitlines()
    assert line.startswith("warning: the apartments' load grows with n_evs") and "raise bus_kw to about 450" in line
    assert v2g("sample --preset apartments --days 2 --out usual.jsonl").err == ""
