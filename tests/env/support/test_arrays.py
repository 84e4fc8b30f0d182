import os
import shutil
import subprocess
import sys

from shared_files import ROOT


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
