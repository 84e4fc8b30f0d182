"""Train the learners of docs/learning.md at 10 kW, and print that page's table.

    python scripts/learning_table.py FOLDER JOBS [LEARNER ...]

Finished runs in FOLDER are kept, so the script can be stopped and run again. By default it takes every learner.
"""

import sys
import time
from pathlib import Path

import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.env_util import make_vec_env

from v2g_baselines import Sweep
from v2g_baselines.sweeps.sweep import Failure
from v2g_env import WrappedPolicy, sample_days
from v2g_training import compare, train

STOCK_STEPS = {"PPO": 300_000, "SAC": 100_000}  # Stable-Baselines3 with every default
SEEDS = {"PPO": 3, "SAC": 3, "ppo": 3, "ppo-oracle": 1, "sac": 1, "td3": 1, "cars-vcg": 3, "cars-own": 3}
FIXED = {
    "naive": "naive",
    "all zeros": WrappedPolicy(lambda _: np.zeros(10), env_id="V2GDispatch-v0"),
    "llf": "llf",
    "admm": "admm",
    "mpc": "mpc",
    "pretrained": "pretrained",
}


def train_one(run):
    """Returns the policy's name, its steps and the seconds that they took."""
    out, learner, seed = run
    if learner not in STOCK_STEPS:
        last = train(out, learner, seed=seed, bus_kw=10, resume=True)[-1]
        return out, last["step"], last["seconds"]
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # Adam's state for idle weights decays into slow numbers.
    began = time.perf_counter()
    envs = make_vec_env("v2g_env:V2GDispatch-v0", 4, env_kwargs={"bus_kw": 10})
    model = getattr(stable_baselines3, learner)("MlpPolicy", envs, seed=1000 * seed)
    model.learn(STOCK_STEPS[learner]).save(out)
    return f"sb3:{out}.zip", STOCK_STEPS[learner], time.perf_counter() - began


def excesses(policies, days, sweep):
    return [row["excess_percent"] for row in compare(policies, days, time_limit=2, sweep=sweep).summary[:-1]]


def cell(values):
    digits = 1 if np.mean(values) < 20 else 0
    spread = f" ± {np.std(values, ddof=1):,.{digits}f}" if len(values) > 1 else ""
    return f"{np.mean(values):,.{digits}f}%{spread}"


def main(folder, jobs, *learners):
    sweep = Sweep(int(jobs), journal=Path(folder, "journal.jsonl"))
    rows = {} if learners else {label: ({label: policy}, "", "") for label, policy in FIXED.items()}
    for learner in learners or SEEDS:
        prefix = "stock-" if learner in STOCK_STEPS else ""
        runs = [(str(Path(folder, f"{prefix}{learner}-{seed}")), learner, seed) for seed in range(SEEDS[learner])]
        results = sweep.map("training", train_one, runs)
        for result in results:
            if isinstance(result, Failure):
                sys.exit(result.message)
        names, steps, seconds = zip(*results, strict=True)
        rows[prefix + learner] = (list(names), f"{steps[0]:,}", f"{np.mean(seconds) / 60:.1f}")
    settings = [sample_days(200, bus_kw=10), sample_days(200, bus_kw=15)]
    large = sample_days(30, n_evs=20, bus_kw=40)
    print("| policy | steps | minutes | 10 kW | 15 kW | 20 cars, 40 kW |\n| --- |" + " ---: |" * 5)
    for label, (policies, steps, minutes) in rows.items():
        cells = [cell(excesses(policies, days, sweep)) for days in settings]
        takes_any_size = label in ("naive", "llf", "pretrained", "ppo", "ppo-oracle", "cars-vcg", "cars-own")
        cells.append(cell(excesses(policies, large, sweep)) if takes_any_size else "")
        print(f"| {label} | {steps} | {minutes} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
