"""Writing the entries of `layout` that describe a site. Like the others, they use only what is known by now."""

from collections import namedtuple
from pathlib import Path
from typing import Any, cast

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, borrowing, borrowing_kernel, linked
from v2g_env.dispatch.layout import CAR_ENTRIES, ROW, SITE_CAR_ENTRIES, SITE_STATION_ENTRIES, STATION_ENTRIES
from v2g_env.dispatch.view import is_present, squashed
from v2g_env.model.records import Day, Place
from v2g_env.model.site.steps import Charger, Meter, OneSite, SiteArrays, Sites, Step, site_of_copy
from v2g_env.model.site.table import BUS

_HOURS_AHEAD = 3.0
_CarRow = cast(Any, namedtuple("_CarRow", SITE_CAR_ENTRIES))
_StationRow = cast(Any, namedtuple("_StationRow", SITE_STATION_ENTRIES))
_FIRST_OF_A_CAR = len(CAR_ENTRIES)
_FIRST_OF_THE_STATION = len(STATION_ENTRIES)


def usable_buses_kw(days: Array, site: Sites) -> Floats:
    """(copies,): the mean of what the bus and the meter let the cars draw, now and in the next hours."""
    buses_kw = np.empty(len(days))
    _write_usable_buses(days, site.shared_rows, site.truth, site.forecast, buses_kw)
    return buses_kw


def observe(days: Array, places: Array, site: Sites, ranks: Array, out: Array) -> None:
    """Add the site's entries to observations that `view.observe` has written, with these ranks."""
    _observe_all(days, places, tuple(site), ranks, out, np.empty(site.nodes.shape[1]))


@borrowing_kernel
def _write_usable_buses(days: Array, shared_rows: Ints, truth: Array, forecast: Array, buses_kw: Floats) -> None:
    for b in range(len(days)):
        day = days[b]
        row = shared_rows[b]
        lacking_kw = 0.0
        end = _end_of_outlook(day)
        for t in range(day.now, end):
            headroom_kw = _headroom_kw(day, truth[row, t]) if t == day.now else _headroom_kw(day, forecast[row, t])
            lacking_kw += day.bus_kw - headroom_kw
        buses_kw[b] = day.bus_kw - lacking_kw / max(end - day.now, 1)


@borrowing_kernel
@linked(Path(__file__).parent, Path(__file__).parents[1] / "model")
def _observe_all(days: Array, places: Array, arrays: SiteArrays, ranks: Array, out: Array, squeezes: Floats) -> None:
    sites = Sites(*arrays)
    for b in range(len(days)):
        day = days[b]
        if day.now == day.n_steps:
            continue
        site = site_of_copy(sites, b)
        unit_kw = min(day.bus_kw, _squeeze_feeders(day, places[b], site, squeezes))
        for rank in range(day.n_evs):
            place = ranks[b, rank].place
            if not is_present(places[b, place], day):
                break  # The cars that are present come first.
            row = _car_row(places[b, place], site.chargers[place], day, squeezes)
            for k in range(len(row)):
                out[b, rank * ROW + _FIRST_OF_A_CAR + k] = row[k]
        station = _station_row(day, site.meter, site.truth[day.now], site.forecast, unit_kw)
        for k in range(len(station)):
            out[b, places.shape[1] * ROW + _FIRST_OF_THE_STATION + k] = station[k]


@borrowing
def _squeeze_feeders(day: Day, evs: Array, site: OneSite, squeezes: Floats) -> float:
    """Write each node's highest squeeze on the way to the bus. Returns the charging limits of all cars present."""
    nodes = site.nodes
    n_nodes = site.meter.n_nodes
    for node in range(n_nodes):
        squeezes[node] = 0.0  # It first holds the charging limits below the node.
    for place in range(day.n_evs):
        if is_present(evs[place], day):
            squeezes[site.chargers[place].node] += evs[place].max_charge_kw
    for node in range(n_nodes - 1, BUS, -1):
        squeezes[nodes[node].parent] += squeezes[node]
    all_kw: float = squeezes[BUS]
    squeezes[BUS] = 0.0
    for node in range(BUS + 1, n_nodes):
        squeezes[node] = max(squeezes[nodes[node].parent], _squeeze(nodes[node].limit_kw, squeezes[node]))
    return all_kw


@borrowing
def _car_row(ev: Place, charger: Charger, day: Day, squeezes: Floats) -> Any:
    tapered_kwh = charger.taper_share * (ev.capacity_kwh - ev.soc_kwh)
    full_kwh = ev.efficiency * ev.max_charge_kw * day.step_hours
    return _CarRow(
        feeder_squeeze=squeezes[charger.node],
        taper=_squeeze(tapered_kwh, full_kwh) if charger.taper_share < 1 else 0.0,
        round_trip_loss=1 - ev.efficiency / charger.drain,  # 1 - 1 / `grid_drain`, rounded as it was released
        shared_charger=np.float64(charger.is_shared),
    )


@borrowing
def _station_row(day: Day, meter: Meter, step: Step, forecast: Array, unit_kw: float) -> Any:
    end = _end_of_outlook(day)
    sun_change_kw = 0.0
    least_headroom_kw = day.bus_kw
    for t in range(day.now + 1, end):
        sun_change_kw += (forecast[t].sun_kw - step.sun_kw) / (end - day.now - 1)
        least_headroom_kw = min(least_headroom_kw, _headroom_kw(day, forecast[t]))
    free_kw = max(meter.peak_kw - step.site_load_kw + step.sun_kw, 0.0)
    return _StationRow(
        sun=squashed(step.sun_kw, unit_kw),
        sun_ahead=squashed(sun_change_kw, unit_kw),
        site_load=squashed(step.site_load_kw, unit_kw),
        import_squeeze=_squeeze(_headroom_kw(day, step), unit_kw),
        import_squeeze_ahead=_squeeze(least_headroom_kw, unit_kw),
        export_squeeze=_squeeze(step.export_limit_kw + step.site_load_kw, unit_kw),
        sell_discount=squashed(step.price_per_kwh - step.sell_price_per_kwh, abs(step.price_per_kwh)),
        demand_charge=squashed(meter.demand_charge_per_kw, _HOURS_AHEAD * abs(step.price_per_kwh)),
        peak_headroom=squashed(free_kw, unit_kw) if meter.demand_charge_per_kw else 0.0,
    )


@borrowing
def _end_of_outlook(day: Day) -> int:
    return min(day.n_steps, day.now + 1 + int(min(_HOURS_AHEAD / day.step_hours, 36.0)))


@borrowing
def _headroom_kw(day: Day, step: Step) -> float:
    return float(min(day.bus_kw, max(step.import_limit_kw - step.site_load_kw + step.sun_kw, 0.0)))


@borrowing
def _squeeze(allowed: float, wanted: float) -> float:
    """The share of what is wanted that is not allowed."""
    return 1 - allowed / wanted if allowed < wanted else 0.0
