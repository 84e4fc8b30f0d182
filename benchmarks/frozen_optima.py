"""Solve the benchmark's frozen days again, and hold their stored bounds and optima against the result.

python benchmarks/frozen_optima.py [SECONDS]
"""

import sys

from v2g_baselines import solve
from v2g_env import evaluate
from v2g_env.days.frozen.names import TASKS
from v2g_env.days.frozen.tasks import load_task

ROUNDING = 1e-9


def main(seconds=10.0):
    faults = []
    print("| task | days | proved again | stored as unproved | largest difference |\n| --- |" + " ---: |" * 4)
    for task in TASKS:
        days = load_task(task).days
        proved = 0
        difference = 0.0
        for index, day in enumerate(days):
            solution = solve(day.scenario, time_limit=seconds, gap=1e-7)
            cost = evaluate(day.scenario, solution.schedule).total
            size = max(1, abs(cost))
            if day.lower_bound > cost + ROUNDING * size or solution.lower_bound > day.optimum + ROUNDING * size:
                faults.append(f"{task} {index}: stored are {day.lower_bound!r} and {day.optimum!r}; {solution}")
            proved += solution.status == "optimal"
            difference = max(difference, abs(cost - day.optimum) / size)
        unproved = sum(not day.proved for day in days)
        print(f"| {task} | {len(days)} | {proved} | {unproved} | {difference:.0e} |", flush=True)
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
