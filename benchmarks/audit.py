"""The CPU time of an audit of VCG, beside the first release's on the same days with the same arguments.

Today's search tries every report of the release's grid, and more. Each side runs three times in turn, and its quickest
run counts, since single runs differ by a fifth.
"""

import json
import sys
import time

from _release import ROOT, release_tree, run_in

SETTINGS = {
    "5 cars at 10 kW, all defaults": ({"count": 8, "bus_kw": 10}, {}),
    "5 cars at 10 kW, no pairs": ({"count": 12, "bus_kw": 10}, {"pairs": 0}),
    "20 cars at the workplace, no pairs": ({"count": 4, "preset": "workplace"}, {"pairs": 0}),
}


def work(name):
    from v2g_baselines import audit
    from v2g_env import sample_days

    day_arguments, effort = SETTINGS[name]
    audit("vcg", sample_days(1, seed=1, bus_kw=10), drivers=2, pairs=1)  # loads the kernels
    days = sample_days(**day_arguments)
    began = time.process_time()
    result = audit("vcg", days, **effort)
    print(json.dumps({"seconds": time.process_time() - began, "pair_gain": result.mean_pair_gain.value}))


if __name__ == "__main__":
    if "--work" in sys.argv:
        sys.exit(work(sys.argv[-1]))
    with release_tree("0.1") as release:
        for name in SETTINGS:
            turns = [[run_in(tree, __file__, name) for tree in (release, ROOT)] for _ in range(3)]
            before, now = (min(runs, key=lambda run: run["seconds"]) for runs in zip(*turns, strict=True))
            line = f"{name}: {now['seconds']:.1f} s, {now['seconds'] / before['seconds']:.2f} of the release's"
            if now["pair_gain"] is not None:
                line += f"; the mean pair gains {now['pair_gain']:.2f}, and by the release {before['pair_gain']:.2f}"
            print(line, flush=True)
