"""Narrowing and splitting windows of departures."""

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, kernel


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
    cut = np.inf
    for n in range(len(windows)):
        for side, inward in ((0, 1), (1, -1)):
            while bound + (table[n, windows[n, side]] - least[n]) >= cutoff:
                cut = min(cut, bound + (table[n, windows[n, side]] - least[n]))
                windows[n, side] += inward
    return bound, cut


@kernel
def most_underpaid(cars: Array, windows: Ints, energy: Floats, departures: Ints) -> tuple[int, int]:
    """The car whose delay the flow relaxation underpays most, and the last step of its window's first half.

    The car is -1 if every delay is paid in full.
    """
    chosen, split, largest = -1, 0, 0.0
    for n in range(len(cars)):
        car, low = cars[n], windows[n, 0]
        paid = 0.0
        for t in range(low, departures[n]):
            x = energy[n, t]
            share = x / car.charge if x > 0 else -x / car.discharge if x < 0 else 0.0
            paid += share * (2 * (t - car.due) + 1)
        owed = (departures[n] - car.due) ** 2 - (low - car.due) ** 2
        if owed - paid > 1e-11 * owed and car.delay * (owed - paid) > largest:
            chosen, largest = n, car.delay * (owed - paid)
            split = min(car.due + int(np.sqrt(paid + (low - car.due) ** 2)), departures[n] - 1)
    return chosen, split
