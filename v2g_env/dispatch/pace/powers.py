"""From an action to the station's powers and holds.

The site's totals are shared out in up to four tiers. In each, a car gets what its level less one shift gives it, within
the range that it offers for the tier, as in `dispatch.bids`. Its level rises with its bid and its urgency. So no bid
takes from a car what cannot wait, unless the bus is too small for all of that. Then cars also lend to each other, and
a bid moves what the queue has planned for its car to go without.
"""

from pathlib import Path

import numpy as np

from v2g_env._support.arrays import Array, Bools, Floats, Floats32, Ints, borrowing, borrowing_kernel, linked
from v2g_env.dispatch.bids import Ask, narrow_to_feeder, shift_to_fit
from v2g_env.dispatch.pace.records import Offer, Totals
from v2g_env.dispatch.pace.totals import chosen_totals, eased
from v2g_env.model.records import Day
from v2g_env.model.site.steps import OneSite, SiteArrays, Sites, site_of_copy
from v2g_env.model.site.table import BUS

DIRECT = (-0.9, 0.9)
"""The site's entries that set the totals aside. Clipped noise often lands on a range's ends, and hardly ever here."""
_DIRECT_WITHIN = 1e-3
_LEVELS_PER_URGENCY = 8.0
_LEVELS_PER_BID = 4.0
_LENT_PER_BID = 2.0
_MARGIN_PER_HOLD = 1.5
_SHIFTS = (-16.0, 16.0)  # beyond every level
_CHARGING, _STORING, _COVERING, _SELLING = range(4)
_DISPATCH = Path(__file__).parents[1]


class _Staying(Ask):
    """A car that stays for this step."""

    rank: int
    bid: float


def new_scratch(n_places: int) -> tuple[Array, Ints]:
    """What `translate` works in. It holds nothing from one call to the next."""
    return np.zeros(n_places, _Staying.dtype), np.zeros(n_places + 1, np.int64)


@borrowing_kernel
@linked(_DISPATCH, _DISPATCH.parent / "model")
def translate(
    days: Array,
    places: Array,
    arrays: SiteArrays,
    all_offers: Array,
    all_totals: Array,
    actions: Floats32,
    early: bool,
    scratch: tuple[Array, Ints],
    results: tuple[Floats, Floats, Bools],
) -> int:
    """Write each copy's powers and holds by place, which are zero, its overload in kW, and whether it is `DIRECT`.

    Returns how many are. Their powers are left to the caller.
    """
    sites = Sites(*arrays)
    all_staying, before = scratch
    requests, overloads_kw, is_direct = results
    n_direct = 0
    for b in range(len(days)):
        day = days[b]
        totals = all_totals[b]
        overloads_kw[b] = 0.0
        is_direct[b] = False
        if not _is_finite(actions[b]):
            requests[b, 0] = np.nan  # The station refuses it, unless the copy's day has ended.
            continue
        if not totals.count:
            continue
        offers = all_offers[b, : totals.count]
        power = _clipped(actions[b, -2])
        peak = _clipped(actions[b, -1])
        has_bids = actions.shape[1] > 2
        if has_bids and max(abs(power - DIRECT[0]), abs(peak - DIRECT[1])) < _DIRECT_WITHIN:
            is_direct[b] = True
            n_direct += 1
            continue
        _settle_holds(day, offers, actions[b, :-2], early, requests[b, places.shape[1] :], all_staying, before)
        staying = all_staying[: before[day.n_evs]]
        overload = _share(day, site_of_copy(sites, b), offers, totals, power, peak, staying, before)
        overloads_kw[b] = overload / day.step_hours
        for car in staying:
            place = np.uint64(offers[np.uint64(car.rank)].place)
            limit_kw = places[b, place].max_charge_kw if car.energy > 0 else places[b, place].max_discharge_kw
            if car.energy:
                requests[b, place] = car.energy / (limit_kw * day.step_hours)
    return n_direct


@borrowing
def _is_finite(action: Floats32) -> bool:
    is_finite = True
    for k in range(len(action)):
        is_finite &= abs(action[k]) < np.inf
    return is_finite


@borrowing
def _clipped(entry: float) -> float:
    return min(max(np.float64(entry), -1.0), 1.0)


@borrowing
def _settle_holds(
    day: Day, offers: Array, of_rows: Floats32, early: bool, holds: Floats, staying: Array, before: Ints
) -> None:
    """Write the holds, and list the cars that stay by their positions, so that each feeder's lie together.

    `before` gets the number of them before each position.
    """
    rows = len(of_rows) // 2
    for position in range(day.n_evs + 1):
        before[position] = 0
    for rank in range(len(offers)):
        offer = offers[rank]
        hold = _clipped(of_rows[rows + rank]) if rows else 0.0
        is_worth_keeping = offer.margin + _MARGIN_PER_HOLD * eased(hold) > 0  # never, if it has nothing to gain
        stays = is_worth_keeping if offer.is_due else not (early and hold < 0)
        holds[np.uint64(offer.place)] = 1.0 if stays else -1.0
        before[np.uint64(offer.position + 1)] = stays
    for position in range(day.n_evs):
        before[position + 1] += before[position]
    for rank in range(len(offers)):
        offer = offers[rank]
        if holds[np.uint64(offer.place)] > 0:
            car = staying[np.uint64(before[np.uint64(offer.position)])]
            car.rank = rank
            car.bid = eased(_clipped(of_rows[rank])) if rows else 0.0
            car.charge = offer.charge
            car.discharge = offer.discharge
            car.energy = car.extra = 0.0


@borrowing
def _share(
    day: Day, site: OneSite, offers: Array, totals: Totals, power: float, peak: float, staying: Array, before: Ints
) -> float:
    """Write each car's energy. Returns how much of the totals the bus, the meter and the feeders held back."""
    charging, storing, giving = chosen_totals(totals, day, power, peak)
    if totals.is_overloaded:
        storing = giving = 0.0
    covering = min(giving, totals.spare)
    load = overload = 0.0
    for tier in range(4):
        change = (charging, storing, -covering, covering - giving)[tier]
        if change == 0:
            continue
        for car in staying:
            _open_tier(car, offers[np.uint64(car.rank)], tier, totals)
        least, most = _range_of(staying)
        asked = min(max(load + change, least), most)
        if site.meter.n_nodes > 1:
            for index in range(site.meter.n_nodes - 1, BUS, -1):
                node = site.nodes[index]
                narrow_to_feeder(
                    staying[before[node.first] : before[node.end]], node.limit_kw * day.step_hours, _SHIFTS
                )
            least, most = _range_of(staying)
        allowed = totals.most + giving * (tier < _COVERING)  # What is given later makes room on the bus.
        load = min(max(min(max(asked, totals.least), allowed), least), most)
        overload += abs(asked - load)
        _fill(staying, load, least, most)
    return overload


@borrowing
def _open_tier(car: _Staying, offer: Offer, tier: int, totals: Totals) -> None:
    """A car that stays long is the first to store, and the last to give from above its wish."""
    least = most = car.energy
    urgency = offer.urgency
    if tier == _CHARGING:
        least = offer.assured
        most = offer.wanted
        if totals.is_overloaded:
            # Lending costs wear and losses. Without a use for it, like cars would take turns to drain each other.
            share = 1.0 if offer.need <= 0 else min(totals.lent_share + _LENT_PER_BID * max(-car.bid, 0.0), 1.0)
            least = -share * offer.lendable
            forgone = max(offer.forgone - car.bid * offer.charge, 0.0)
            most = min(most, max(offer.need - forgone, 0.0))
    elif tier == _STORING:
        most += offer.storable
        urgency = -urgency
    elif tier == _COVERING:
        least -= offer.spare
        urgency = -urgency
    else:
        least -= offer.sellable
    car.lendable = -least
    car.wanted = most
    car.level = _LEVELS_PER_BID * car.bid + _LEVELS_PER_URGENCY * urgency


@borrowing
def _range_of(cars: Array) -> tuple[float, float]:
    least = most = 0.0
    for car in cars:
        least -= car.lendable
        most += car.wanted
    return least, most


@borrowing
def _fill(cars: Array, load: float, least: float, most: float) -> None:
    rounding = 1e-12 * (most - least)
    if least + rounding < load < most - rounding:
        shift_to_fit(cars, load, _SHIFTS)
    else:
        for car in cars:
            car.energy = -car.lendable if load <= least + rounding else car.wanted
