"""How each day's cost changes with each bid and each peak on a tape, by one pass from its end to its start.

The pass carries back what a kWh in each battery, and a kWh of peak, adds to the rest of the day's cost. It holds the
later decisions as they were. That leaves out how the network would react to another state, which for an optimal
policy is worth nothing on average (the envelope theorem). So the features need no derivative.

A kWh to a car costs the price, its wear, and what it does to the battery. Where a limit or a plateau holds a node's
load, that kWh is taken from the node's other cars that are within a range, in proportion to those ranges.
"""

from typing import NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Bools, Floats, Ints, Record, borrowing, borrowing_kernel
from v2g_env.model.site.table import BUS
from v2g_training.agent.allocation import DISCHARGING, UNPINNED, ranges_of
from v2g_training.agent.features.records import Station
from v2g_training.learning.pathwise.tape import Tape

_SMALL_SHARE = 1e-7  # of a battery. The ranges are piecewise linear in the charge, so a difference is exact.


class _Move(Record):
    """A car in one step."""

    energy: float
    energy_per_bid: float
    energy_per_charge: float
    wear_cost: float
    drain: float
    value_on_leaving: float  # what a kWh more in its battery would add to the cost, if this were its last step
    cost: float  # of one more kWh to the car, less what the others then give up
    number: int  # its index in its day
    pinned_by: int


class _Pool(Record):
    """The cars that a node holds at a load."""

    energy_per_bid: float
    cost_per_bid: float


class Gradients(NamedTuple):
    """The derivatives of each day's cost, for M cars in S states."""

    bids: Floats  # (M, 4)
    peaks: Floats  # (S,)


def gradients_of(tape: Tape) -> Gradients:
    """Exact for the tape's decisions, wherever the cost is smooth."""
    inputs = tape.inputs
    shares = tape.allocation.shares
    staying = tape.decisions.stays[:, None]
    ranges = ranges_of(inputs.cars) * staying
    energy_per_bid = ranges * ((shares > 0) & (shares < 1))
    is_discharging = np.arange(ranges.shape[1]) < DISCHARGING

    moves = np.zeros(len(ranges), _Move.dtype)
    moves["energy"] = tape.allocation.energy
    moves["energy_per_bid"] = energy_per_bid.sum(axis=1)
    moves["energy_per_charge"] = (_ranges_per_charge(inputs.cars) * staying * (shares - is_discharging)).sum(axis=1)
    moves["wear_cost"] = inputs.cars["wear_cost"]
    moves["drain"] = inputs.cars["drain"]
    gain = moves["energy"] * np.where(moves["energy"] < 0, moves["drain"], 1.0)
    still_needed = np.maximum(inputs.cars["need"] - gain, 0.0)
    moves["value_on_leaving"] = -2 * inputs.cars["shortfall_weight"] * still_needed  # the slope of `shortfall_cost`
    moves["number"] = tape.car_numbers
    moves["pinned_by"] = tape.allocation.pinned_by

    n_copies = tape.copies.max() + 1
    carried = (np.full((n_copies, tape.car_numbers.max(initial=0) + 1), np.nan), np.full(n_copies, np.nan))
    peak_gradients = np.zeros(len(tape.copies))
    states = (inputs.stations, tape.copies, tape.decisions.peaks, tape.allocation.is_at_peak)
    _backward_pass(moves, states, carried, np.empty(inputs.node_limits.shape[1], _Pool.dtype), peak_gradients)
    return Gradients(moves["cost"][:, None] * energy_per_bid, peak_gradients)


def _ranges_per_charge(cars: Array) -> Floats:
    small = _SMALL_SHARE * (cars["room"] + cars["stored"]) + 1e-300
    fuller = cars.copy()
    fuller["need"] -= small
    fuller["room"] -= small
    fuller["stored"] += small / cars["drain"]
    return np.asarray((ranges_of(fuller) - ranges_of(cars)) / small[:, None])


@borrowing_kernel
def _backward_pass(
    moves: Array, states: tuple[Array, Ints, Floats, Bools], carried: tuple[Floats, Floats], pools: Array, out: Floats
) -> None:
    """Write each move's `cost`, and the gradient of each state's peak into `out`."""
    stations, copies, aimed_peaks, is_at_peak = states
    charge_values, peak_values = carried  # NaN until the pass meets the car, or the day
    for s in range(len(stations) - 1, -1, -1):
        station = stations[s]
        copy = copies[s]
        own = moves[station.first : station.end]
        values = charge_values[copy]
        if np.isnan(peak_values[copy]):
            peak_values[copy] = station.demand_charge
        load = 0.0
        for move in own:
            load += move.energy
            if np.isnan(values[move.number]):
                values[move.number] = move.value_on_leaving

        price = _marginal_price(station, load)
        if not is_at_peak[s] and load - station.surplus > station.peak:  # This step sets the peak.
            price += peak_values[copy]
            peak_values[copy] = 0.0
        _price_moves(own, price, values, pools)
        if is_at_peak[s]:
            peak_values[copy] += _pool_cost(pools[BUS])
            if aimed_peaks[s] > station.peak:
                out[s] = peak_values[copy]
                peak_values[copy] = 0.0
        for move in own:
            values[move.number] += move.cost * move.energy_per_charge


@borrowing
def _marginal_price(station: Station, load: float) -> float:
    if load >= station.surplus:
        return station.price
    return station.sell_price if station.sold_from < load < station.sold_until else 0.0


@borrowing
def _price_moves(moves: Array, price: float, charge_values: Floats, pools: Array) -> None:
    for pool in pools:
        pool.energy_per_bid = pool.cost_per_bid = 0.0
    for move in moves:
        value = charge_values[move.number]
        move.cost = price + (move.wear_cost + value if move.energy >= 0 else move.drain * value - move.wear_cost)
        if move.pinned_by != UNPINNED:
            pools[move.pinned_by].energy_per_bid += move.energy_per_bid
            pools[move.pinned_by].cost_per_bid += move.energy_per_bid * move.cost
    for move in moves:
        if move.pinned_by != UNPINNED:
            move.cost -= _pool_cost(pools[move.pinned_by])


@borrowing
def _pool_cost(pool: _Pool) -> float:
    """The cost of one more kWh, shared among the cars of the pool."""
    return pool.cost_per_bid / pool.energy_per_bid if pool.energy_per_bid > 0 else 0.0
