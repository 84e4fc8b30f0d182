"""Energies that are a meter's rising readings, and not each interval's own."""

import re

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env.io.tables.layouts import squash

_LEAST_READINGS = 24  # Fewer values may rise by chance, as on a morning.
_RISES_A_FALL = 5  # at least, in a counter that starts anew each day
_NAMES = re.compile(r"reading|register|counter|cumul|kumul|lifetime|today|zahlerstand|gesamtertrag|index")


def are_readings(values: Floats, name: str) -> bool:
    """Whether they never fall, or hardly and their column's name says so. If they only hardly fall, it is unclear."""
    changes = np.diff(values)
    rises = int(np.count_nonzero(changes > 0))
    falls = int(np.count_nonzero(changes < 0))
    if _NAMES.search(squash(name)) and rises >= 2 and rises > 2 * falls:
        return True
    if len(values) < _LEAST_READINGS or rises < max(_LEAST_READINGS / 4, _RISES_A_FALL * falls):
        return False
    if falls:
        raise ValueError(
            f"the energies rise {rises:,} times and fall only {falls:,}, as a meter's readings do that start anew; "
            "choose energies='readings' or energies='intervals'"
        )
    return True


def rises_of(readings: Floats) -> Floats:
    """The energy from each reading to the next. It is NaN where the meter was swapped or dropped out."""
    rises = np.diff(readings)
    falls = np.flatnonzero(rises < 0)
    rising = np.flatnonzero(rises > 0)
    is_unknown = np.zeros(len(rises), np.bool_)
    for fall, after in zip(falls, rising.searchsorted(falls), strict=True):
        if after < len(rising) and readings[rising[after] + 1] >= readings[fall]:  # It jumps back to where it was.
            is_unknown[fall : rising[after] + 1] = True
    rises[is_unknown] = np.nan
    most = np.nanmax(rises, initial=0.0)
    # A counter that starts anew shows what has come since.
    return np.where(rises < 0, np.where(readings[1:] <= most, readings[1:], np.nan), rises)
