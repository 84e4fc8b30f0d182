"""`hedged_step`: what the cars that are present do now, with the choice of which due cars to hold."""

import numpy as np

from v2g_baselines.solvers.cars import holding_cost
from v2g_baselines.solvers.scales import scales_for
from v2g_baselines.solvers.site.stochastic.cells import Fan
from v2g_baselines.solvers.site.stochastic.program import FirstStep, best_first_step
from v2g_env._support.arrays import Bools, Floats

_MOST_TRIALS = 4  # of changing holds. More cars than that are tried in groups.


def hedged_step(fan: Fan) -> tuple[Floats, Bools]:
    """The energy of each car that is present, and whether it stays.

    It begins by holding every due car that could gain by it, and tries letting each go. It then tries holding those
    whose charge is worth more to the others than their delay costs.
    """
    first = fan.futures[0]
    scales = scales_for(first.cars, first.steps["price"].copy(), first.demand_charge)
    fan = fan._replace(futures=[future.in_units(scales.kwh, scales.price) for future in fan.futures])
    cars = fan.futures[0].cars[: len(fan.leaving_chances)]
    is_due = cars["due"] <= 0
    own_gain = cars["shortfall"] * np.maximum(cars["need"], 0.0) ** 2 - holding_cost(cars, 0)
    best = best_first_step(fan, stays=~is_due | (own_gain >= 0))
    best = _with_changed_holds(fan, best, np.where(is_due & best.stays & (cars["delay"] > 0), own_gain, np.inf))

    can_lend = np.minimum(cars["discharge"], -cars["floor"] / cars["drain"])
    lending_gain = can_lend * (best.node_prices[cars["node"]] - cars["wear"]) - holding_cost(cars, 0)
    best = _with_changed_holds(fan, best, np.where(~best.stays & (lending_gain > 0), -lending_gain, np.inf))
    return best.energy * scales.kwh, best.stays


def _with_changed_holds(fan: Fan, best: FirstStep, ranks: Floats) -> FirstStep:
    """Change the hold of each car with a finite rank, from the lowest, and keep each change that lowers the cost."""
    tried = ranks.argsort(kind="stable")[: np.count_nonzero(np.isfinite(ranks))]
    for group in filter(len, np.array_split(tried, _MOST_TRIALS)):
        stays = best.stays.copy()
        stays[group] ^= True
        best = min(best, best_first_step(fan, stays), key=lambda step: step.cost)
    return best
