"""The flat observation of ``V2GSite-v0``: its layout, its bounds, and how it is written.

    [ one row a place | the site's values | one pair a feeder | one row a step of the window | three markers ]

The markers are 1 / feeders, 1 / window and -1 / places. They let a policy find the layout from the observation alone,
and the sign tells it from the station's. A row begins with the station's row.
"""

from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from v2g_env._support.arrays import Array, Floats, borrowing, borrowing_kernel, linked
from v2g_env._support.simd import store_products
from v2g_env.envs import observation
from v2g_env.envs.observation import KW, KWH, MONEY, Entry, write_car
from v2g_env.model.limits import MAX_BUS_KW, MAX_FEEDERS, MAX_STEPS, MAX_VALUE, MAX_WEIGHT
from v2g_env.model.records import NOT_LEFT, Day, Place
from v2g_env.model.site.steps import Charger, Meter, SiteArrays, Sites, range_at_meter, site_of_copy

SITE_KW = 64.0
NODES = 8.0
_POWER = Entry(SITE_KW, 0, 3 * MAX_BUS_KW)
_PRICE = Entry(MONEY, -3 * MAX_VALUE, MAX_VALUE)  # A forecast shifts the selling price.
_NODE = Entry(NODES, 0, MAX_FEEDERS)  # 0 is the bus, and k + 1 is feeder k.

# The layout, in order. The kernel, the space and the parser all take it from here. A step has the order of `Series`.
_SITE_CAR_ENTRIES = {
    "drain": Entry(1.0, 0, 100),
    "min_soc_kwh": Entry(KWH, 0, MAX_VALUE),
    "taper_share": Entry(1.0, 0, 1),
    "node": _NODE,
    "limit_kw": _POWER,
}
CAR_ENTRIES = observation.CAR_ENTRIES | _SITE_CAR_ENTRIES
STATION_ENTRIES = {
    "hours_left": observation.STATION_ENTRIES["hours_left"],
    "step_hours": observation.STATION_ENTRIES["step_hours"],
    "bus_kw": _POWER,
    "share_of_day": observation.STATION_ENTRIES["share_of_day"],
    "peak_kw": _POWER,
    "demand_charge_per_kw": Entry(KW, 0, 2 * MAX_WEIGHT),
}
FEEDER_ENTRIES = {"limit_kw": _POWER, "parent_node": _NODE}
STEP_ENTRIES = {
    "price_per_kwh": _PRICE,
    "sell_price_per_kwh": _PRICE,
    **dict.fromkeys(("site_load_kw", "sun_kw", "import_limit_kw", "export_limit_kw"), _POWER),
}

ROW = len(CAR_ENTRIES)
STATION = len(STATION_ENTRIES)
FEEDER = len(FEEDER_ENTRIES)
STEP = len(STEP_ENTRIES)
_MARKERS = 3
_STATION_ROW = observation.ROW
_CAR_FACTORS, _STATION_FACTORS, _FEEDER_FACTORS, _STEP_FACTORS = (
    tuple(1 / entry.scale for entry in entries.values())
    for entries in (_SITE_CAR_ENTRIES, STATION_ENTRIES, FEEDER_ENTRIES, STEP_ENTRIES)
)


class Layout(NamedTuple):
    """The sizes of an observation's parts."""

    places: int
    feeders: int
    window: int  # steps, the present one included

    def starts(self) -> list[int]:
        """The index at which each of the five parts begins."""
        sizes = (self.places * ROW, STATION, self.feeders * FEEDER, self.window * STEP)
        return list(accumulate(sizes, initial=0))

    def size(self) -> int:
        """The length of the observation."""
        return self.starts()[-1] + _MARKERS

    def space(self) -> Box:
        """Bounds that hold for every valid scenario. Each marker is one of its own bounds."""
        entries = [*CAR_ENTRIES.values()] * self.places + [*STATION_ENTRIES.values()]
        entries += [*FEEDER_ENTRIES.values()] * self.feeders + [*STEP_ENTRIES.values()] * self.window
        entries += [Entry(1.0, 0, 1 / self.feeders), Entry(1.0, 0, 1 / self.window), Entry(1.0, -1 / self.places, 0)]
        scale, low, high, per_step = np.array(entries).T
        factor = np.where(per_step, MAX_STEPS, 1) / scale
        return Box((low * factor).astype(np.float32), (high * factor).astype(np.float32), dtype=np.float32)


def marked_layout(values: Array, any_length: bool = False) -> Layout | None:
    """The layout that the markers of one or more observations give, if it fits their length."""
    if values.size == 0 or values.shape[-1] <= _MARKERS or not values.flat[-1] < 0:
        return None
    markers = values.reshape(-1)[-_MARKERS:] * (1, 1, -1)
    if not ((markers > 1e-6) & (markers <= 1)).all():
        return None
    feeders, window, places = np.rint(1 / markers).astype(int).tolist()
    layout = Layout(places, feeders, window)
    is_whole = np.abs(markers * (feeders, window, places) - 1).max() <= 1e-5
    return layout if is_whole and (any_length or layout.size() == values.shape[-1]) else None


def hinted_layout(space: Any) -> Layout | None:
    """The layout that a space's last bounds give. Wrappers that stack or flatten observations keep those."""
    if not isinstance(space, Box):
        return None
    return marked_layout(np.append(space.high.ravel()[:-1], space.low.ravel()[-1:]), any_length=True)


def layout_of_space(space: Any) -> Layout | None:
    """The layout that has exactly this observation space, if there is one."""
    layout = hinted_layout(space)
    return layout if layout and space.shape == (layout.size(),) and space == layout.space() else None


def is_observation(values: Any) -> bool:
    """Whether an array is one or more observations as a site writes them, by its markers and its flags."""
    layout = marked_layout(values) if isinstance(values, np.ndarray) and values.ndim else None
    return layout is not None and bool(np.isin(values[..., : layout.places * ROW : ROW], (0, 1)).all())


def observe(days: Array, places: Array, site: Sites, layout: Layout, out: Array) -> None:
    """Write every copy's observation into `out`, which is (copies, size)."""
    _observe_all(days, places, tuple(site), _window_factors(layout.window), layout.feeders, out)


@cache
def _window_factors(window: int) -> Array:
    return np.tile(np.array(_STEP_FACTORS, np.float32), window)


@borrowing_kernel
@linked(Path(__file__).parents[1] / "envs", Path(__file__).parents[1] / "model")
def _observe_all(days: Array, places: Array, arrays: SiteArrays, factors: Array, feeders: int, out: Array) -> None:
    sites = Sites(*arrays)
    truths = sites.truth.view(np.float64)
    forecasts = sites.forecast.view(np.float32)
    count = places.shape[1]
    first_feeder = count * ROW + STATION
    first_step = first_feeder + feeders * FEEDER
    for b in range(len(days)):
        day = days[b]
        site = site_of_copy(sites, b)
        row = out[b]
        most_kw = range_at_meter(site, day)[1] if day.now < day.n_steps else 0.0
        for n in range(count):
            write_car(places[b, n], day, row, n * ROW)
            _write_charger(site.chargers[n], places[b, n], day, most_kw, row, n * ROW + _STATION_ROW)
        _write_station(day, site.meter, row, count * ROW)
        _write_feeders(site.nodes[1 : site.meter.n_nodes], row[first_feeder:first_step])
        shared_row = sites.shared_rows[b]
        _write_window(day, truths[shared_row], forecasts[shared_row], factors, row[first_step:-_MARKERS])
        row[-3] = 1 / feeders
        row[-2] = STEP / len(factors)
        row[-1] = -1 / count


@borrowing
def _write_charger(charger: Charger, car: Place, day: Day, most_kw: float, out: Array, at: int) -> None:
    here = (car.arrival_step <= day.now) & (car.departure_step == NOT_LEFT)
    limit_kw = min(charger.feeder_limit_kw, most_kw)
    values = (charger.drain, charger.min_soc_kwh, charger.taper_share, np.float64(charger.node), limit_kw)
    store_products(out, at, values, _CAR_FACTORS, here)


@borrowing
def _write_station(day: Day, meter: Meter, out: Array, at: int) -> None:
    days_since_midnight = (day.start_hour + day.now * day.step_hours) * (1 / 24)
    hours_left = (day.n_steps - day.now) * day.step_hours
    share_of_day = days_since_midnight - np.floor(days_since_midnight)
    values = (hours_left, day.step_hours, day.bus_kw, share_of_day, meter.peak_kw, meter.demand_charge_per_kw)
    store_products(out, at, values, _STATION_FACTORS, True)


@borrowing
def _write_feeders(feeders: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] = 0.0
    for k in range(len(feeders)):
        store_products(out, k * FEEDER, (feeders[k].limit_kw, np.float64(feeders[k].parent)), _FEEDER_FACTORS, True)


@borrowing
def _write_window(day: Day, truths: Floats, forecasts: Array, factors: Array, out: Array) -> None:
    """The present step as it is, the next ones as forecast, and zeros past the end of the day."""
    ahead = forecasts[day.now * STEP : day.n_steps * STEP]
    shown = min(len(out), len(ahead))
    for k in range(shown):
        out[k] = ahead[k] * factors[k]
    for k in range(shown, len(out)):
        out[np.uint64(k)] = 0.0
    if shown:
        for k in range(STEP):
            out[k] = truths[np.uint64(day.now * STEP + k)] * factors[k]
