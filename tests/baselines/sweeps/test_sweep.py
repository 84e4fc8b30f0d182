import os
import subprocess
import sys

import pytest

from v2g_baselines import Sweep
from v2g_baselines.sweeps.sweep import Failure


def test_failures_and_crashes_lose_nothing_else():
    results = Sweep(jobs=2).map("x", lambda k: os._exit(1) if k == 40 else 1 / k, range(70))
    assert results[0] == Failure("ZeroDivisionError: division by zero") and "died" in results[40].message
    assert [r for r in results if not isinstance(r, Failure)] == [1 / k for k in range(1, 70) if k != 40]


def test_the_journal_keeps_finished_work_of_the_same_kind_only(tmp_path):
    sweep = Sweep(journal=tmp_path / "journal")
    calls = []

    def square(k):
        calls.append(k)
        return k * k

    sweep.map("x", square, [1, 2, 3])
    sweep.journal.write_bytes(sweep.journal.read_bytes()[:-4])
    assert sweep.map("x", square, [4, 3, 2]) == sweep.map("x", square, [4, 3, 2]) == [16, 9, 4]
    sweep.map("x", square, [2], identity="other")
    assert calls == [1, 2, 3, 4, 3, 2]


def test_a_ray_address_must_name_a_running_cluster():
    with pytest.raises(ValueError, match="host:port"):
        Sweep(ray="local").map("x", abs, [1])


def test_a_script_without_its_guard_is_told_so(tmp_path):
    (tmp_path / "script.py").write_text("import v2g_baselines\nv2g_baselines.Sweep(jobs=2).map('x', abs, range(9))\n")
    run = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    last_line = run.stderr.splitlines()[-1]
    assert '__name__ == "__main__"' in last_line and "memory" not in last_line
    assert run.stderr.count("Traceback") == 1  # The workers add none of their own.
