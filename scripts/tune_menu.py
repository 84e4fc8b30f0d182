"""Tune the menu's default surcharge on training days, one number after another: python scripts/tune_menu.py

The best goes into `DEFAULT` in ``v2g_baselines/incentives/menu/surcharges.py``. The aim is the least product of the
excess over hindsight on three kinds of day, since a sum would heed the congested ones alone. At the workplace a few
crowded days decide, so all of those are played.
"""

import numpy as np

from v2g_baselines import make_mechanism, solve
from v2g_baselines.incentives.menu.surcharges import simple_surcharge
from v2g_env import evaluate, sample_days

START = {"rise": 0.3, "level": 150.0, "steepness": 0.2, "decay": 0.7}
TRIALS = {"level": (60.0, 400.0), "decay": (0.35, 1.2), "steepness": (-0.4, 0.8), "rise": (0.15, 0.6)}


def weighted_days(count, dearest, others, preset, **options):
    """The dearest of some days and a few of the others, each with the number of days that it stands for."""
    days = sample_days(count, preset, split="train", **options)
    solutions = [solve(day) for day in days]
    order = np.argsort([-solution.cost for solution in solutions])
    chosen = [*order[:dearest], *np.sort(order[dearest:])[:others]]
    weights = np.append(np.ones(dearest), np.full(others, (count - dearest) / others))
    return [days[k] for k in chosen], weights, weights @ [solutions[k].cost for k in chosen]


def excesses(sets, values):
    mechanism = make_mechanism("menu", surcharge=simple_surcharge(**values))
    costs = [weights @ [evaluate(day, mechanism.allocate(day)).total for day in days] for days, weights, _ in sets]
    found = 100 * (np.array(costs) / [optimum for *_, optimum in sets] - 1)
    print(values, found.round(1), flush=True)
    return found


if __name__ == "__main__":
    sets = [
        weighted_days(60, 0, 60, "paper", bus_kw=10),
        weighted_days(60, 0, 60, "paper"),
        weighted_days(500, 25, 15, "workplace"),
    ]
    best = START
    least = excesses(sets, best).prod()
    for name, values in TRIALS.items():
        for trial in [best | {name: value} for value in values]:
            if (total := excesses(sets, trial).prod()) < least:
                best = trial
                least = total
    print("best:", best)
