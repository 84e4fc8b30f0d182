"""``read_prices``: from a market's file to one price for each interval."""

import datetime
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Bools, Floats
from v2g_env._support.checks import optional_choices
from v2g_env._support.exports import exported
from v2g_env._support.files import PathLike, naming, read_bytes
from v2g_env.io.price_rows import PRICE_UNITS, currency_of, is_wide, price_unit, select_zone
from v2g_env.io.price_times import PriceRows, read_rows, start_instants
from v2g_env.io.tables import clocks
from v2g_env.io.tables.containers import MAX_FILE_MB
from v2g_env.io.tables.layouts import Layout, matcher
from v2g_env.io.tables.notes import ReadingNotes
from v2g_env.io.tables.numbers import DECIMAL_MARKS
from v2g_env.io.tables.stamps import DATE_ORDERS, HOUR, read_stamps
from v2g_env.io.tables.table import Table, load_tables

ROLES = ("time", "hour", "price", "zone")
MOST_FILLED_HOURS = 24


@exported
def read_prices(
    path: PathLike,
    zone: str | None = None,
    timezone: str | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    stamps: str | None = None,
    fill_gaps: bool = False,
) -> "pd.Series[float]":
    """Read a price file as a Series per kWh, indexed by the local start of each interval.

    The index has a time zone whenever one is known. ``attrs["report"]`` says what was read, what was
    assumed, which rows were unusable and why, and where prices are missing.

    Args:
        path: CSV or other delimited text, ``.xlsx``, JSON records, or one of these in a zip or gzip file.
        zone: The zone, hub or node, if the file has several.
        timezone: The site's IANA time zone, if the publisher does not imply it.
        columns: Column names for the roles ``time``, ``hour``, ``price`` and ``zone``.
        unit: ``"MWh"``, ``"kWh"`` or ``"ct/kWh"``: what the file's prices are per.
        date_order: ``"dmy"``, ``"mdy"``, or ``"swapped"`` to undo a spreadsheet's swap of day and month.
        decimal: ``"."`` or ``","``.
        stamps: Whether a time marks the ``"start"`` or the ``"end"`` of its interval.
        fill_gaps: Repeat the last price through gaps of up to 24 hours.
    """
    optional_choices(
        unit=(unit, PRICE_UNITS),
        date_order=(date_order, DATE_ORDERS),
        decimal=(decimal, DECIMAL_MARKS),
        stamps=(stamps, ("start", "end")),
    )
    site = None if timezone is None else clocks.timezone_named(timezone)
    match = matcher("prices", columns, ROLES, _is_header)
    content = read_bytes(path, MAX_FILE_MB)
    with naming(path):
        wanted = "a time and a price; name them with columns={'time': ..., 'price': ...}"
        tables = load_tables(content, match, wanted)
        notes = ReadingNotes.of(tables)
        tables, zone = select_zone(tables, zone)
        unit = _shared_unit(tables, unit)
        rows = read_rows(tables, date_order, stamps, decimal)
        clock, site = _timezones(tables[0], rows, zone, site, date_order, notes)
        starts = start_instants(rows, clock, notes)
        usable = _usable_rows(starts, rows, notes)
        starts, prices = _in_order_and_once(starts[usable], rows.prices[usable], site, notes)
    used = len(starts)
    lengths = interval_seconds(starts)
    if fill_gaps:
        starts, prices, lengths = _filled(starts, prices, lengths, notes)
    index = clocks.to_local(starts, site).rename("start")
    series = pd.Series(prices / PRICE_UNITS[unit], index, name="price_per_kwh")
    series.attrs["report"] = notes.finish(
        path,
        used,
        zone=zone,
        timezone=None if site is None else str(site),
        unit=unit,
        currency=currency_of(tables[0]),
        gaps=_gaps(starts, lengths, site),
    )
    return series


def interval_seconds(starts: Floats) -> Floats:
    """How long each price holds. The spacing may change within a file; a longer, lone spacing is a gap."""
    spacing = np.append(np.diff(starts), np.inf)
    steady = (spacing <= HOUR) & ((spacing == np.roll(spacing, 1)) | (spacing == np.roll(spacing, -1)))
    fallback = min(spacing.min(), HOUR)
    nearest_steady = pd.Series(np.where(steady, spacing, np.nan)).ffill().bfill().fillna(fallback)
    return np.asarray(np.minimum(spacing, nearest_steady.to_numpy()))


def _is_header(roles: dict[str, list[int]]) -> bool:
    if "time" not in roles:
        return False
    price_columns = set(roles.get("price", ())) - set(roles["time"])
    return is_wide(roles) or bool(price_columns)


def _shared_unit(tables: list[Table], given: str | None) -> str:
    units = {price_unit(table, given) for table in tables}
    if len(units) > 1:
        raise ValueError("the sheets have different units; save the one that you want by itself")
    return units.pop()


def _timezones(
    table: Table,
    rows: PriceRows,
    zone: str | None,
    site: datetime.tzinfo | None,
    date_order: str | None,
    notes: ReadingNotes,
) -> tuple[datetime.tzinfo | None, datetime.tzinfo | None]:
    """The clock that the file's times follow, and the site's time zone."""
    layout = table.match.layout
    usual = _publishers_timezone(layout, zone)
    clock = clocks.clock_in_header(rows.time_name) or clocks.timezone_in_column(table.role("timezone"))
    if clock is None:
        clock = clocks.timezone_named(layout.clock) if layout.clock else usual
    if site is None and table.role("local"):
        usual = _timezone_of_local_column(table, date_order)
    if site is None and usual is None and layout.area_timezones:
        raise ValueError(f"the local time of zone {zone!r} is unclear; give timezone, such as 'Europe/Paris'")
    return clocks.settle_timezones(rows.stamps, clock, site or usual, notes)


def _publishers_timezone(layout: Layout, zone: str | None) -> datetime.tzinfo | None:
    """The time zone of this price zone, or else of the publisher's whole market."""
    timezone = clocks.timezone_named(layout.timezone) if layout.timezone else None
    for pattern, name in layout.area_timezones.items():
        if re.fullmatch(pattern, zone or "", re.IGNORECASE):
            timezone = clocks.timezone_named(name)
    return timezone


def _timezone_of_local_column(table: Table, date_order: str | None) -> datetime.tzinfo | None:
    """For a file that gives each time twice, in UTC and as local time."""
    utc, local = read_stamps([table.role("time")[0], table.role("local")[0]], date_order, None)
    offsets = local.wall - utc.wall
    known = ~np.isnan(offsets)
    return clocks.timezone_with_offsets(utc.wall[known], offsets[known]) if known.any() else None


def _usable_rows(starts: Floats, rows: PriceRows, notes: ReadingNotes) -> Bools:
    """The rows with a time and a price. Each other row is counted under its first cause."""
    notes.records += len(starts)
    untimed = notes.count("unreadable_time", np.isnan(rows.stamps.wall))
    skipped = notes.count("time_skipped_by_the_clock", np.isnan(starts) & ~untimed)
    unpriced = notes.count("no_price", np.isnan(rows.prices) & ~untimed & ~skipped)
    usable = ~(untimed | skipped | unpriced)
    if not usable.any() or untimed.mean() > 0.5:
        raise ValueError(f"too few rows are usable ({notes.causes()}); check the columns, or name them with columns")
    return usable


def _in_order_and_once(
    starts: Floats, prices: Floats, site: datetime.tzinfo | None, notes: ReadingNotes
) -> tuple[Floats, Floats]:
    """The prices in order of time. A time may come again only with the same price."""
    order = np.argsort(starts, kind="stable")
    starts = starts[order]
    prices = prices[order]
    again = np.append(False, np.diff(starts) == 0)
    differing = np.flatnonzero(again & (prices != np.roll(prices, 1)))
    if len(differing):
        row = differing[0]
        time = clocks.to_local(starts[row : row + 1], site)[0]
        raise ValueError(
            f"{time} has two prices, {prices[row - 1]:g} and {prices[row]:g}. "
            "If the clock goes back then, give timezone; if they are of two zones, give columns={'zone': ...}"
        )
    notes.count("duplicate", again)
    return starts[~again], prices[~again]


def _filled(starts: Floats, prices: Floats, lengths: Floats, notes: ReadingNotes) -> tuple[Floats, Floats, Floats]:
    """Starts, prices and lengths, with each price copied through the short gap that follows it."""
    gap_seconds = np.append(np.diff(starts), lengths[-1]) - lengths
    fillable = (gap_seconds <= MOST_FILLED_HOURS * HOUR) & (lengths >= 60)
    added = np.where(fillable, np.ceil(gap_seconds / lengths), 0).astype(np.int64)
    notes.add(f"{added.sum():,} missing prices were filled with the price before them.")
    copies = 1 + added
    first_copy = np.cumsum(copies) - copies
    copy_number = np.arange(copies.sum()) - np.repeat(first_copy, copies)
    lengths = np.repeat(lengths, copies)
    starts = np.repeat(starts, copies) + copy_number * lengths
    return starts, np.repeat(prices, copies), lengths


def _gaps(starts: Floats, lengths: Floats, site: datetime.tzinfo | None) -> list[list[str]]:
    """The local times at which each stretch without a price begins and ends."""
    before_gap = np.flatnonzero(np.diff(starts) > lengths[:-1])
    begins = clocks.to_local((starts + lengths)[before_gap], site)
    ends = clocks.to_local(starts[before_gap + 1], site)
    return [[str(begin), str(end)] for begin, end in zip(begins, ends, strict=True)]
