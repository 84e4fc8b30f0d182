"""Bus prices from a sample of the cars. With very many cars they are nearly right, at a fraction of the work."""

import numpy as np

from v2g_baselines.solvers.exact.best import Best
from v2g_baselines.solvers.exact.mixes.relaxation import Mix, Relaxation
from v2g_baselines.solvers.exact.mixes.stays import Stays
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.problem import Problem
from v2g_baselines.solvers.scales import Scales
from v2g_env._support.arrays import Floats

SAMPLED_FROM = 600  # kinds
_ONE_IN = 8


def sampled_prices(whole: Relaxation, mix: Mix, best: Best, scales: Scales, limit: Limit) -> Floats:
    """The best prices for every few kinds, on their share of the bus. `mix` is the best plan, and is started from."""
    kinds = whole.kinds
    copies = whole.copies[::_ONE_IN]  # The kinds are sorted, so the sample is spread evenly over arrivals and dues.
    share = copies.sum() / whole.copies.sum()
    sample = Problem(kinds.cars[::_ONE_IN].copy(), kinds.price, share * kinds.bus, kinds.windows[::_ONE_IN].copy())
    kept = mix.stays.kind % _ONE_IN == 0
    stays = Stays(mix.stays.kind[kept] // _ONE_IN, mix.stays.departure[kept], copies)
    start = Mix(stays, mix.weight[kept], mix.value[kept], mix.mu, np.zeros(0))

    # No plan of the sample is known. A cost that it is unlikely to reach sets the tolerances, and cuts nothing off.
    rough = Best(best.plan.flow, best.gap, best.small_cost)
    rough.take(best.plan._replace(cost=share * (best.plan.cost + abs(best.plan.cost))))
    relaxation = Relaxation(sample, copies, scales, rough, limit)
    solved, _ = relaxation.solve(sample.windows, (), start, relaxation.price(start, sample.windows, ()), lambda _: None)
    return solved.mu
