"""CPU-seconds that the README's example spends compiling, by package, with an empty cache and then with a warm one.

The baseline is the first release's example, with that release's code and with today's. With ``--sites`` it times a
site's first day and the quick benchmark instead, beside version 0.2. With ``--kernels`` it also lists every kernel that
was compiled; one that appears twice was compiled for two signatures.
"""

import collections
import json
import re
import sys
import tempfile
import time
from pathlib import Path

from numba.core import event

from _release import ROOT, release_tree, run_in

A_DAY = """
import gymnasium
env = gymnasium.make("v2g_env:{}", preset="office")
env.reset(seed=0)
while not env.step(env.action_space.sample())[2]:
    pass
"""
QUICK_BENCHMARK = """
import v2g_training
v2g_training.benchmark(["mpc-haste", "pretrained", "pretrained-site"], quick=True)
"""


def example_of(tree):
    return re.search(r"```python\n(.*?)```", Path(tree, "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]


def run_example(example):
    """The example's CPU-seconds, and the name and CPU-seconds of each kernel that it compiled."""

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

    stopwatch = Stopwatch()
    began = time.process_time()
    with event.install_listener("numba:compile", stopwatch):
        exec(example, {"__name__": "example"})
    return time.process_time() - began, stopwatch.kernels


def measure(title, code, example, cache):
    total, kernels = run_in(code, __file__, example, NUMBA_CACHE_DIR=cache)
    by_package = collections.Counter()
    for name, seconds in kernels:
        by_package[name.partition(".")[0]] += seconds
    print(f"{title}: {by_package.total():.1f} CPU-seconds of compilation, of {total:.1f} in all")
    for name, seconds in [*by_package.most_common(), *(kernels if "--kernels" in sys.argv else [])]:
        print(f"  {seconds:5.1f}  {name}", flush=True)


def of_the_readme(caches):
    with release_tree("0.1") as release:
        measure("empty cache", ROOT, example_of(ROOT), f"{caches}/today")
        measure("warm cache", ROOT, example_of(ROOT), f"{caches}/today")
        measure("the first release's example, today", ROOT, example_of(release), f"{caches}/example")
        measure("the first release's example, then", release, example_of(release), f"{caches}/release")


def of_sites(caches):
    with release_tree("0.2") as release:
        for name, code, learners_id in (("today", ROOT, "V2GDispatch-v1"), ("0.2", release, "V2GDispatch-v0")):
            examples = {env_id: A_DAY.format(env_id) for env_id in ("V2GSite-v0", learners_id)}
            for title, example in (examples | {"benchmark --quick": QUICK_BENCHMARK}).items():
                measure(f"{title}, {name}", code, example, tempfile.mkdtemp(dir=caches))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--work"]:
        print(json.dumps(run_example(sys.argv[2])))
    else:
        with tempfile.TemporaryDirectory() as folder:
            (of_sites if "--sites" in sys.argv else of_the_readme)(folder)
