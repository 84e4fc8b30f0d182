"""Writing the observations of `layout`. They are closed-form, and use nothing that the site does not know yet.

Each entry is first a value and a unit. One loop then squashes them all, which the processor does several at a time.
"""

import math
from collections import namedtuple
from pathlib import Path
from typing import Any, cast

import numpy as np

from v2g_env._support.arrays import Array, Floats, borrowing, borrowing_kernel, linked
from v2g_env._support.simd import prefetch
from v2g_env.dispatch.bids import HIGHEST_MARGIN
from v2g_env.dispatch.pace.cars import add_to_crowd, describe, line_up, share_feeders
from v2g_env.dispatch.pace.estimates import estimate_costs, money_unit
from v2g_env.dispatch.pace.layout import CAR_ENTRIES, ROW, SITE, SITE_ENTRIES
from v2g_env.dispatch.pace.offers import LOWEST_URGENCY, write_offers
from v2g_env.dispatch.pace.outlook import look_ahead, read_meter
from v2g_env.dispatch.pace.records import Car, Crowd, Offer, Outlook, Totals
from v2g_env.model import formulas
from v2g_env.model.records import NOT_LEFT, Day, Place
from v2g_env.model.site.steps import OneSite, SiteArrays, Sites, site_of_copy

_CarRow = cast(Any, namedtuple("_CarRow", CAR_ENTRIES))
_SiteRow = cast(Any, namedtuple("_SiteRow", SITE_ENTRIES))
_DISPATCH = Path(__file__).parents[1]
_SOON_HOURS = 2.0
_PREFETCHED_STEPS = 32


def new_scratch(n_places: int, horizon: int) -> tuple[Array, ...]:
    """What `observe` works in. It holds nothing from one call to the next."""
    records = (np.zeros(n_places, Car.dtype), np.zeros(1, Crowd.dtype), np.zeros(horizon + 1, Outlook.dtype))
    ratios = np.zeros((2, n_places * ROW + SITE))
    return (*records, np.zeros(horizon + 2), np.zeros(n_places, np.int64), ratios)


@borrowing_kernel
@linked(_DISPATCH, _DISPATCH.parent / "model")
def observe(
    days: Array,
    places: Array,
    arrays: SiteArrays,
    all_offers: Array,
    all_totals: Array,
    scratch: tuple[Array, ...],
    feeder_shares: Floats,
    money: tuple[Floats, Floats, Floats],
    out: Array,
) -> None:
    """Write every copy's observation into `out`, which is zero, and its offers, totals and sums of money."""
    sites = Sites(*arrays)
    cars, crowds, outlook, ramps, keys, ratios = scratch
    costs_ahead, costs_arrived, money_units = money
    crowd = crowds[0]
    values = ratios[0]
    units = ratios[1]
    rows_end = out.shape[1] - SITE
    for b in range(len(days)):
        if b + 1 < len(days):
            _prefetch_series(site_of_copy(sites, b + 1), days[b + 1].now)
        day = days[b]
        evs = places[b]
        offers = all_offers[b]
        totals = all_totals[b]
        totals.count = crowd.count = line_up(day, evs, offers, keys)
        if day.now == day.n_steps:
            totals.count = 0
            costs_ahead[b] = costs_arrived[b] = 0.0
            continue
        site = site_of_copy(sites, b)
        read_meter(day, site, crowd, totals)
        share_feeders(evs, site, offers, crowd.count, feeder_shares)
        for rank in range(crowd.count):
            car = cars[rank]
            car.place = offers[rank].place
            ev = evs[np.uint64(car.place)]
            charger = site.chargers[np.uint64(car.place)]
            offers[rank].position = charger.position
            describe(car, ev, charger, day, crowd.price, feeder_shares[charger.node])
            add_to_crowd(car, ev, crowd, day.n_steps - day.now, ramps)
        look_ahead(day, site, crowd, totals, ramps, outlook)
        costs_ahead[b], costs_arrived[b] = estimate_costs(day, evs, site, cars, crowd, outlook, offers, totals)
        write_offers(day, evs, cars, crowd, outlook, offers, totals)
        if day.now == 0:
            money_units[b] = money_unit(day, evs, site, costs_ahead[b])

        shown = crowd.count if rows_end else 0
        for rank in range(shown):
            car = cars[rank]
            row = _car_row(evs[np.uint64(car.place)], car, day, crowd, outlook, offers[rank], totals.most)
            for k in range(ROW):
                values[np.uint64(rank * ROW + k)], units[np.uint64(rank * ROW + k)] = row[k]
        _squash(values, units, out[b, : shown * ROW])
        whole = _site_row(day, evs, site, cars, crowd, totals, outlook)
        for k in range(SITE):
            values[k], units[k] = whole[k]
        _squash(values, units, out[b, rows_end:])


@borrowing
def _prefetch_series(site: OneSite, now: int) -> None:
    prefetch(site.truth, now)
    for step in range(now, min(now + _PREFETCHED_STEPS, len(site.forecast)), 2):  # Two steps fit a cache line.
        prefetch(site.forecast, step)


@borrowing
def _squash(values: Floats, units: Floats, out: Array) -> None:
    """x / (1 + |x|) for x = value / unit. A unit of zero gives the sign."""
    for k in range(len(out)):
        out[k] = np.float32(values[k]) / np.float32(units[k] + abs(values[k]) + 1e-37)  # which divides faster


@borrowing
def _balance(first: float, second: float) -> tuple[float, float]:
    """What is squashed to (√first - √second) / (√first + √second), with one root."""
    return first - second, 2 * (min(first, second) + math.sqrt(first * second))


@borrowing
def _plain(value: float) -> tuple[float, float]:
    """What is squashed to this value."""
    return value, 1 - abs(value)


@borrowing
def _squeeze(allowed: float, bus: float) -> tuple[float, float]:
    """What is squashed to the share of the bus that is not allowed."""
    return max(bus - allowed, 0.0), max(allowed, 0.0)


@borrowing
def _car_row(ev: Place, car: Car, day: Day, crowd: Crowd, outlook: Array, offer: Offer, most: float) -> Any:
    dt = day.step_hours
    stay = outlook[np.uint64(car.deadline)]
    step_delay = formulas.holding_cost(ev.delay_weight, max(-car.steps_left, 0), dt)
    step_shortfall = formulas.shortfall_cost(ev.shortfall_weight, car.charge * ev.efficiency)
    kwh_cost = abs(crowd.price) + ev.wear_cost
    return _CarRow(
        present=(1.0, 0.0),
        due=(np.float64(car.deadline == 0), 0.0),
        need_steps=(car.need, car.charge),
        need_hours=(car.need, 3 * ev.max_charge_kw),
        hours_to_departure=(car.steps_left * dt, 3.0),
        laxity=((car.steps_left - car.effort) * dt, 1.0),
        stored=(max(car.stored, 0.0) * (car.discharge > 0), 2 * ev.max_discharge_kw),
        hold_margin=_plain(offer.margin / HIGHEST_MARGIN),
        likely_delay=(car.likely_delay * dt, 1.0),
        queue=(car.queue, 3 * day.bus_kw),
        forgone=(car.forgone, 0.5 * ev.max_charge_kw),
        urgency=_plain(offer.urgency / -LOWEST_URGENCY),
        overload=(stay.forced - stay.later_headroom - most, day.bus_kw),
        charge_to_bus=(car.charge, crowd.bus),
        impatience=_balance(ev.delay_weight, crowd.mean_delay),
        delay_to_shortfall=_balance(step_delay, step_shortfall),
        energy_to_delay=(kwh_cost * car.charge, step_delay),
        need_beyond_cheaper=((car.effort - stay.later_cheaper_steps) * dt, 1.0),
        buying_gain=(car.buying_gain, 0.5 * kwh_cost),
        selling_gain=(car.selling_gain, 0.5 * kwh_cost),
        feeder_squeeze=_plain(1 - car.feeder_share),
    )


@borrowing
def _site_row(day: Day, evs: Array, site: OneSite, cars: Array, crowd: Crowd, totals: Totals, outlook: Array) -> Any:
    dt = day.step_hours
    bus = day.bus_kw * dt
    angle = 2 * math.pi / 24 * (day.start_hour + day.now * dt)
    gone = 0
    for place in range(day.n_evs):
        gone += evs[place].departure_step != NOT_LEFT
    due_soon = cheaper_shares = buying_gain = selling_gain = 0.0
    for car in cars[: crowd.count]:
        due_soon += max(car.need, 0.0) * (car.deadline * dt <= _SOON_HOURS)
        cheaper_shares += outlook[np.uint64(car.deadline)].later_cheaper_steps / max(car.deadline, 1)
        buying_gain = max(buying_gain, car.buying_gain)
        selling_gain = max(selling_gain, car.selling_gain)
    cheaper_share = 2 * cheaper_shares / crowd.count - 1 if crowd.count else 0.0

    ahead = outlook[crowd.steps]
    mean_price = ahead.price_sum / crowd.steps
    price_unit = 0.25 * (abs(mean_price) + abs(crowd.price))
    above_lowest = crowd.price - ahead.later_lowest if crowd.steps > 1 else 0.0
    below_highest = ahead.later_highest - crowd.price if crowd.steps > 1 else 0.0
    in_an_hour = site.forecast[min(day.now + max(crowd.margin_steps, 1), day.n_steps - 1)]
    has_peak = site.meter.demand_charge_per_kw > 0
    under_peak = totals.under_peak if has_peak else 0.0
    return _SiteRow(
        hours_left=((day.n_steps - day.now) * dt, 8.0),
        clock_sine=_plain(math.sin(angle)),
        clock_cosine=_plain(math.cos(angle)),
        cars=(float(crowd.count), 10.0),
        cars_gone=(float(gone), 10.0),
        newcomers=_plain(totals.newcomers),
        need=(crowd.need, 2 * day.bus_kw),
        need_due_soon=(due_soon, 0.5 * day.bus_kw),
        must=(totals.must, 0.5 * bus),
        pace=(totals.pace, 0.5 * bus),
        thrift=(crowd.thrifty - crowd.even, 0.25 * bus),
        wanted=(totals.wanted, bus),
        sun_to_store=(totals.stored_sun, 0.1 * bus),
        sellable=(totals.sellable, 0.5 * bus),
        overload=(ahead.forced - ahead.later_headroom - totals.most, 2 * day.bus_kw),
        final_overload=(crowd.need - crowd.bus * (day.n_steps - day.now), 2 * day.bus_kw),
        import_squeeze=_squeeze(totals.most, bus),
        import_squeeze_ahead=_squeeze(crowd.bus, bus),
        net_load=(totals.net_load, 0.5 * bus),
        sun_ahead=(ahead.later_sun, 2 * day.bus_kw),
        load_ahead=(ahead.later_load, 2 * day.bus_kw),
        above_wishes=(crowd.above_wishes, day.bus_kw),
        price_to_mean=(crowd.price - mean_price, 0.5 * price_unit),
        price_to_lowest=(above_lowest, price_unit),
        price_to_highest=(below_highest, price_unit),
        price_change=(in_an_hour.price_per_kwh - crowd.price, 0.25 * price_unit),
        sell_discount=(max(crowd.price - crowd.sell_price, 0.0), abs(crowd.price)),
        cheaper_share=_plain(cheaper_share),
        buying_gain=(buying_gain, price_unit),
        selling_gain=(selling_gain, price_unit),
        demand_charge=(site.meter.demand_charge_per_kw, 3 * abs(crowd.price)),
        peak=(site.meter.peak_kw * has_peak, 0.5 * day.bus_kw),
        peak_headroom=(under_peak, 0.5 * bus),
        flat_to_peak=((totals.flat - under_peak) * has_peak, 0.1 * bus),
        flat=(totals.flat, 0.5 * bus),
    )
