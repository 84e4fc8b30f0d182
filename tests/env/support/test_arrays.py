import gc
import os
import shutil
import subprocess
import sys

import numba
import pytest

from shared_files import ROOT
from v2g_env._support.arrays import kernel


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(ROOT / "v2g_env", tmp_path / "v2g_env", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in ("v2g_env/days/__pycache__", "home"):  # A file in a folder's place stops root too.
        (tmp_path / blocked).touch()
    variables = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    code = "import v2g_env; print(v2g_env.sample_days(1)[0].n_evs, v2g_env.__file__)"
    output = subprocess.check_output(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=variables | {"HOME": str(tmp_path / "home")},
        text=True,
    )
    assert output.split() == ["5", str(tmp_path / "v2g_env/__init__.py")]


@pytest.mark.parametrize("was_on", [True, False])
def test_compiling_leaves_the_cycle_collector_as_it_was_even_after_a_failure(was_on):
    def untypable():
        return object()

    (gc.enable if was_on else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            kernel(untypable)()
        assert gc.isenabled() == was_on
    finally:
        gc.enable()


def without_jit(*arguments):
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *arguments], env=variables, capture_output=True, text=True)


def test_without_the_jit_days_can_be_read_and_a_kernel_names_the_fix():
    code = "import v2g_env; print(v2g_env.load_scenarios('jan17-regular')[0].n_evs); v2g_env.StationEnv()"
    run = without_jit("-c", code)
    assert run.stdout == "5\n"
    assert run.stderr.splitlines()[-1].startswith("ValueError: NUMBA_DISABLE_JIT is set")


def test_without_the_jit_the_command_refuses_in_one_line(tmp_path):
    run = without_jit("-m", "v2g_cli", "sample", "--out", tmp_path / "days.json")
    (line,) = run.stderr.splitlines()
    assert run.returncode == 2
    assert line.startswith("error: NUMBA_DISABLE_JIT is set") and "unset it" in line
