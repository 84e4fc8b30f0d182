"""How often the 95% interval of `compare` holds the truth, beside Student's, on the real regrets of LLF.

The truth is the excess over 10,000 validation days. Each of 1,000 samples draws 100 of those days.
"""

import numpy as np
from scipy import stats

from v2g_baselines import Sweep
from v2g_baselines.sweeps.estimates import percent_estimate
from v2g_env import sample_days
from v2g_training import compare

SETTINGS = {"paper, 15 kW": {}, "paper, 10 kW": {"bus_kw": 10}, "workplace": {"preset": "workplace"}}


def coverage(regrets, optima, days=100, samples=1000):
    truth = 100 * regrets.sum() / optima.sum()
    ours = students = 0
    for drawn in np.random.default_rng(0).integers(len(regrets), size=(samples, days)):
        estimate = percent_estimate(regrets[drawn], optima[drawn])
        ours += estimate.low <= truth <= estimate.high
        residuals = (100 * regrets[drawn] - estimate.value * optima[drawn]) / optima[drawn].mean()
        students += abs(estimate.value - truth) <= stats.t.ppf(0.975, days - 1) * stats.sem(residuals)
    return ours / samples, students / samples


def main():
    for name, options in SETTINGS.items():
        result = compare(["llf"], sample_days(10_000, split="validation", **options), sweep=Sweep(jobs=2))
        rows = [row for row in result.rows if row["policy"] == "llf"]
        regrets, optima = (np.array([row[key] for row in rows]) for key in ("regret", "optimum"))
        ours, students = coverage(regrets, optima)
        print(f"{name}: covered {ours:.1%} of the time, and by Student's interval {students:.1%}", flush=True)


if __name__ == "__main__":
    main()
