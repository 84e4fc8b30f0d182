"""What one more kWh through each limit would save, from the prices of a site's relaxation."""

import numpy as np

from v2g_baselines.solvers.site.pricing import Prices
from v2g_baselines.solvers.site.problem import SiteProblem, marginal_prices
from v2g_env._support.arrays import Floats
from v2g_env.model.site.table import BUS, node_loads

_FULL = 1 - 1e-6


def site_shadow_prices(
    problem: SiteProblem, prices: Prices, energy: Floats, kwh: float
) -> tuple[Floats, Floats, Floats]:
    """The shadow prices of the bus, the meter and the feeders. They are negative where an export limit binds.

    The interior-point method leaves a trace of a price on every limit, so those with headroom beside `kwh` get zero.
    """
    steps = problem.steps
    loads = node_loads(problem.parents, problem.cars["node"], energy)
    rise = prices.at_nodes - prices.at_nodes[problem.parents]
    is_full = np.sign(rise) * loads >= _FULL * problem.limits[:, None] - 1e-6 * kwh
    of_feeders = np.where(is_full, rise, 0.0)[BUS + 1 :]

    drawn = loads[BUS]
    bus = problem.limits[BUS]
    of_bus, of_meter = np.zeros((2, len(steps)))
    for direction, meter_limit in ((1, steps["meter_high"]), (-1, -steps["meter_low"])):
        slope = marginal_prices(steps, drawn + direction * 1e-6 * kwh, prices.of_peak)
        binds = direction * drawn >= _FULL * np.minimum(bus, meter_limit) - 1e-6 * kwh
        worth = direction * np.maximum(direction * (prices.at_nodes[BUS] - slope), 0.0) * binds
        of_bus += worth * (bus < meter_limit)
        of_meter += worth * (bus >= meter_limit)
    return of_bus, of_meter, of_feeders
