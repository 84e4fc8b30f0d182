"""Time and proved gap against the number of cars, at 2 kW of bus a car. Prints a Markdown table.

Each solve runs in a process of its own, so that its peak memory is its own and a solver that overruns its
limit can be stopped.
"""

import multiprocessing
import resource

from v2g_baselines import solve
from v2g_env import sample_days

SOLVERS = {"exact": {}, "SCIP": {"method": "miqp", "solver": "SCIP"}, "HiGHS": {"method": "miqp", "solver": "HIGHS"}}
SIZES = ((5, 5), (10, 5), (20, 5), (50, 5), (100, 5), (300, 20), (1000, 60), (5000, 60))
MOST_FOR_THE_MIQP = 1000  # cars. Its memory grows by over a GB for each thousand.


def run(cars, seconds, options):
    solution = solve(sample_days(1, n_evs=cars, bus_kw=2 * cars)[0], time_limit=seconds, **options)
    gap = "proved" if solution.status == "optimal" else f"gap {solution.gap:.4%}" if solution.gap < 1 else "no bound"
    memory = f", {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB" if cars >= 1000 else ""
    return f"{solution.seconds:.3g} s, {gap}{memory}"


def main():
    run(200, 5, {})  # compiles, so that no process has to
    run(20, 5, {})
    print(f"| cars | time limit | {' | '.join(SOLVERS)} |\n|{' ---: |' * 2}{' --- |' * len(SOLVERS)}")
    for cars, seconds in SIZES:
        cells = []
        for options in SOLVERS.values():
            if options and cars > MOST_FOR_THE_MIQP:
                cells.append("not run")
                continue
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                try:
                    cells.append(pool.apply_async(run, (cars, seconds, options)).get(seconds + 40))
                except multiprocessing.TimeoutError:
                    cells.append(f"stopped after {seconds + 40} s")
        print(f"| {cars:,} | {seconds} s | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
