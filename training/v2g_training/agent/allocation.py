"""The layer that turns the network's bids into feasible energies.

A car's energy is a staircase of its bid, with flat landings at the amounts where optimal schedules sit: the
limits, zero, and exactly the wish. All bids shift together until the bus fits. So the network need only be
roughly right to be exact where it matters.
"""

import numpy as np

from v2g_env._support.arrays import Floats, inline, kernel

_STAIRS = (-3.0, -1.5, 0.0, 1.5)  # the bid at which each of a car's four ranges begins; each is 1 wide
_DISCHARGING_STAIRS = 2  # the first two
_PAST_THE_STAIRS = 4.0  # A bid this far from zero is below the first stair or above the last.
_BISECTIONS = 32


@kernel
def allocate(bids: Floats, ranges: Floats, bus: Floats) -> Floats:
    """(B, N) energies for the bids, within each car's ranges and each station's bus."""
    energy = np.empty_like(bids)
    for b in range(len(bids)):
        load = _climb(bids, ranges, b, 0.0, energy)
        if abs(load) > bus[b]:
            # Bisect for the least shift that fits: bids go down if the station draws too much, and else up.
            side = np.sign(load)
            too_little = 0.0
            enough = _PAST_THE_STAIRS
            for bid in bids[b]:
                enough = max(enough, abs(bid) + _PAST_THE_STAIRS)
            for _ in range(_BISECTIONS):
                middle = (too_little + enough) / 2
                if side * _climb(bids, ranges, b, side * middle, energy) > bus[b]:
                    too_little = middle
                else:
                    enough = middle
            _climb(bids, ranges, b, side * enough, energy)
    return energy


@inline
def _climb(bids: Floats, ranges: Floats, b: int, shift: float, energy: Floats) -> float:
    """Write station b's energies for its bids less `shift`, and return their sum."""
    load = 0.0
    for n in range(bids.shape[1]):
        kwh = 0.0
        for k in range(len(_STAIRS)):
            share = min(max(bids[b, n] - shift - _STAIRS[k], 0.0), 1.0)
            if k < _DISCHARGING_STAIRS:
                share -= 1  # Such a range is used in full at the foot of its stair, and not at all at the top.
            kwh += ranges[b, n, k] * share
        energy[b, n] = kwh
        load += kwh
    return load
