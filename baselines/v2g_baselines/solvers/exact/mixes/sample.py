"""Bus prices from a sample of the cars. With very many cars they are nearly right, at a fraction of the work."""

import dataclasses
from collections.abc import Callable

import numpy as np

from v2g_baselines.solvers.exact.best import Best
from v2g_baselines.solvers.exact.mixes.counts import Kinds
from v2g_baselines.solvers.exact.mixes.relaxation import Mix, Relaxation
from v2g_baselines.solvers.exact.mixes.stays import Stays
from v2g_baselines.solvers.exact.pricing import price_cars
from v2g_env._support.arrays import Floats, Ints

SAMPLED_FROM = 600  # kinds
_ONE_IN = 8


def first_mix(whole: Relaxation, try_departures: Callable[[Ints], None]) -> Mix:
    """The incumbent as a mix. With very many cars it gets a sample's prices, whose best departures are tried first."""
    mix = whole.best_plan_as_mix()
    if len(whole.kinds.cars) < SAMPLED_FROM:
        return mix
    mu = _sampled_prices(whole, mix)
    try_departures(price_cars(whole.problem, mu, whole.kinds.windows).table.argmin(axis=1)[whole.kinds.kind_of])
    whole.limit.report(whole.best.cost)
    return whole.best_plan_as_mix()._replace(mu=mu)


def _sampled_prices(whole: Relaxation, mix: Mix) -> Floats:
    """The best prices for every few kinds, on their share of the bus. `mix` is the best plan, and is started from."""
    # The kinds are sorted, so the sample is spread evenly over arrivals and dues.
    cars, windows, copies, _ = (values[::_ONE_IN].copy() for values in whole.kinds)
    sample = Kinds(cars, windows, copies, kind_of=np.arange(len(cars)).repeat(copies))
    share = copies.sum() / whole.kinds.copies.sum()
    kept = mix.stays.kind % _ONE_IN == 0
    stays = Stays(mix.stays.kind[kept] // _ONE_IN, mix.stays.departure[kept], copies)
    start = Mix(stays, mix.weight[kept], mix.value[kept], mix.mu, np.zeros(0))

    # No plan of the sample is known. A cost that it is unlikely to reach sets the tolerances, and cuts nothing off.
    best = whole.best
    rough = Best(best.plan.flow, best.gap, best.small_cost)
    rough.take(best.plan._replace(cost=share * (best.plan.cost + abs(best.plan.cost))))
    smaller = dataclasses.replace(whole.problem, bus=share * whole.problem.bus)
    relaxation = Relaxation(smaller, sample, whole.scales, rough, whole.limit)
    solved, _ = relaxation.solve(sample.windows, (), start, relaxation.price(start, sample.windows, ()))
    return solved.mu
