"""The mean regret of each MPC for each haste, on each preset's validation days.

    python scripts/tune_mpc.py [PRESET ...]

The best go into `TUNED` in ``v2g_baselines/policies/hedging.py``. The presets that are known from the start need none.
``mpc-hedged`` has one haste for all days, in ``policies/hedged/controller.py``.
"""

import sys

import numpy as np

from v2g_baselines import make_policy, solve
from v2g_env import evaluate, rollout, sample_days

# The days for each policy. Those that plan for several futures get fewer.
DAYS = {
    "workplace": (600, 300, 300),
    "office": (50, 20, 30),
    "apartments": (60, 20, 60),
    "campus": (16, 5, 14),
    "depot": (5, 2, 3),
}
HASTES = {
    "mpc-haste": (0.0, 0.003, 0.01, 0.03, 0.08, 0.15, 0.3, 1.0),
    "mpc-sampled": (0.0, 0.01, 0.04, 0.1),
    "mpc-hedged": (0.0, 0.01, 0.02, 0.04),
}


def mean_cost(name, preset, haste, days):
    policy = make_policy(name, preset=preset)
    policy.haste_per_hour = haste
    return np.mean([evaluate(day, rollout(policy, day)).total for day in days])


if __name__ == "__main__":
    for preset in sys.argv[1:] or DAYS:
        days = sample_days(max(DAYS[preset]), preset, split="validation")
        optima = [solve(day, time_limit=5, gap=1e-5).cost for day in days]
        for (name, hastes), count in zip(HASTES.items(), DAYS[preset], strict=True):
            regrets = {
                haste: mean_cost(name, preset, haste, days[:count]) - np.mean(optima[:count]) for haste in hastes
            }
            tried = ", ".join(f"{haste:g}: {regret:.2f}" for haste, regret in regrets.items())
            print(f"{preset}, {name}: best {min(regrets, key=regrets.get):g} ({tried})", flush=True)
