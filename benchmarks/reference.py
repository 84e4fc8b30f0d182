"""Every solver against files of proved optima, whose lines have a ``scenario`` and a ``best_cost``.

python benchmarks/reference.py FILE ...
"""

import json
import sys
from pathlib import Path

import numpy as np

from v2g_baselines import solve
from v2g_env import Scenario

SOLVERS = {
    "exact": {"time_limit": 5},
    "admm": {"method": "admm"},
    "HiGHS": {"method": "miqp", "solver": "HIGHS"},
    "SCIP": {"method": "miqp", "solver": "SCIP"},
}


def main(files):
    for file in map(Path, files):
        records = [json.loads(line) for line in file.read_text().splitlines()]
        days = [Scenario.from_dict(r["scenario"]) for r in records]
        best = np.array([r["best_cost"] for r in records])
        for name, options in SOLVERS.items():
            if options.get("method") == "miqp" and max(day.n_evs for day in days) > 6:
                continue
            solutions = [solve(day, **options) for day in days]
            errors = ([solution.cost for solution in solutions] - best) / np.maximum(1, np.abs(best))
            print(
                f"{file.stem} {name}: mean excess {errors.mean():.1e}, largest error {np.abs(errors).max():.1e}, "
                f"largest gap {max(s.gap for s in solutions):.1e}, "
                f"{sum(s.status == 'optimal' for s in solutions)} of {len(days)} proved",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
