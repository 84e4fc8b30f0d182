"""CPU time of the site solver beside cvxpy with SCIP, in one run.

    python benchmarks/site_solver.py [FILE ...]

Without files it makes 20 small and 3 medium sites. Compilation is excluded.
"""

import sys
from pathlib import Path

from _sites import full_site
from solver import timed
from v2g_baselines import solve
from v2g_env import load_scenarios


def beside_scip(name, days):
    for day in days:  # compiles
        solve(day)
    exact, solutions = timed(solve, days * 3)
    scip, others = timed(lambda day: solve(day, "miqp", solver="SCIP"), days)
    apart = max(abs(a.cost - b.cost) / max(1, abs(a.cost)) for a, b in zip(solutions, others, strict=False))
    proved = sum(solution.status == "optimal" for solution in solutions[: len(days)])
    print(
        f"{name}: {exact * 1000:.1f} ms a day, {proved} of {len(days)} proved; SCIP {scip * 1000:,.0f} ms, "
        f"{scip / exact:.0f} times as long; costs within {apart:.0e}",
        flush=True,
    )


def main(files):
    groups = {Path(file).stem: load_scenarios(file) for file in files} or {
        "small": [full_site(seed, chargers=3, sessions=6, step_minutes=30) for seed in range(20)],
        "medium": [full_site(seed, chargers=12, sessions=36) for seed in range(3)],
    }
    for name, days in groups.items():
        beside_scip(name, days)


if __name__ == "__main__":
    main(sys.argv[1:])
