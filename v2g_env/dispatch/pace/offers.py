"""What each car can take and give in this step, and the site's totals of that."""

import numpy as np

from v2g_env._support.arrays import Array, borrowing
from v2g_env.dispatch.pace.records import Car, Crowd, Offer, Outlook, Totals
from v2g_env.dispatch.pace.totals import ramp
from v2g_env.dispatch.view import squashed
from v2g_env.model.records import Day, Place

_URGENCY_HOURS = 2.0  # of laxity, at which a car's urgency is -0.5
_LATE_URGENCY = 0.35  # what a car that the queue plans to be late loses at most,
_LATE_HOURS = 4.0  # and the delay at which it loses half of that
LOWEST_URGENCY = -1 - _LATE_URGENCY
# Sellers are refilled from a share of the later headroom, less a reserve for cars that may come. Each triple is that
# reserve, what newcomers add to it, and the gain, as a share of the price, at which none is kept. A planned peak leaves
# much of the bus free, so less is needed there.
_REFILL_SHARE = 0.8
_RESERVE = (0.55, 0.9, 0.8)
_RESERVE_UNDER_A_PEAK = (0.3, 0.5, 1.0)
_NEWCOMER_HOURS = 2.0
# As the crowding rises through these ranges, cars stop selling, and then nothing that the bus can give may wait.
_NOT_SELLING = (0.2, 0.35)
_HURRYING = (0.53, 0.73)
_SPIKE_ALLOWANCE = 0.5  # by which a price spike, at most, raises both ranges for a power below the pace


@borrowing
def write_offers(
    day: Day, evs: Array, cars: Array, crowd: Crowd, outlook: Array, offers: Array, totals: Totals
) -> None:
    """`totals.must` and `crowd.thrifty` hold what the bus demands. The cars' own limits may raise them."""
    must = wanted = even = thrifty = newcomers_need = 0.0
    above_wishes = spare = storable_sun = storable = sellable = exportable = 0.0
    last_deadline = 0  # of the cars that can give
    for rank in range(crowd.count):
        car = cars[rank]
        offer = offers[rank]
        ev = evs[np.uint64(car.place)]
        safe_steps = max(car.deadline - crowd.margin_steps, 0)
        safe_stay = outlook[np.uint64(safe_steps)]
        need = max(car.need, 0.0)
        _offer_charging(offer, car, day)
        offer.assured = 0.0 if crowd.is_late and car.feeder_share < 1 else offer.must
        must += offer.must
        wanted += offer.wanted
        even += _within(offer, need / max(safe_steps, 1))
        thrifty += _within(offer, (car.effort - safe_stay.later_cheaper_steps) * car.charge)
        # The cars that are there from the start say nothing of those to come.
        is_newcomer = (ev.arrival_step > 0) & ((day.now - ev.arrival_step) * day.step_hours < _NEWCOMER_HOURS)
        newcomers_need += need * is_newcomer
        offer.storable = offer.spare = offer.sellable = car.buying_gain = car.selling_gain = 0.0
        if car.discharge > 0 and car.deadline > 0:
            last_deadline = car.deadline
            above_wishes += max(-car.need, 0.0) / car.drain
            _offer_storing(offer, car, ev, crowd, outlook[np.uint64(car.deadline)], totals.net_load < 0)
            storable_sun += offer.storable
            storable += offer.storable * (car.buying_gain > 0)
            _offer_giving(offer, car, ev, crowd, safe_stay, safe_steps)
            spare += offer.spare
            sellable += offer.sellable
            exportable += offer.spare * (crowd.sell_price > ev.wear_cost)
            exportable += offer.sellable * (car.selling_gain > crowd.price - crowd.sell_price)

    crowd.above_wishes = above_wishes
    crowd.even = even
    crowd.thrifty = min(max(crowd.thrifty, thrifty), wanted)
    spare_sun = max(-totals.net_load, 0.0)
    load_to_cover = outlook[np.uint64(last_deadline)].later_load - above_wishes
    totals.newcomers = min(newcomers_need / crowd.need, 1.0) if newcomers_need else 0.0
    totals.wanted = wanted
    totals.thrifty = crowd.thrifty
    totals.is_overloaded |= must > totals.most * (1 + 1e-9)
    borrowed = crowd.borrowed + max(crowd.bus - totals.most, 0.0)  # The queue plans with the mean bus.
    totals.lent_share = min(borrowed / crowd.lendable, 1.0) if crowd.lendable > 0 else 0.0
    ahead = outlook[crowd.steps]
    crowding = _crowding(ahead, totals, newcomers_need)
    hurried = min(totals.most * ramp(crowding, *_HURRYING), wanted)
    crowding -= _SPIKE_ALLOWANCE * _saving_share(crowd.price, ahead.lowest) ** 2
    totals.must = min(max(totals.must, must, totals.most * ramp(crowding, *_HURRYING)), wanted)
    totals.pace = max(totals.must, hurried, min(spare_sun, wanted), 0.5 * (even + crowd.thrifty))
    totals.stored_sun = max(min(spare_sun - wanted, storable_sun, load_to_cover), 0.0)
    totals.storable = max(storable, totals.stored_sun)
    totals.spare = spare
    sellable = min(sellable, _refillable(cars[: crowd.count], crowd, outlook, totals))
    totals.sellable = spare + sellable * (1 - ramp(crowding, *_NOT_SELLING))
    totals.exportable = min(exportable, totals.sellable)


@borrowing
def _crowding(ahead: Outlook, totals: Totals, newcomers_need: float) -> float:
    """The share of the outlook's headroom that is needed if as much need comes again as has just come.

    Under a demand charge it is 0, since the planned peak allows for newcomers.
    """
    if not newcomers_need or totals.under_peak < np.inf:
        return 0.0
    return (ahead.forced + newcomers_need) / (ahead.later_headroom + totals.most + 1e-12)


@borrowing
def _saving_share(price: float, lowest: float) -> float:
    """The share of the price that waiting for the lowest one would save, from 0 to 1."""
    saving = price - lowest
    return saving / max(abs(price), saving) if saving > 0 else 0.0


@borrowing
def _refillable(cars: Array, crowd: Crowd, outlook: Array, totals: Totals) -> float:
    """What the bus can give back to the sellers. The higher the gain, the smaller the reserve."""
    gain = 0.0
    for car in cars:
        gain = max(gain, car.selling_gain)
    if not gain:
        return 0.0
    usual, for_newcomers, unreserved_gain = _RESERVE_UNDER_A_PEAK if totals.under_peak < np.inf else _RESERVE
    reserve = usual + for_newcomers * min(2 * totals.newcomers, 1.0)
    reserve *= max(1 - gain / (unreserved_gain * abs(crowd.price)), 0.0)
    refillable = np.inf
    has_a_seller = False
    for car in cars:
        has_a_seller |= car.selling_gain > 0
        stay = outlook[np.uint64(car.deadline)]
        if has_a_seller:
            refillable = min(refillable, (_REFILL_SHARE - reserve) * stay.later_headroom - stay.forced)
    return max(refillable, 0.0)


@borrowing
def _within(offer: Offer, energy: float) -> float:
    return min(max(energy, offer.must), offer.wanted)


@borrowing
def _offer_charging(offer: Offer, car: Car, day: Day) -> None:
    offer.is_due = car.deadline == 0
    offer.urgency = _urgency(car, day)
    offer.need = car.need
    offer.forgone = car.forgone
    offer.charge = car.charge
    offer.discharge = car.discharge
    offer.lendable = min(car.discharge, car.stored)
    offer.wanted = min(max(car.need, 0.0), car.charge)
    steps_lacking = max(car.firm_effort - max(car.deadline - 1, 0), 0.0)
    offer.must = min(min(steps_lacking, car.feeder_share) * car.charge, offer.wanted)  # So all fit their feeders.


@borrowing
def _urgency(car: Car, day: Day) -> float:
    """By its laxity, for the departure and the energy that the queue plans. A due car gains a step on the rest."""
    if car.forgone >= car.need > 0:
        return -1.0
    effort = car.effort * (1 - car.forgone / car.need) if car.forgone else car.effort
    lax_steps = car.deadline + car.likely_delay - effort - (car.deadline == 0)
    lateness = squashed(car.likely_delay * day.step_hours, _LATE_HOURS)
    return -squashed(lax_steps * day.step_hours, _URGENCY_HOURS) - _LATE_URGENCY * lateness


@borrowing
def _offer_storing(offer: Offer, car: Car, ev: Place, crowd: Crowd, stay: Outlook, is_sunny: bool) -> None:
    """A car trades only where the best step of its stay would repay that, so that noise does not cycle batteries."""
    if car.deadline > 1:
        car.buying_gain = (stay.later_highest - ev.wear_cost) / car.drain - ev.wear_cost - crowd.price
        sun_discount = (crowd.price - crowd.sell_price) * is_sunny
        if car.buying_gain + sun_discount > 0:
            returnable = car.discharge * car.drain * (car.deadline - 1) - max(-car.need, 0.0)
            offer.storable = max(min(min(car.charge, car.room) - offer.wanted, returnable), 0.0)


@borrowing
def _offer_giving(offer: Offer, car: Car, ev: Place, crowd: Crowd, safe_stay: Outlook, safe_steps: int) -> None:
    offer.spare = min(max(-car.need, 0.0) / car.drain, offer.lendable) * (crowd.price > ev.wear_cost)
    steps_to_refill = safe_steps - 1 - car.effort
    if steps_to_refill > 0:
        car.selling_gain = crowd.price - ev.wear_cost - (safe_stay.later_lowest + ev.wear_cost) * car.drain
        if car.selling_gain > 0:
            refillable = steps_to_refill * car.feeder_share * car.charge / car.drain
            offer.sellable = min(offer.lendable - offer.spare, refillable)
