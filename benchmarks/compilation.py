"""CPU-seconds that the README's example spends compiling, by package: with an empty cache, and then with a warm one.

Each run is a process of its own. With ``--kernels`` it also lists every kernel that was compiled; one that appears
twice was compiled for two signatures.
"""

import argparse
import collections
import contextlib
import io
import multiprocessing
import os
import re
import tempfile
import time
from pathlib import Path

README = Path(__file__).parents[1] / "README.md"


def run_example():
    """The example's CPU-seconds, and the name and CPU-seconds of each kernel that it compiled."""
    from numba.core import event  # only here, because numba reads the cache's place on import

    class Stopwatch(event.Listener):
        """What a kernel calls is compiled within it, and counts as its time."""

        def __init__(self):
            self.starts = []
            self.kernels = []

        def on_start(self, _):
            self.starts.append(time.process_time())

        def on_end(self, ended):
            seconds = time.process_time() - self.starts.pop()
            function = ended.data["dispatcher"].py_func
            if not self.starts:
                self.kernels.append((f"{function.__module__}.{function.__name__}", seconds))

    example = re.search(r"```python\n(.*?)```", README.read_text(encoding="utf-8"), re.DOTALL)[1]
    stopwatch = Stopwatch()
    began = time.process_time()
    with event.install_listener("numba:compile", stopwatch), contextlib.redirect_stdout(io.StringIO()):
        exec(example, {"__name__": "example"})
    return time.process_time() - began, stopwatch.kernels


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kernels", action="store_true", help="list the kernels")
    arguments = parser.parse_args()
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        for state in ("empty", "warm"):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                total, kernels = pool.apply(run_example)
            by_package = collections.Counter()
            for name, seconds in kernels:
                by_package[name.partition(".")[0]] += seconds
            print(f"{state} cache: {by_package.total():.1f} CPU-seconds of compilation, of {total:.1f} in all")
            for name, seconds in [*by_package.most_common(), *(kernels if arguments.kernels else [])]:
                print(f"  {seconds:5.1f}  {name}", flush=True)


if __name__ == "__main__":
    main()
