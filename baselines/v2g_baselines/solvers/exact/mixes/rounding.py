"""From a mix to one departure a car."""

import numpy as np

from v2g_env._support.arrays import Floats, Ints

IN_USE = 0.003  # the weight from which a stay is part of a mix


def rounded(shares: Floats) -> Ints:
    """`shares` is (N, T + 1): the part of each car that leaves at each step.

    The cars are rounded in turn, the clearest first, and each makes up for the errors before it. So the number of
    cars present in each step stays near the mix's, which is what the bus needs.
    """
    departures: Ints = shares.argmax(axis=1)
    clearness = shares.max(axis=1)
    mixed = np.flatnonzero(clearness < 1 - IN_USE)
    steps = np.arange(shares.shape[1])
    lacking = np.zeros(len(steps))  # cars present after each step, in the mix less in the rounding
    for car in mixed[np.argsort(-clearness[mixed], kind="stable")]:
        choices = np.flatnonzero(shares[car] >= min(IN_USE, clearness[car]))
        lacking_with = lacking + 1 - np.cumsum(shares[car]) - (choices[:, None] > steps)
        choice = (lacking_with**2).sum(axis=1).argmin()
        departures[car] = choices[choice]
        lacking = lacking_with[choice]
    return departures
