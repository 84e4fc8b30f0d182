"""CPU time of the exact solver beside cvxpy with SCIP and HiGHS on the time-indexed program, in one run.

    python benchmarks/solver.py [FILE ...]

Without files it draws 40 days at 15 kW and 40 at 10 kW. Compilation is excluded. It also times a VCG
reporting episode against one exact solve of the same day.
"""

import sys
import time

import numpy as np

from v2g_baselines import ReportingEnv, solve
from v2g_env import load_scenarios, sample_days


def timed(work, days):
    work(days[0])
    start = time.process_time()
    results = [work(day) for day in days]
    return (time.process_time() - start) / len(days), results


def main(files):
    days = [day for file in files for day in load_scenarios(file)] or sample_days(40) + sample_days(40, bus_kw=10)
    exact, solutions = timed(solve, days * 10)
    print(f"exact: {exact * 1000:.2f} ms a day over {len(days)} days")
    for solver in ("SCIP", "HIGHS"):
        seconds, others = timed(lambda day, solver=solver: solve(day, "miqp", solver=solver), days)
        apart = max(abs(a.cost - b.cost) / max(1, abs(a.cost)) for a, b in zip(solutions, others, strict=False))
        print(f"{solver}: {seconds * 1000:.0f} ms, {seconds / exact:.0f} times as long; costs within {apart:.0e}")
    rng = np.random.default_rng(0)

    def episode(day):
        env.reset(options={"scenario": day})
        env.step(rng.uniform(-1, 1, 4))

    many = sample_days(300, bus_kw=10)
    env = ReportingEnv("vcg", bus_kw=10)
    env.reset(seed=0)
    print(f"a VCG reporting episode at 10 kW: {timed(episode, many)[0] / timed(solve, many)[0]:.1f} exact solves")


if __name__ == "__main__":
    main(sys.argv[1:])
