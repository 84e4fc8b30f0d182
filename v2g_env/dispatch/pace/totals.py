"""From the site's two entries of an action to what the cars take and give in all.

`power`, once `eased`, runs along these knots, and is linear between them:

    -1     give all that may pay
    -0.5   charge what cannot wait, or half the thrifty power if that is more
     0     the pace, or the spare sun if that is more; cover the site's load from above the wishes
     0.5   charge all that is wanted, store the spare sun past the wishes, and give nothing
     1     store from the grid too, where that may pay

Under a demand charge, no knot above what cannot wait passes a planned peak. One step can spoil a peak for the whole
day, so `peak` moves the plan only a little, and raises it past the peak so far only step by step.
"""

from typing import Any

from v2g_env._support.arrays import borrowing, formula
from v2g_env.dispatch.pace.records import Totals
from v2g_env.model.records import Day

_LEAST = -0.5
_WANTED = 0.5
_THRIFTY_FLOOR = 0.5  # A learner that puts off all it can would meet the rare crowded day too late.
_EASING = 8.0
# The planned peak is a little above the flat power. While cars keep coming it is up to several times that, within
# a share of the bus. Each pair is the value at a `peak` of 0, and what a `peak` of 1 adds.
_ABOVE_FLAT = (1.1, 0.055)
_BUS_SHARE = (0.3, 0.06)
_FOR_NEWCOMERS = 3.0
_RISE_AN_HOUR = 0.2  # of the bus, at a `peak` of 1


@formula
def eased(entry: Any) -> Any:
    """What an entry from -1 to 1 stands for. It is gentle near zero, where an untrained learner's errors lie."""
    return entry / (_EASING - (_EASING - 1) * abs(entry))


def uneased(value: Any) -> Any:
    """The inverse of `eased`."""
    return _EASING * value / (1 + (_EASING - 1) * abs(value))


@borrowing
def chosen_totals(totals: Totals, day: Day, power: float, peak: float) -> tuple[float, float, float]:
    """What the cars are to take towards their wishes, to take past them, and to give."""
    position = eased(power)
    under_peak = max(_under_planned_peak(totals, day, peak), totals.must)
    pace = min(totals.pace, under_peak)
    wanted = min(totals.wanted, under_peak)
    least = max(totals.must, _THRIFTY_FLOOR * min(totals.thrifty, under_peak))
    to_wanted = ramp(position, 0.0, _WANTED)
    charging = pace + ramp(position, 0.0, _LEAST) * (least - pace) + to_wanted * (wanted - pace)

    storing = to_wanted * totals.stored_sun + ramp(position, _WANTED, 1.0) * (totals.storable - totals.stored_sun)
    storing = min(storing, max(under_peak - charging, 0.0))

    load = max(totals.net_load + charging, 0.0)
    covering = min(totals.spare, load)
    most_giving = max(totals.exportable, min(totals.sellable, load))
    giving = (1 - to_wanted) * covering + ramp(position, _LEAST, -1.0) * (most_giving - covering)
    return charging, storing, giving


@borrowing
def _under_planned_peak(totals: Totals, day: Day, peak: float) -> float:
    bus = day.bus_kw * day.step_hours
    for_those_present = totals.flat * (_ABOVE_FLAT[0] + _ABOVE_FLAT[1] * peak)
    for_newcomers = totals.flat * (1 + _FOR_NEWCOMERS * totals.newcomers)
    planned = max(for_those_present, min(for_newcomers, bus * (_BUS_SHARE[0] + _BUS_SHARE[1] * peak)))
    rise = max(peak, 0.0) * _RISE_AN_HOUR * bus * day.step_hours
    return max(totals.under_peak, planned) + rise


@borrowing
def ramp(value: float, start: float, end: float) -> float:
    """0 at `start` and 1 at `end`, and level beyond them."""
    return min(max((value - start) / (end - start), 0.0), 1.0)
