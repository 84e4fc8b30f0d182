"""Loading days into a batch's arrays, many in one kernel call.

A day is packed into 8-byte words when it is first loaded:

    [ its Day | its cars, as EV_DTYPE | 1 if it has a forecast | its prices | their forecast, if any ]

At a site, the cars are the first of each charger, and `site.holder` loads the rest.

The day keeps those words. So environments that share a list of days share the words too, and none has a table of
its own to build, hold or pickle. Days that a preset draws are played once, so they are not packed.
"""

import struct
from collections.abc import Sequence

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, borrowing, borrowing_kernel
from v2g_env.model.columns import DayColumns, put_rows
from v2g_env.model.records import FORECAST, PLACE, TRUE, Day, day_record
from v2g_env.model.scenario import EV_DTYPE, Scenario, kept_by_day
from v2g_env.model.site.holder import SiteHolder, cars_on_arrival, first_cars, site_rows
from v2g_env.model.site.table import count_places, site_fields

_WORD = np.dtype(np.int64)
_DAY_WORDS = Day.dtype.itemsize // _WORD.itemsize
_CAR_WORDS = EV_DTYPE.itemsize // _WORD.itemsize
_PLACE_WORDS = PLACE.itemsize // _WORD.itemsize  # A place begins with its car.
_TOO_LARGE = "a day is larger than the batch; make that with larger places= and horizon="


@kept_by_day
def pack(day: Scenario) -> bytes:
    """A day's words."""
    record = day_record(
        n_steps=day.n_steps, n_evs=count_places(day), step_minutes=day.step_minutes, bus_kw=day.bus_kw, start=day.start
    )
    forecast = day.price_forecast_per_kwh or ()
    prices = struct.pack(f"q{day.n_steps + len(forecast)}d", bool(forecast), *day.price_per_kwh, *forecast)
    cars = first_cars(day) if site_fields(day) else day._packed
    return record.tobytes() + cars + prices


def load(packed: Sequence[bytes], rows: Ints, days: Array, places: Array, prices: Floats) -> None:
    """Write each packed day into its row. See `dynamics.advance` for the shapes."""
    if len(packed) != len(rows):
        raise ValueError(f"there are {len(packed)} days for {len(rows)} copies; give one a copy")
    words = np.frombuffer(b"".join(packed), _WORD)
    _unpack(words, rows, days, days.view(_WORD), places.view(_WORD), prices.view(_WORD))


def load_columns(
    drawn: DayColumns, rows: Ints, days: Array, places: Array, prices: Floats, site: SiteHolder | None = None
) -> None:
    """Write each drawn day into its row, and into the batch's sites if it has them, where it must be `separate`."""
    if site is None:
        sites, cars, n_places = None, cars_on_arrival(drawn), drawn.n_evs
    else:
        sites, cars, n_places = site_rows(drawn)
    width = n_places.max()
    if width > places.shape[1] or drawn.n_steps > prices.shape[2]:
        raise ValueError(_TOO_LARGE)
    if site and sites:
        site.load_rows(sites, rows)
    put_rows(places, rows, cars[:, :width])
    shared = {name: drawn.fields[name] for name in ("step_minutes", "bus_kw", "start")}
    days.put(rows, day_record(n_steps=drawn.n_steps, n_evs=0, **shared))  # Assigning would go field by field.
    days["n_evs"][rows] = n_places
    true_prices = drawn.fields["price_per_kwh"]
    prices[rows, TRUE, : drawn.n_steps] = true_prices
    prices[rows, FORECAST, : drawn.n_steps] = drawn.field("price_forecast_per_kwh", true_prices)


@borrowing_kernel
def _unpack(words: Ints, rows: Ints, days: Array, day_words: Ints, place_words: Ints, price_words: Ints) -> None:
    at = 0
    for b in rows:
        at = _copy(words, at, day_words, b * _DAY_WORDS, _DAY_WORDS)
        day = days[b]
        if day.n_evs * _PLACE_WORDS > place_words.shape[1] or day.n_steps > price_words.shape[2]:
            day.n_evs = day.n_steps = 0
            raise ValueError(_TOO_LARGE)
        for n in range(day.n_evs):
            at = _copy(words, at, place_words[b], n * _PLACE_WORDS, _CAR_WORDS)
        has_forecast = words[at]
        first_price = at + 1
        at = _copy(words, first_price, price_words[b, TRUE], 0, day.n_steps)
        at = _copy(words, at if has_forecast else first_price, price_words[b, FORECAST], 0, day.n_steps)


@borrowing
def _copy(words: Ints, start: int, target: Ints, target_start: int, count: int) -> int:
    """Returns the index after the last word that it took."""
    for k in range(count):
        target[np.uint64(target_start + k)] = words[np.uint64(start + k)]
    return start + count
