"""Departures to try first."""

import numpy as np

from v2g_baselines.solvers.cars import holding_cost, linked_kernel
from v2g_baselines.solvers.exact.pricing import with_free_bus
from v2g_baselines.solvers.problem import Problem
from v2g_env._support.arrays import Array, Ints


def departures_in_turn(problem: Problem) -> Ints:
    """The cars get the bus in the order in which they would leave alone, and each waits for it while that pays.

    Of those that would leave together, the one that needs least goes first, since it keeps the others waiting least.
    """
    departures: Ints = with_free_bus(problem).table.argmin(axis=1)
    order = np.lexsort((problem.cars["need"], departures))
    _wait_for_the_bus(problem.cars, problem.bus, problem.windows, order, departures)
    return departures


@linked_kernel
def _wait_for_the_bus(cars: Array, bus: float, windows: Ints, order: Ints, departures: Ints) -> None:
    served = 0.0
    for n in order:
        car = cars[n]
        wanted = min(max(car.need, 0.0), car.charge * (departures[n] - car.first))
        headroom = bus * departures[n] - served
        while headroom < wanted and departures[n] < windows[n, 1]:
            saving = car.shortfall * ((wanted - headroom) ** 2 - max(wanted - headroom - bus, 0.0) ** 2)
            if saving <= holding_cost(car, departures[n]):
                break
            departures[n] += 1
            headroom += bus
        served += min(max(headroom, 0.0), wanted)
