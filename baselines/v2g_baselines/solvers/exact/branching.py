"""Narrowing and splitting windows of departures."""

from typing import Any

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, inline, kernel


@kernel
def narrow(windows: Ints, bound: float, table: Floats, cutoff: float) -> tuple[float, float]:
    """Cut from each window the departures that lift the bound to `cutoff`. The table is of `price_cars`.

    Returns the table's bound over the windows as they were, and the least bound among what was cut.
    """
    least = np.empty(len(windows))
    for n in range(len(windows)):
        least[n] = table[n, windows[n, 0] : windows[n, 1] + 1].min()
    bound += least.sum()
    if bound >= cutoff:
        return bound, bound
    least_cut = np.inf
    for n in range(len(windows)):
        for side, inward in ((0, 1), (1, -1)):
            lifted = bound + (table[n, windows[n, side]] - least[n])
            while lifted >= cutoff:
                least_cut = min(least_cut, lifted)
                windows[n, side] += inward
                lifted = bound + (table[n, windows[n, side]] - least[n])
    return bound, least_cut


@kernel
def most_underpaid(cars: Array, windows: Ints, energy: Floats, departures: Ints) -> tuple[int, int]:
    """The car whose delay the flow relaxation underpays most, and the last step of its window's first half.

    The car is -1 if every delay is paid in full.
    """
    chosen = -1
    split = 0
    largest = 0.0
    for n in range(len(cars)):
        car = cars[n]
        earliest = windows[n, 0]
        # Delays are counted in squared steps. That of the earliest departure is no part of the relaxation.
        unavoidable = (earliest - car.due) ** 2
        owed = (departures[n] - car.due) ** 2 - unavoidable
        paid = 0.0
        for t in range(earliest, departures[n]):
            paid += _share_of_power(car, energy[n, t]) * (2 * (t - car.due) + 1)
        unpaid = owed - paid
        if unpaid > 1e-11 * owed and car.delay * unpaid > largest:
            chosen = n
            largest = car.delay * unpaid
            # Splitting at the departure that was paid for rules this flow out of both halves.
            paid_until = car.due + int(np.sqrt(paid + unavoidable))
            split = min(paid_until, departures[n] - 1)
    return chosen, split


@inline
def _share_of_power(car: Any, energy: float) -> float:
    share = 0.0
    if energy > 0:
        share = energy / car.charge
    elif energy < 0:
        share = -energy / car.discharge
    return share
