"""The layer that turns the network's bids into feasible energies.

A car's power has four ranges: discharging below and above its wish, and charging up to and past it. Each has a bid,
and is taken up as that bid, less a shift, goes from 0 to 1. So the car's energy is piecewise linear in its bids,
with plateaus where optimal schedules sit: at the limits, at zero, and at exactly the wish. The network need only be
roughly right to be exact where it matters.

The shift is the least that makes the bus and the meter fit, and each feeder clamps it to a range in which it fits too.
The station has plateaus as well. The shift falls by up to `_JUMP` to keep the meter from selling at a discount, and
rises by as much to keep it from passing the peak that the network aims at.
"""

from typing import NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Bools, Floats, Ints, Record, borrowing, borrowing_kernel
from v2g_env.model import formulas
from v2g_env.model.site.table import BUS
from v2g_training.agent.features.records import Station
from v2g_training.agent.inputs import Inputs

BID_OFFSETS = (-3.0, -1.5, 0.0, 1.5)
"""A range's bid is its car's, less this."""
DISCHARGING = 2
"""So many ranges come first. They are used in full at a share of 0, and not at all at 1."""
UNPINNED = -1
_JUMP = 3.0
_BISECTIONS = 36


class _Clamp(Record):
    """The range of shifts that a car's feeders leave it, and the feeder that sets each end."""

    low: float
    high: float
    low_node: int
    high_node: int


class Allocation(NamedTuple):
    """For M cars at B stations."""

    shares: Floats  # (M, 4): how far through each range the car is, from 0 to 1
    energy: Floats  # (M,)
    pinned_by: Ints  # (M,): the nearest node whose load is held at a limit or a plateau, or UNPINNED
    is_at_peak: Bools  # (B,): whether the peak aimed at is what holds the bus


class _Group(NamedTuple):
    """The n cars of one station."""

    bids: Floats  # (n, 4)
    ranges: Floats  # (n, 4)
    clamps: Array  # (n,) of _Clamp
    is_counted: Bools  # (n,): whether the car is on or below the node at hand


def ranges_of(cars: Array) -> Floats:
    """(M, 4): the energy in each range in this step. The wish leaves out what is not worth buying."""
    can_charge = np.minimum(cars["max_charge"], cars["taper_share"] * cars["room"])
    can_discharge = np.minimum(cars["max_discharge"], cars["stored"])
    worth_buying = cars["need"] - cars["not_worth_buying"]
    wanted = np.minimum(np.maximum(worth_buying, 0.0), can_charge)
    surplus = np.minimum(np.maximum(-worth_buying / cars["drain"], 0.0), can_discharge)
    return np.array([can_discharge - surplus, surplus, wanted, can_charge - wanted]).T.copy()  # quicker than `stack`


def shares_for(energy: Floats, ranges: Floats) -> Floats:
    """(M, 4): the shares that give these energies, if the ranges are taken in order."""
    start_of_each_range = ranges.cumsum(axis=1) - ranges - ranges[:, :DISCHARGING].sum(axis=1, keepdims=True)
    taken = np.clip(energy[:, None] - start_of_each_range, 0.0, ranges)
    return np.asarray(np.divide(taken, ranges, out=np.zeros_like(ranges), where=ranges > 0))


def allocate_and_release(bids: Floats, stays: Bools, peaks: Floats, inputs: Inputs) -> tuple[Bools, Allocation]:
    """Allocate, and release the cars that wait in vain. Returns who stays. The peaks may lie below those so far.

    A late car that waits in vain could run up a delay without bound. So it leaves in a step that does not pay, once
    its delay has cost more than all that it could still save.
    """
    cars = inputs.cars
    ranges = ranges_of(cars)
    peaks = np.maximum(peaks, inputs.stations["peak"])
    allocation = allocate(bids, ranges * stays[:, None], peaks, inputs)
    steps_late = np.maximum(-cars["steps_to_departure"], 0.0)
    if not steps_late.any():
        return stays, allocation
    shortfall_now = formulas.shortfall_cost(cars["shortfall_weight"], cars["need"])
    shortfall_after = formulas.shortfall_cost(cars["shortfall_weight"], cars["need"] - allocation.energy)
    has_waited_long = (
        formulas.delay_cost(cars["delay_weight"], steps_late, 1.0) > shortfall_now
    )  # The weight is per step.
    # This is `holding_cost`, rounded as it was when the stored agents were trained.
    pays = shortfall_now - shortfall_after >= cars["delay_weight"] * (2 * steps_late + 1)
    gives_up = stays & has_waited_long & ~pays & (allocation.energy >= 0)
    if not gives_up.any():
        return stays, allocation
    stays = stays & ~gives_up
    return stays, allocate(bids, ranges * stays[:, None], peaks, inputs)


def allocate(bids: Floats, ranges: Floats, peaks: Floats, inputs: Inputs) -> Allocation:
    """Energies for (M, 4) bids within these ranges. `peaks` (B,) are those aimed at, as energy in a step."""
    count = len(bids)
    out = Allocation(np.empty_like(bids), np.empty(count), np.empty(count, np.int64), np.zeros(len(peaks), np.bool_))
    trees = (inputs.cars["node"].copy(), inputs.node_limits, inputs.node_parents)
    cars = (bids, ranges, np.empty(count, _Clamp.dtype), np.empty(count, np.bool_))
    _allocate_all(cars, inputs.stations, peaks, trees, tuple(out))
    return out


@borrowing_kernel
def _allocate_all(
    cars: tuple[Array, ...], stations: Array, peaks: Floats, trees: tuple[Ints, Floats, Ints], out: tuple[Array, ...]
) -> None:
    bids, ranges, all_clamps, all_counted = cars
    shares, energy, pinned_by, is_at_peak = out
    nodes, node_limits, node_parents = trees
    for b in range(len(stations)):
        station = stations[b]
        own = slice(station.first, station.end)
        clamps = all_clamps[own]
        is_counted = all_counted[own]
        group = _Group(bids[own], ranges[own], clamps, is_counted)
        for clamp in clamps:
            clamp.low = -np.inf
            clamp.high = np.inf
        for node in range(node_limits.shape[1] - 1, BUS, -1):
            if _count_below(node, nodes[own], node_parents[b], is_counted):
                _clamp_to_feeder(group, node, node_limits[b, node])
        _count_below(BUS, nodes[own], node_parents[b], is_counted)
        shift, is_pinned, is_at_peak[b] = _shift_at_meter(group, station, peaks[b])
        for n in range(len(clamps)):
            row = station.first + n
            pinned_by[row] = BUS if is_pinned else UNPINNED
            if shift < clamps[n].low:
                pinned_by[row] = clamps[n].low_node
            elif shift > clamps[n].high:
                pinned_by[row] = clamps[n].high_node
            energy[row] = _energy(group, n, shift)
            for k in range(len(BID_OFFSETS)):
                shares[row, k] = _share(group, n, k, shift)


@borrowing
def _count_below(node: int, nodes: Ints, parents: Ints, is_counted: Bools) -> int:
    """Mark the cars on a node or below it, and return their number. A parent comes before its children."""
    count = 0
    for n in range(len(nodes)):
        above = nodes[n]
        while above > node:
            above = parents[above]
        is_counted[n] = above == node
        count += above == node
    return count


@borrowing
def _clamp_to_feeder(group: _Group, node: int, limit: float) -> None:
    """Narrow the clamps of a feeder's cars, within the clamps that the feeders below it have set."""
    reach = _reach(group)
    low = _shift_for(group, limit, -reach, reach) if _load(group, -reach) > limit else -np.inf
    high = _shift_for(group, -limit, reach, -reach) if _load(group, reach) < -limit else np.inf
    for n in range(len(group.clamps)):
        clamp = group.clamps[n]
        if not group.is_counted[n]:
            continue
        if low > clamp.low:
            clamp.low_node = node if low < clamp.high else clamp.high_node
            clamp.low = min(low, clamp.high)
        if high < clamp.high:
            clamp.high_node = node if high > clamp.low else clamp.low_node
            clamp.high = max(high, clamp.low)


@borrowing
def _shift_at_meter(group: _Group, station: Station, peak: float) -> tuple[float, bool, bool]:
    """The shift, whether it holds the load at some value, and whether that is the peak."""
    shift = 0.0
    is_pinned = is_at_peak = False
    load = _load(group, shift)
    at_peak = station.surplus + peak
    if station.demand_charge > 0 and load > at_peak:
        is_pinned = is_at_peak = _load(group, _JUMP) <= at_peak
        shift = _shift_for(group, at_peak, 0.0, _JUMP) if is_pinned else _JUMP
    elif station.sell_price < station.price and load < station.surplus:
        is_pinned = _load(group, -_JUMP) >= station.surplus
        shift = _shift_for(group, station.surplus, 0.0, -_JUMP) if is_pinned else -_JUMP
    load = _load(group, shift)
    if load > station.most:
        return _shift_for(group, station.most, shift, _reach(group)), True, False
    if load < station.least:
        return _shift_for(group, station.least, shift, -_reach(group)), True, False
    return shift, is_pinned, is_at_peak


@borrowing
def _shift_for(group: _Group, target: float, too_little: float, enough: float) -> float:
    """The shift nearest to `too_little` that brings the load to the target, by bisection."""
    side = 1.0 if enough > too_little else -1.0
    for _ in range(_BISECTIONS):
        middle = (too_little + enough) / 2
        if side * (_load(group, middle) - target) > 0:
            too_little = middle
        else:
            enough = middle
    return enough


@borrowing
def _reach(group: _Group) -> float:
    """A shift this far from zero puts every car below its first range or above its last."""
    reach = _JUMP
    for bids in group.bids:
        for bid in bids:
            reach = max(reach, abs(bid))
    return reach + 1


@borrowing
def _load(group: _Group, shift: float) -> float:
    load = 0.0
    for n in range(len(group.is_counted)):
        if group.is_counted[n]:
            load += _energy(group, n, shift)
    return load


@borrowing
def _energy(group: _Group, n: int, shift: float) -> float:
    energy = 0.0
    for k in range(len(BID_OFFSETS)):
        energy += group.ranges[n, k] * (_share(group, n, k, shift) - (k < DISCHARGING))
    return energy


@borrowing
def _share(group: _Group, n: int, k: int, shift: float) -> float:
    own_shift = min(max(shift, group.clamps[n].low), group.clamps[n].high)
    return float(min(max(group.bids[n, k] - own_shift, 0.0), 1.0))
