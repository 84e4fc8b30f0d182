"""CPU time of the site solver beside cvxpy with SCIP, in one run, and then the gap on weeks of 500 sessions.

    python benchmarks/site_solver.py [FILE ...]

Without files it makes 20 small and 3 medium sites. Compilation is excluded.
"""

import resource
import sys
from pathlib import Path

from _sites import full_site
from solver import timed
from v2g_baselines import solve
from v2g_env import load_scenarios

WEEKS = ((15, 195), (5, 195), (15, 45))  # minutes a step, and kW of bus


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


def weeks():
    for minutes, bus_kw in WEEKS:
        week = full_site(0, chargers=50, sessions=500, days=7, step_minutes=minutes).replace(bus_kw=bus_kw)
        solution = solve(week, time_limit=60, gap=0.001)
        late = (solution.schedule.departure_step > week.table["desired_departure_step"]).mean()
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(
            f"a week of {minutes}-minute steps on {bus_kw} kW: gap {solution.gap:.3%} in {solution.seconds:.1f} s, "
            f"{late:.0%} of the cars late, at most {memory:.2f} GB",
            flush=True,
        )


def main(files):
    groups = {Path(file).stem: load_scenarios(file) for file in files} or {
        "small": [full_site(seed, chargers=3, sessions=6, step_minutes=30) for seed in range(20)],
        "medium": [full_site(seed, chargers=12, sessions=36) for seed in range(3)],
    }
    for name, days in groups.items():
        beside_scip(name, days)
    weeks()


if __name__ == "__main__":
    main(sys.argv[1:])
