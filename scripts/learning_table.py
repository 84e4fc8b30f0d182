"""Train every learner of docs/learning.md at an equal budget, and print that page's table.

    python scripts/learning_table.py FOLDER JOBS [SCENARIO_FILE ...]

Finished runs in FOLDER are kept, so the script can be stopped and run again. Each scenario file adds a row for the
shipped agent.
"""

import sys
from pathlib import Path

import numpy as np

from v2g_baselines import Sweep
from v2g_baselines.sweeps.sweep import Failure
from v2g_env import load_scenarios, sample_days
from v2g_training import compare, train

STEPS = 150_000
# label: recipe, shaping, seeds
LEARNERS = {
    "PPO, flat network": ("ppo-flat", "none", 3),
    "PPO, flat, cheap potential": ("ppo-flat", "cheap", 3),
    "PPO, flat, oracle potential": ("ppo-flat", "oracle", 3),
    "PPO, flat, VCG rewards": ("ppo-flat", "vcg", 3),
    "SAC, flat network": ("sac", None, 1),
    "TD3, flat network": ("td3", None, 1),
    "PPO, attention network": ("ppo", "none", 3),
    "PPO, attention, cheap potential": ("ppo", "cheap", 3),
    "PPO, attention, oracle potential": ("ppo", "oracle", 3),
    "PPO, attention, VCG rewards": ("ppo", "vcg", 3),
    "Cloning": ("cloning", None, 1),
    "DAgger (the default)": ("dagger", None, 1),
    "DAgger, then PPO": ("dagger-ppo", None, 1),
}


def train_one(run):
    out, recipe, shaping, seed = run
    train(out, recipe, steps=STEPS, shaping=shaping, seed=seed, bus_kw=10, checkpoint_every=STEPS // 3, resume=True)


def main(folder, jobs, *files):
    sweep = Sweep(int(jobs))
    rows = {name: [name] for name in ("naive", "edf", "llf", "admm")}
    runs = {
        label: [
            (str(Path(folder, f"{recipe}-{shaping or 'none'}-{seed}")), recipe, shaping, seed) for seed in range(seeds)
        ]
        for label, (recipe, shaping, seeds) in LEARNERS.items()
    }
    for result in sweep.map("training", train_one, [run for group in runs.values() for run in group]):
        if isinstance(result, Failure):
            sys.exit(result.message)
    rows |= {label: [run[0] for run in group] for label, group in runs.items()} | {"pretrained": ["pretrained"]}
    names = [name for group in rows.values() for name in group]
    excess = [
        {
            row["policy"]: row["excess_percent"]
            for row in compare(names, sample_days(200, bus_kw=bus), sweep=sweep).summary
        }
        for bus in (10, 15)
    ]
    print("| policy | 2 kW a car | 3 kW a car |\n| --- | ---: | ---: |")
    for label, group in rows.items():
        print(f"| {label} | {' | '.join(cell([found[name] for name in group]) for found in excess)} |")

    def shipped(days):
        return cell([compare(["pretrained"], days, time_limit=2, sweep=sweep).summary[0]["excess_percent"]])

    for cars, count in ((10, 100), (20, 50), (50, 20)):
        cells = [shipped(sample_days(count, n_evs=cars, bus_kw=kw * cars)) for kw in (2, 3)]
        print(f"| pretrained, {cars} cars ({count} days) | {' | '.join(cells)} |")
    for file in files:
        print(f"| pretrained, {Path(file).stem} | {shipped(load_scenarios(file))} | |")


def cell(values):
    digits = 2 if np.mean(values) < 10 else 0
    spread = f" ± {np.std(values, ddof=1):,.{digits}f}" if len(values) > 1 else ""
    return f"{np.mean(values):,.{digits}f}%{spread}"


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
