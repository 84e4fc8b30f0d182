"""Policies on days that unfold: cost against hindsight, and the time that a decision takes.

    python benchmarks/unfolding.py [FILE ...]

It plays 300 test days of the workplace preset, without and with forecast errors, and each scenario file.
"""

import sys
import time

import numpy as np

from v2g_baselines import make_policy
from v2g_env import load_scenarios, sample_days
from v2g_training import compare, load_policy


class Timed:
    def __init__(self, policy):
        self.policy = policy
        self.seconds = []

    def __call__(self, observation):
        start = time.perf_counter()
        action = self.policy(observation)
        self.seconds.append(time.perf_counter() - start)
        return action


def main(files):
    sets = {f"preset, forecast error {e}": sample_days(300, "workplace", forecast_error=e) for e in (0, 0.2)}
    print(
        "| days | policy | cost | above hindsight (95% interval) | ms a decision |\n| --- | --- | ---: | ---: | ---: |"
    )
    for name, days in (sets | {file: load_scenarios(file) for file in files}).items():
        policies = {name: make_policy(name) for name in ("llf", "mpc", "mpc-haste")}
        policies["pretrained-workplace"] = load_policy("pretrained-workplace")
        timed = {label: Timed(policy) for label, policy in policies.items()}
        for row in compare(timed, days).summary[:-1]:
            excess = f"{row['excess_percent']:.1f}% ({row['excess_low']:.1f} to {row['excess_high']:.1f})"
            milliseconds = 1000 * np.mean(timed[row["policy"]].seconds[1:])
            print(f"| {name} | {row['policy']} | {row['cost']:.2f} | {excess} | {milliseconds:.2f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
