"""Train every learner of docs/learning.md at an equal budget, and print that page's table.

    python scripts/learning_table.py FOLDER [JOBS]

Finished runs in FOLDER are kept, so the script can be stopped and run again.
"""

import sys
from pathlib import Path

import numpy as np

from v2g_baselines import Sweep
from v2g_baselines.sweep import Failure
from v2g_env import sample_days
from v2g_training import compare, train

STEPS = 150_000
# label: recipe, shaping, seeds
LEARNERS = {
    "PPO": ("ppo", "none", 3),
    "PPO, cheap potential": ("ppo", "cheap", 3),
    "PPO, oracle potential": ("ppo", "oracle", 3),
    "PPO, VCG rewards": ("ppo", "vcg", 3),
    "PPO, ADMM potential": ("ppo", "admm", 3),
    "SAC": ("sac", None, 1),
    "TD3": ("td3", None, 1),
    "PPO, attention network, oracle potential": ("ppo-attention", "oracle", 1),
    "Cloning": ("cloning", None, 1),
    "DAgger (the default)": ("dagger", None, 1),
    "DAgger, then PPO": ("dagger-ppo", None, 1),
}


def train_one(run):
    out, recipe, shaping, seed = run
    train(out, recipe, steps=STEPS, shaping=shaping, seed=seed, bus_kw=10, checkpoint_every=STEPS // 3, resume=True)


def main(folder, jobs=1):
    sweep, rows = Sweep(int(jobs)), {name: [name] for name in ("naive", "edf", "llf", "admm")}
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
    print("| policy | 10 kW | 15 kW |\n| --- | ---: | ---: |")
    for label, group in rows.items():
        print(f"| {label} | {' | '.join(cell([found[name] for name in group]) for found in excess)} |")


def cell(values):
    digits = 2 if np.mean(values) < 10 else 0
    spread = f" ± {np.std(values, ddof=1):,.{digits}f}" if len(values) > 1 else ""
    return f"{np.mean(values):,.{digits}f}%{spread}"


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
