"""CPU time of the solvers beside version 0.2's, in one run. The two take turns, and each one's best round counts.

    python benchmarks/solver_release.py [FILE ...]

It solves each benchmark task's first days, the days of each file, and the work of the other solver benchmarks.
"""

import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import gymnasium

from _release import ROOT, release_tree, start_in
from _sites import full_site
from v2g_baselines import make_policy, solve
from v2g_env import load_scenarios, rollout, sample_days

ROUNDS = 5
DAYS = {
    "paper": 200,
    "congested": 200,
    "workplace": 400,
    "fleet": 30,
    "office": 30,
    "apartments": 30,
    "campus": 20,
    "depot": 5,
}


def solve_all(days, **options):
    return sum(solve(day, **options).cost for day in days)


def play(policy, days):
    return sum(rollout(make_policy(policy), day).power_kw.sum() for day in days)


def shape(episodes, **options):
    env = gymnasium.make(gymnasium.spec("V2GDispatch-v0"), shaping="oracle", **options)
    env.action_space.seed(0)
    total = 0.0
    for seed in range(episodes):
        env.reset(seed=seed)
        is_over = False
        while not is_over:
            _, reward, is_over, *_ = env.step(env.action_space.sample())
            total += reward
    return total


def jobs(files):
    """By name. Each returns a sum by which the two versions can be compared."""
    week = full_site(0, chargers=50, sessions=500, days=7)
    return {
        **{
            Path(file).stem: partial(solve_all, load_scenarios(file), gap=1e-4 if "fleet.j" in file else 1e-6)
            for file in files
        },
        **{f"{cars} cars": partial(solve_all, sample_days(1, n_evs=cars, bus_kw=2 * cars)) for cars in (50, 100, 1000)},
        "a week of 500 sessions, to 0.1%": partial(solve_all, [week], gap=1e-3),
        "ADMM": partial(solve_all, sample_days(20, bus_kw=10), method="admm"),
        "the MIQP": partial(solve_all, sample_days(2), method="miqp"),
        "MPC on office": partial(play, "mpc-haste", sample_days(3, "office")),
        "LLF": partial(play, "llf", sample_days(50)),
        "oracle shaping": partial(shape, 50, bus_kw=10),
    }


def work(files):
    """Answer each name with the job's time and sum."""
    known = jobs(files)
    print(json.dumps(list(known)), flush=True)
    for name in sys.stdin:
        began = time.process_time()
        total = known[name.strip()]()
        print(json.dumps((time.process_time() - began, float(total))), flush=True)


def ask(process, name):
    print(name, file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def write_tasks(folder):
    """Version 0.2 reads the frozen days from files alone."""
    for task, count in DAYS.items():
        days = load_scenarios(f"benchmark:{task}")[:count]
        path = Path(folder, f"the task {task}.jsonl")
        path.write_text("".join(json.dumps(day.to_dict()) + "\n" for day in days))
        yield path


def main(files):
    with tempfile.TemporaryDirectory() as folder, release_tree("0.2") as release:
        files = [*write_tasks(folder), *files]
        with start_in(ROOT, __file__, *files) as today, start_in(release, __file__, *files) as then:
            names, _ = (json.loads(process.stdout.readline()) for process in (today, then))
            print("| work | seconds | times version 0.2's | sums differ by |\n| --- | ---: | ---: | ---: |")
            for name in names:
                rounds = [(ask(today, name), ask(then, name)) for _ in range(ROUNDS)]
                (seconds, total), (seconds_then, total_then) = map(min, zip(*rounds, strict=True))
                apart = abs(total / total_then - 1)
                print(f"| {name} | {seconds:.3f} | {seconds / seconds_then:.2f} | {apart:.0e} |", flush=True)


if __name__ == "__main__":
    work(sys.argv[2:]) if sys.argv[1:2] == ["--work"] else main(sys.argv[1:])
