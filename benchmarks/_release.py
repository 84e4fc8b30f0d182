"""Running a benchmark's work with a release's code, as its baseline. It needs the repository's history."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMITS = {"0.1": "3b5b3cf", "0.2": "aed25ff"}
ROOT = Path(__file__).parents[1]


@contextlib.contextmanager
def release_tree(version):
    """A folder that holds its tree."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", COMMITS[version]], check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def start_in(tree, script, *arguments, **variables):
    """Start ``script --work`` on one core with the packages of a tree, and with pipes to and from it."""
    path = os.pathsep.join(str(tree / folder) for folder in (".", "baselines", "training"))
    variables = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"} | variables
    line = [sys.executable, script, "--work", *map(str, arguments)]
    return subprocess.Popen(line, env=variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def run_in(tree, script, *arguments, **variables):
    """The JSON of the last line that such a process prints."""
    printed, _ = start_in(tree, script, *arguments, **variables).communicate()
    return json.loads(printed.splitlines()[-1])
