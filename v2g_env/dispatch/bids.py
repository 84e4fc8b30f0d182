"""From bids and holds to the station's action, and back.

A bid sets a car's level, 3 + 4 bid. Level 1 is full power, 0 idle and -1 full discharge, so zeros charge every car.
One shift, the least that makes the bus fit, is taken from all levels, and no car gets more than it still wants:

    energy = clip(level - shift, -1, 1) * its limit,   within what its battery holds and what it wants

So a car with a higher bid is served first, and borrows from those with much lower ones. Levels from 6 to 7 ask for
the rest of the car's power too, past its wish, and get it from what is left of the bus.

At a site, each feeder first narrows what its cars may get in the same way, and the meter narrows the bus.

A due car stays if margin + 2 hold > 0, where the margin is the log of what a step saves over what it costs. So noise
cannot send away a car that is far from its wish. A hold of -1 at level 0 does, so that no schedule is out of reach.
"""

from pathlib import Path
from typing import Any

import numpy as np

from v2g_env._support.arrays import Array, Floats, borrowing, borrowing_kernel, inline, linked
from v2g_env.model.records import NOT_LEFT
from v2g_env.model.site.steps import OneSite, range_at_meter, site_of_copy
from v2g_env.model.site.table import BUS

_LEVEL_OF_ZERO = 3.0
_LEVELS_PER_BID = 4.0
_PAST_WISH_FROM = 6.0
_MARGIN_PER_HOLD = 2.0
_IDLE_BID = -_LEVEL_OF_ZERO / _LEVELS_PER_BID
LOWEST_MARGIN = -1.8  # so that a hold of 1 keeps any car
HIGHEST_MARGIN = 4.0

RANK = np.dtype([("place", np.int64), ("margin", np.float64)])
"""What the action's entries of one row refer to."""
# A row's car in this step, in grid-side kWh. All is zero for a car that is absent or leaving.
_ASK = np.dtype(
    [(name, np.float64) for name in ("level", "charge", "discharge", "lendable", "wanted", "extra", "energy")]
)


def to_station_actions(days: Array, places: Array, ranks: Array, actions: Array, early: bool, site: Any) -> Floats:
    """(copies, 2 places): powers and holds by place, for bids and holds by row. `site` is a `Sites` or ``None``."""
    out = np.zeros(actions.shape)
    _translate_all(days, places, ranks, actions, early, (np.empty(places.shape[1], _ASK), out), site)
    return out


@borrowing_kernel
@linked(Path(__file__).parents[1] / "model")
def _translate_all(
    days: Array, places: Array, ranks: Array, actions: Array, early: bool, scratch: Any, site: Any
) -> None:
    asks, out = scratch
    count = places.shape[1]
    for b in range(len(days)):
        day = days[b]
        if day.now == day.n_steps:
            continue
        if site is not None:  # There an ask has its place's position in the walk, and some are empty.
            for position in range(day.n_evs):
                _write_ask(asks[position], places[b, 0], 0.0, _IDLE_BID)
        present = 0
        for rank in range(day.n_evs):
            place = ranks[b, rank].place
            ev = places[b, place]
            if ev.departure_step != NOT_LEFT or ev.arrival_step > day.now:
                break  # The cars that are present come first.
            bid = min(max(np.float64(actions[b, rank]), -1.0), 1.0)
            hold = min(max(np.float64(actions[b, count + rank]), -1.0), 1.0)
            if day.now >= ev.desired_departure_step:
                stays = _is_held(ranks[b, rank].margin, bid, hold)
            else:
                stays = not (early and hold < 0)
            out[b, count + place] = 1.0 if stays else -1.0
            ask = asks[rank if site is None else site.chargers[b, place].position]
            _write_ask(ask, ev, day.step_hours * stays, bid)
            if site is not None:
                _narrow_ask(ask, ev, site.chargers[b, place])
            present += 1
        if site is None:
            bus = day.bus_kw * day.step_hours
            _share_out(asks[:present], -bus, bus)
        else:
            _share_site(asks[: day.n_evs], day, site_of_copy(site, b))
        for rank in range(present):
            place = ranks[b, rank].place
            ask = asks[rank if site is None else site.chargers[b, place].position]
            if ask.energy:
                out[b, place] = ask.energy / (ask.charge if ask.energy > 0 else ask.discharge)


@inline
def _is_held(margin: float, bid: float, hold: float) -> bool:
    if hold <= -1 and abs(bid - _IDLE_BID) < 1e-3:
        return False
    return margin + _MARGIN_PER_HOLD * hold > 0


@borrowing
def _write_ask(ask: Any, ev: Any, hours: float, bid: float) -> None:
    ask.level = _LEVEL_OF_ZERO + _LEVELS_PER_BID * bid
    ask.charge = ev.max_charge_kw * hours
    ask.discharge = ev.max_discharge_kw * hours
    ask.lendable = min(ask.discharge, ev.soc_kwh / ev.efficiency)
    ask.wanted = min(ask.charge, max(ev.desired_soc_kwh - ev.soc_kwh, 0.0) / ev.efficiency)
    possible = min(ask.charge, (ev.capacity_kwh - ev.soc_kwh) / ev.efficiency)
    ask.extra = (possible - ask.wanted) * max(ask.level - _PAST_WISH_FROM, 0.0)


@borrowing
def _narrow_ask(ask: Any, ev: Any, charger: Any) -> None:
    """To a site's car, with its losses, its minimum charge and its taper."""
    ask.lendable = min(ask.discharge, (ev.soc_kwh - charger.min_soc_kwh) / charger.drain)
    possible = min(ask.charge, charger.taper_share * (ev.capacity_kwh - ev.soc_kwh) / ev.efficiency)
    ask.wanted = min(ask.wanted, possible)
    ask.extra = (possible - ask.wanted) * max(ask.level - _PAST_WISH_FROM, 0.0)


@borrowing
def _share_out(asks: Array, least: float, most: float) -> None:
    """Give each car its energy, so that their sum keeps these limits."""
    _fit(asks, least, most)
    _trim_extras(asks, most)
    for ask in asks:
        ask.energy += ask.extra


@borrowing
def _share_site(asks: Array, day: Any, site: OneSite) -> None:
    """As `_share_out`, with the feeders from the leaves inwards before the bus."""
    feeders = range(site.meter.n_nodes - 1, BUS, -1)
    for index in feeders:
        node = site.nodes[index]
        _narrow_to_feeder(asks[node.first : node.end], node.limit_kw * day.step_hours)
    least_kw, most_kw = range_at_meter(site, day)
    _fit(asks, least_kw * day.step_hours, most_kw * day.step_hours)
    for index in feeders:
        node = site.nodes[index]
        _trim_extras(asks[node.first : node.end], node.limit_kw * day.step_hours)
    _trim_extras(asks, most_kw * day.step_hours)
    for ask in asks:
        ask.energy += ask.extra


@borrowing
def _narrow_to_feeder(asks: Array, limit: float) -> None:
    """So that the feeder fits under any shift. A car may then have to charge, or to lend, whatever the bus does."""
    wanted = lendable = extra = 0.0
    for ask in asks:
        wanted += ask.wanted
        lendable += ask.lendable
        extra += ask.extra
    if wanted > limit:
        _shift_to_fit(asks, limit)
        for ask in asks:
            ask.wanted = ask.energy
    if lendable > limit + extra:
        _shift_to_fit(asks, -limit - extra)
        for ask in asks:
            ask.lendable = -ask.energy


@inline
def _fit(asks: Array, least: float, most: float) -> None:
    """Write each car's energy up to its wish."""
    for ask in asks:
        least -= ask.extra  # What goes past the wishes need not be exported.
    load, _ = _load_at(asks, 0.0)
    if not least <= load <= most:
        _shift_to_fit(asks, most if load > 0 else least)


@inline
def _trim_extras(asks: Array, most: float) -> None:
    """What goes past the wishes shares what is left."""
    left = most
    extra = 0.0
    for ask in asks:
        left -= ask.energy
        extra += ask.extra
    if extra > max(left, 0.0):
        for ask in asks:
            ask.extra *= max(left, 0.0) / extra


@borrowing
def _load_at(asks: Array, shift: float) -> tuple[float, float]:
    """Write each car's energy at this shift. Returns their sum, and how fast it falls with the shift."""
    load = slope = 0.0
    for ask in asks:
        level = ask.level - shift
        limit = ask.charge if level > 0 else ask.discharge
        ask.energy = min(max(level * limit, -ask.lendable), ask.wanted)
        load += ask.energy
        if -ask.lendable < ask.energy < ask.wanted:
            slope += limit
    return load, slope


@borrowing
def _shift_to_fit(asks: Array, target: float) -> None:
    """Newton's method within a bracket, as in the station's own projection."""
    below = _LEVEL_OF_ZERO - _LEVELS_PER_BID - 1  # Every car is at one of its limits beyond these two.
    above = _LEVEL_OF_ZERO + _LEVELS_PER_BID + 1
    shift = 0.0
    for _ in range(100):
        load, slope = _load_at(asks, shift)
        excess = load - target
        if abs(excess) <= 1e-13 * (abs(target) + slope):
            break
        if excess > 0:
            below = shift
        else:
            above = shift
        shift = shift + excess / slope if slope else above
        if not below < shift < above:
            shift = 0.5 * (below + above)


def action_for(day: Any, cars: Array, taper_shares: Floats, power_kw: Floats, stays: Array) -> Floats:
    """The bids and holds that give these feasible powers and stays. All arguments but the `DAY` go by row."""
    kwh_per_kw = cars["efficiency"] * day["step_hours"]
    room_kwh = taper_shares * (cars["capacity_kwh"] - cars["soc_kwh"])
    possible_kw = np.minimum(_ratio(room_kwh, kwh_per_kw), cars["max_charge_kw"])
    wanted_kw = np.clip(_ratio(cars["desired_soc_kwh"] - cars["soc_kwh"], kwh_per_kw), 0, possible_kw)
    share = _ratio(power_kw, np.where(power_kw > 0, cars["max_charge_kw"], cars["max_discharge_kw"]))
    past_wish = _ratio(power_kw - wanted_kw, possible_kw - wanted_kw)
    level = np.where(past_wish > 0, _PAST_WISH_FROM + np.minimum(past_wish, 1), share)
    bids = np.where(stays, (level - _LEVEL_OF_ZERO) / _LEVELS_PER_BID, _IDLE_BID)
    return np.concatenate([bids, np.where(stays, 1.0, -1.0)])


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0))
