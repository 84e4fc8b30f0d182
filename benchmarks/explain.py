"""The time that `explain` takes on each task of the benchmark, for LLF's schedules, beside one solve of the day."""

import time

import numpy as np

from v2g_baselines import explain, make_policy, solve
from v2g_env import rollout
from v2g_env.days.frozen.names import TASKS
from v2g_env.days.frozen.tasks import load_task

MOST_DAYS = {"campus": 20, "depot": 5}
USUAL_DAYS = 100


def seconds_of(function, *arguments):
    began = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - began, result


def main():
    print("| task | days | proved | median (s) | slowest (s) | in solves of the day |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    for task in TASKS:
        days = [day.scenario for day in load_task(task).days[: MOST_DAYS.get(task, USUAL_DAYS)]]
        schedules = [rollout(make_policy("llf"), day) for day in days]
        explain(days[0], schedules[0])  # It compiles or loads the kernels.
        seconds, found = zip(*(seconds_of(explain, *pair) for pair in zip(days, schedules, strict=True)), strict=True)
        solving = [seconds_of(solve, day)[0] for day in days]
        proved = sum(explanation.proved for explanation in found)
        ratio = np.median(np.divide(seconds, solving))
        print(f"| `{task}` | {len(days)} | {proved} | {np.median(seconds):.2f} | {max(seconds):.2f} | {ratio:.0f} |")


if __name__ == "__main__":
    main()
