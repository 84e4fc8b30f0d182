"""Similar cars and other currencies: the exact solver beside the first release's, ADMM and HiGHS, at one time limit.

    python benchmarks/fleets.py [SECONDS FILE]

Each line of the file has a ``scenario``, and may have a ``best_cost``. Without a file it makes fleets of 5 to 20 copies
of one car. The excess is over the best cost that the file or any of the solvers knows.
"""

import dataclasses
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from _release import ROOT, release_tree, run_in
from v2g_baselines import solve
from v2g_env import Scenario, sample_days

METHODS = {"ADMM": "admm", "HiGHS": "miqp"}


def own_fleets():
    rng = np.random.default_rng(0)
    for day in sample_days(2):
        for cars, spread in ((5, 0), (20, 0), (20, 0.05)):
            charges = day.evs[0].initial_soc_kwh * rng.uniform(1 - spread, 1, cars)
            evs = [dataclasses.replace(day.evs[0], initial_soc_kwh=charge) for charge in charges]
            yield {"scenario": day.replace(evs=evs, bus_kw=2 * cars).to_dict()}


def work(method, seconds, file):
    """The cost, gap and time of each day."""
    days = [Scenario.from_dict(json.loads(line)["scenario"]) for line in Path(file).read_text().splitlines()]
    if method != "miqp":
        for day in days:  # compiles
            solve(day, method, time_limit=1)
    solutions = [solve(day, method, time_limit=float(seconds)) for day in days]
    return [(solution.cost, solution.gap, solution.seconds) for solution in solutions]


def main(seconds, file):
    with release_tree("0.1") as release:
        results = {
            "exact": run_in(ROOT, __file__, "exact", seconds, file),
            "exact, first release": run_in(release, __file__, "exact", seconds, file),
            **{name: run_in(ROOT, __file__, method, seconds, file) for name, method in METHODS.items()},
        }
    known = [json.loads(line).get("best_cost", np.inf) for line in Path(file).read_text().splitlines()]
    best = np.min([known, *(np.array(rows)[:, 0] for rows in results.values())], axis=0)
    print("| solver | largest excess | largest gap | proved | longest |\n| --- | ---: | ---: | ---: | ---: |")
    for name, rows in results.items():
        costs, gaps, times = np.array(rows).T
        cells = f"{(costs / best - 1).max():.3%} | {gaps.max():.3%} | {(gaps <= 1e-6).sum()} of {len(rows)}"
        print(f"| {name} | {cells} | {times.max():.2f} s |")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--work"]:
        print(json.dumps(work(*sys.argv[2:])))
    elif len(sys.argv) > 1:
        main(*sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as folder:
            fleets = Path(folder, "fleets.jsonl")
            fleets.write_text("\n".join(map(json.dumps, own_fleets())))
            main(2, fleets)
