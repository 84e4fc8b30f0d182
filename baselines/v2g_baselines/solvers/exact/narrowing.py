"""Ruling out departures by a table of `pricing`."""

import numpy as np

from v2g_env._support.arrays import Floats, Ints, borrowing_kernel


@borrowing_kernel
def narrow(windows: Ints, offset: float, table: Floats, cutoff: float) -> tuple[float, float]:
    """Cut from each window's ends the departures that lift the bound to `cutoff`.

    Returns the bound over the windows, and the least bound among what was cut. What was cut may hold a plan that is
    better within the gap, so its bound still counts.
    """
    bound = offset
    for n in range(len(windows)):
        least = np.inf
        for tau in range(windows[n, 0], windows[n, 1] + 1):
            least = min(least, table[n, tau])
        bound += least
    if bound >= cutoff:
        return bound, bound

    least_cut = np.inf
    for n in range(len(windows)):
        least = np.inf
        for tau in range(windows[n, 0], windows[n, 1] + 1):
            least = min(least, table[n, tau])
        for side in range(2):
            lifted = bound + (table[n, windows[n, side]] - least)
            while lifted >= cutoff:
                least_cut = min(least_cut, lifted)
                windows[n, side] += 1 - 2 * side
                lifted = bound + (table[n, windows[n, side]] - least)
    return bound, least_cut
