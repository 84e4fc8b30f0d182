"""The meter, the feeders and the peak of each future, by block of steps."""

import numpy as np

from v2g_baselines.solvers.site.stochastic.builder import Builder
from v2g_baselines.solvers.site.stochastic.cells import Fan
from v2g_env._support.arrays import Floats, Ints
from v2g_env.model.site.table import BUS

# The order of elimination, after the cars' rows: the peak's, and then the nodes' from the leaves to the meter. Every
# car meets the meter, so its rows fill the factor.
_PEAK_RANK = 2**40
_METER_RANK = 2**41


def add_grid(program: Builder, fan: Fan, powers: Floats) -> Ints:
    """Returns the row that a car draws from, as (futures, nodes, blocks).

    `powers` has that shape too: the most energy that the cars on each node can move.
    """
    site = fan.futures[0]
    below = powers.copy()
    for node in range(len(site.parents) - 1, BUS, -1):
        below[:, site.parents[node]] += below[:, node]

    node_rows = np.empty(powers.shape, np.int64)
    node_rows[:, BUS] = program.rows(below[:, BUS] > 0, 0.0, _METER_RANK)
    for node in range(BUS + 1, len(site.parents)):
        limit = site.limits[node] * np.diff(fan.edges)
        may_bind = limit < below[:, node]
        own = program.rows(may_bind, 0.0, _METER_RANK - node)
        above = node_rows[:, site.parents[node]]
        flow = program.variables(-limit * may_bind, limit * may_bind)
        program.enter(flow, above)
        program.enter(flow, own, -1.0)
        node_rows[:, node] = np.where(may_bind, own, above)
    _add_bill(program, fan, node_rows[:, BUS], reach=2 * below[:, BUS])
    return node_rows


def _add_bill(program: Builder, fan: Fan, meter_rows: Ints, reach: Floats) -> None:
    """Add the linear pieces of `piece_of`, each counted from where the cars draw nothing.

    Every amount needs finite limits, and `reach` lies beyond what the cars can move.
    """
    steps = np.stack([future.steps for future in fan.futures])
    bus = fan.futures[0].limits[BUS]
    lengths = np.diff(fan.edges)

    def by_block(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, fan.edges[:-1], axis=1))

    low = np.maximum(by_block(np.maximum(steps["meter_low"], -bus)), -reach)
    high = np.minimum(by_block(np.minimum(steps["meter_high"], bus)), reach)
    sold_from, sold_until, bought_from = (by_block(steps[name]) for name in ("sold_from", "sold_until", "bought_from"))
    corners = np.clip([low, sold_from, sold_until, bought_from, high], low, high)
    free = np.zeros_like(low)
    mean_prices = np.array([free, by_block(steps["sell"]), free, by_block(steps["price"])]) / lengths
    idle = np.clip(0.0, corners[:-1], corners[1:])
    pieces = program.variables(corners[:-1] - idle, corners[1:] - idle, fan.weights[:, None] * mean_prices)
    program.enter(pieces, meter_rows, -1.0)
    if fan.futures[0].demand_charge > 0:
        _add_peak(program, fan, bought=pieces[-1], idle_import=-bought_from / lengths, most_drawn=high / lengths)


def _add_peak(program: Builder, fan: Fan, bought: Ints, idle_import: Floats, most_drawn: Floats) -> None:
    """Charge each future for the rise of its peak. Amounts are those of a block's mean step.

    A variable may be in few rows, so the rise has a copy in each block.
    """
    site = fan.futures[0]
    most_rise = 2 * (idle_import + most_drawn - site.peak).max()
    if most_rise <= 0:
        return
    everywhere = np.ones(bought.shape, bool)
    peak = program.rows(everywhere, site.peak - np.maximum(idle_import, 0.0), _PEAK_RANK)
    cost = np.zeros(bought.shape)
    cost[:, 0] = site.demand_charge * fan.weights
    rise = program.variables(0.0, most_rise, cost)
    spare = program.variables(0.0, 2 * (site.peak + most_rise) * everywhere)
    program.enter(bought, peak, 1 / np.diff(fan.edges))
    program.enter(spare, peak)
    program.enter(rise, peak, -1.0)
    same = program.rows(everywhere[:, 1:], 0.0, _PEAK_RANK)
    program.enter(rise[:, :-1], same)
    program.enter(rise[:, 1:], same, -1.0)
