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

import numpy as np

from v2g_env._support.arrays import Array, Floats, Record, borrowing, borrowing_kernel, inline, linked
from v2g_env.model import formulas
from v2g_env.model.records import NOT_LEFT, Day, Place
from v2g_env.model.site.steps import OneSite, Sites, range_at_meter, site_of_copy
from v2g_env.model.site.table import BUS

_LEVEL_OF_ZERO = 3.0
_LEVELS_PER_BID = 4.0
_SHIFTS = (_LEVEL_OF_ZERO - _LEVELS_PER_BID - 1, _LEVEL_OF_ZERO + _LEVELS_PER_BID + 1)
_PAST_WISH_FROM = 6.0
_MARGIN_PER_HOLD = 2.0
_IDLE_BID = -_LEVEL_OF_ZERO / _LEVELS_PER_BID
LOWEST_MARGIN = -1.8  # so that a hold of 1 keeps any car
HIGHEST_MARGIN = 4.0


class Rank(Record):
    """The car that a row of the observation, and so of the action, refers to."""

    place: int
    margin: float  # of the hold rule


class Ask(Record):
    """What a car bids for in this step, in grid-side kWh. The energies are zero for a car that is absent or leaving."""

    level: float
    charge: float  # its limit
    discharge: float
    lendable: float  # the most that it can give
    wanted: float  # the most that it can take towards its wish
    extra: float  # what it asks for past its wish
    energy: float  # what it gets, without the extra


def to_station_actions(
    days: Array, places: Array, ranks: Array, actions: Array, early: bool, site: Sites | None
) -> Floats:
    """(copies, 2 places): powers and holds by place, for bids and holds by row."""
    out = np.zeros(actions.shape)
    _translate_all(days, places, ranks, actions, early, np.empty(places.shape[1], Ask.dtype), out, site)
    return out


@borrowing_kernel
@linked(Path(__file__).parents[1] / "model")
def _translate_all(
    days: Array, places: Array, ranks: Array, actions: Array, early: bool, asks: Array, out: Floats, site: Sites | None
) -> None:
    count = places.shape[1]
    for b in range(len(days)):
        day = days[b]
        if day.now == day.n_steps:
            continue
        if site is not None:  # There an ask has its place's position in the walk, and some are empty.
            for position in range(day.n_evs):
                _write_ask(asks[position], places[b, 0], 0.0, _IDLE_BID, 0.0, 1.0)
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
            hours = day.step_hours * stays
            if site is None:
                _write_ask(asks[rank], ev, hours, bid, formulas.grid_stored(ev.soc_kwh, 0.0, ev.efficiency), 1.0)
            else:
                charger = site.chargers[b, place]
                stored = formulas.grid_stored(ev.soc_kwh, charger.min_soc_kwh, charger.drain)
                _write_ask(asks[charger.position], ev, hours, bid, stored, charger.taper_share)
            present += 1
        if site is None:
            bus = day.bus_kw * day.step_hours
            _fit(asks[:present], -bus, bus)
            _trim_extras(asks[:present], bus)
        else:
            _share_site(asks[: day.n_evs], day, site_of_copy(site, b))
        for rank in range(present):
            place = ranks[b, rank].place
            ask = asks[rank if site is None else site.chargers[b, place].position]
            energy = ask.energy + ask.extra
            if energy:
                out[b, place] = energy / (ask.charge if energy > 0 else ask.discharge)


@inline
def _is_held(margin: float, bid: float, hold: float) -> bool:
    if hold <= -1 and abs(bid - _IDLE_BID) < 1e-3:
        return False
    return margin + _MARGIN_PER_HOLD * hold > 0


@borrowing
def _write_ask(ask: Ask, ev: Place, hours: float, bid: float, stored: float, taper_share: float) -> None:
    ask.level = _LEVEL_OF_ZERO + _LEVELS_PER_BID * bid
    ask.charge = ev.max_charge_kw * hours
    ask.discharge = ev.max_discharge_kw * hours
    ask.lendable = min(ask.discharge, stored)
    # This is the taper's share of `grid_room`, rounded as in the released environment.
    possible = min(ask.charge, taper_share * (ev.capacity_kwh - ev.soc_kwh) / ev.efficiency)
    ask.wanted = min(possible, formulas.grid_need(max(ev.desired_soc_kwh - ev.soc_kwh, 0.0), ev.efficiency))
    ask.extra = (possible - ask.wanted) * max(ask.level - _PAST_WISH_FROM, 0.0)


@borrowing
def _share_site(asks: Array, day: Day, site: OneSite) -> None:
    """Fit the energies, and then the extras, to the feeders from the leaves inwards, and to the bus and the meter."""
    feeders = range(site.meter.n_nodes - 1, BUS, -1)
    for index in feeders:
        node = site.nodes[index]
        narrow_to_feeder(asks[node.first : node.end], node.limit_kw * day.step_hours, _SHIFTS)
    least_kw, most_kw = range_at_meter(site, day)
    _fit(asks, least_kw * day.step_hours, most_kw * day.step_hours)
    for index in feeders:
        node = site.nodes[index]
        _trim_extras(asks[node.first : node.end], node.limit_kw * day.step_hours)
    _trim_extras(asks, most_kw * day.step_hours)


@borrowing
def narrow_to_feeder(asks: Array, limit: float, shifts: tuple[float, float]) -> None:
    """Narrow the asks until the feeder fits under any shift. A car may then have to charge or lend at every shift."""
    wanted = lendable = extra = 0.0
    for ask in asks:
        wanted += ask.wanted
        lendable += ask.lendable
        extra += ask.extra
    if wanted > limit:
        shift_to_fit(asks, limit, shifts)
        for ask in asks:
            ask.wanted = ask.energy
    if lendable > limit + extra:
        shift_to_fit(asks, -limit - extra, shifts)
        for ask in asks:
            ask.lendable = -ask.energy


@inline
def _fit(asks: Array, least: float, most: float) -> None:
    """Write each car's energy up to its wish."""
    for ask in asks:
        least -= ask.extra  # What goes past the wishes need not be exported.
    load, _ = _load_at(asks, 0.0)
    if not least <= load <= most:
        shift_to_fit(asks, most if load > 0 else least, _SHIFTS)


@inline
def _trim_extras(asks: Array, most: float) -> None:
    """Scale the extras down to the headroom that the energies leave under `most`."""
    headroom = most
    extra = 0.0
    for ask in asks:
        headroom -= ask.energy
        extra += ask.extra
    if extra > max(headroom, 0.0):
        for ask in asks:
            ask.extra *= max(headroom, 0.0) / extra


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
def shift_to_fit(asks: Array, target: float, shifts: tuple[float, float]) -> None:
    """Newton's method, as in the station's own projection. Beyond the two `shifts`, every car is at a limit."""
    below, above = shifts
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


def action_for(day: np.void, cars: Array, taper_shares: Floats, power_kw: Floats, stays: Array) -> Floats:
    """The bids and holds that give these feasible powers and stays. All arguments but the `Day` go by row."""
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
