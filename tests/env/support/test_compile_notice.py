import multiprocessing
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from shared_files import ROOT
from v2g_env._support.compile_notice import CompileNotice

SCRIPT = """
import sys
import numba
from v2g_env._support.arrays import kernel

def first(x): return x + 1
def second(x): return x + 2

numba.njit(lambda x: x)(0)
print("the user's is compiled", file=sys.stderr)
print(kernel(first)(1), kernel(second)(1))
"""


def test_only_our_first_compilation_is_announced_and_only_on_stderr(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
    cold, warm = (subprocess.run([sys.executable, script], env=variables, capture_output=True, text=True) for _ in "12")
    users, notice = cold.stderr.splitlines()
    assert "compiling kernels" in notice and "once" in notice
    assert warm.stderr.splitlines() == [users] == ["the user's is compiled"]
    assert cold.stdout == warm.stdout == "2 3\n"


@pytest.fixture
def compile_in(monkeypatch, capsys):
    """Plays a first compilation in the main process or in a named worker of it, and returns what it printed."""
    monkeypatch.setattr(os, "environ", {})

    def play(worker=None, cached=True):
        parent = SimpleNamespace(pid=os.getpid()) if worker else None
        notice = CompileNotice()
        notice.watch("kernel", cached=cached)
        with monkeypatch.context() as patch:
            patch.setattr(multiprocessing, "parent_process", lambda: parent)
            patch.setattr(multiprocessing, "current_process", lambda: SimpleNamespace(name=worker))
            notice.on_start(SimpleNamespace(data={"dispatcher": "kernel"}))
        return capsys.readouterr()

    return play


def test_the_first_worker_speaks_for_all(compile_in):
    assert [bool(compile_in(f"SpawnProcess-{number}").err) for number in (2, 11, 1)] == [False, False, True]


def test_no_worker_repeats_its_parent(compile_in):
    assert compile_in().err and not compile_in("SpawnProcess-1").err


def test_without_a_cache_the_notice_names_the_fix(compile_in):
    assert "NUMBA_CACHE_DIR" in compile_in(cached=False).err


def test_without_stderr_nothing_goes_to_stdout(compile_in, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None)
        assert not compile_in().out
