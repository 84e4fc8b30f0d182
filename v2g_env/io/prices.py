"""``read_prices``."""

import datetime
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Floats
from v2g_env._support.checks import optional_choices
from v2g_env._support.exports import exported
from v2g_env._support.files import PathLike, naming, read_bytes
from v2g_env.io.price_rows import PRICE_UNITS, currency_of, is_wide, price_unit, select_zone
from v2g_env.io.price_times import PriceRows, read_rows, start_instants
from v2g_env.io.tables import clocks
from v2g_env.io.tables.containers import MAX_FILE_MB
from v2g_env.io.tables.layouts import matcher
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
        units = {price_unit(table, unit) for table in tables}
        if len(units) > 1:
            raise ValueError("the sheets have different units; save the one that you want by itself")
        rows, unit = read_rows(tables, date_order, stamps, decimal), units.pop()
        clock, site = _zones(tables[0], rows, zone, site, date_order, notes)
        starts, prices = _usable(start_instants(rows, clock, notes), rows, site, notes)
    used, lengths = len(starts), interval_seconds(starts)
    if fill_gaps:
        starts, prices, lengths = _filled(starts, prices, lengths, notes)
    gaps = np.flatnonzero(np.diff(starts) > lengths[:-1])
    edges = (map(str, clocks.to_local(seconds, site)) for seconds in ((starts + lengths)[gaps], starts[gaps + 1]))
    series = pd.Series(prices / PRICE_UNITS[unit], clocks.to_local(starts, site).rename("start"), name="price_per_kwh")
    series.attrs["report"] = notes.finish(
        path,
        used,
        zone=zone,
        timezone=site and str(site),
        unit=unit,
        currency=currency_of(tables[0]),
        gaps=[list(gap) for gap in zip(*edges, strict=True)],
    )
    return series


def interval_seconds(starts: Floats) -> Floats:
    """How long each price holds. The spacing may change within a file; a longer, lone spacing is a gap."""
    spacing = np.append(np.diff(starts), np.inf)
    steady = (spacing <= HOUR) & ((spacing == np.roll(spacing, 1)) | (spacing == np.roll(spacing, -1)))
    usual = pd.Series(np.where(steady, spacing, np.nan)).ffill().bfill().fillna(min(spacing.min(), HOUR))
    return np.asarray(np.minimum(spacing, usual.to_numpy()))


def _is_header(roles: dict[str, list[int]]) -> bool:
    return "time" in roles and (is_wide(roles) or bool(set(roles.get("price", ())) - set(roles["time"])))


def _zones(
    table: Table,
    rows: PriceRows,
    zone: str | None,
    site: datetime.tzinfo | None,
    date_order: str | None,
    notes: ReadingNotes,
) -> tuple[datetime.tzinfo | None, datetime.tzinfo | None]:
    layout = table.match.layout
    usual = clocks.timezone_named(layout.timezone) if layout.timezone else None
    for pattern, name in layout.area_timezones.items():
        if re.fullmatch(pattern, zone or "", re.IGNORECASE):
            usual = clocks.timezone_named(name)
    clock = clocks.clock_in_header(rows.time_name) or clocks.timezone_in_column(table.role("timezone"))
    clock = clock or (clocks.timezone_named(layout.clock) if layout.clock else usual)
    if site is None and table.role("local"):
        utc, local = read_stamps([table.role("time")[0], table.role("local")[0]], date_order, None)
        both = ~np.isnan(utc.wall + local.wall)
        usual = clocks.timezone_with_offsets(utc.wall[both], (local.wall - utc.wall)[both]) if both.any() else None
    if site is None and usual is None and layout.area_timezones:
        raise ValueError(f"the local time of zone {zone!r} is unclear; give timezone, such as 'Europe/Paris'")
    return clocks.settle_timezones(rows.stamps, clock, site or usual, notes)


def _usable(
    starts: Floats, rows: PriceRows, site: datetime.tzinfo | None, notes: ReadingNotes
) -> tuple[Floats, Floats]:
    """The prices in order of time, each once."""
    notes.records += len(starts)
    untimed = notes.count("unreadable_time", np.isnan(rows.stamps.wall))
    skipped = notes.count("time_skipped_by_the_clock", np.isnan(starts) & ~untimed)
    usable = ~(untimed | skipped | notes.count("no_price", np.isnan(rows.prices) & ~untimed & ~skipped))
    if not usable.any() or untimed.mean() > 0.5:
        raise ValueError(f"too few rows are usable ({notes.causes()}); check the columns, or name them with columns")
    order = np.flatnonzero(usable)[np.argsort(starts[usable], kind="stable")]
    starts, prices = starts[order], rows.prices[order]
    again = np.append(False, np.diff(starts) == 0)
    differing = np.flatnonzero(again & (prices != np.roll(prices, 1)))
    if len(differing):
        k = differing[0]
        raise ValueError(
            f"{clocks.to_local(starts[k : k + 1], site)[0]} has two prices, {prices[k - 1]:g} and {prices[k]:g}. "
            "If the clock goes back then, give timezone; if they are of two zones, give columns={'zone': ...}"
        )
    notes.count("duplicate", again)
    return starts[~again], prices[~again]


def _filled(starts: Floats, prices: Floats, lengths: Floats, notes: ReadingNotes) -> tuple[Floats, Floats, Floats]:
    missing = np.append(np.diff(starts), lengths[-1]) - lengths
    fillable = (missing <= MOST_FILLED_HOURS * HOUR) & (lengths >= 60)
    counts = 1 + np.where(fillable, np.ceil(missing / lengths), 0).astype(np.int64)
    notes.add(f"{counts.sum() - len(counts):,} missing prices were filled with the price before them.")
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    starts, prices, lengths = (np.repeat(values, counts) for values in (starts, prices, lengths))
    return starts + within * lengths, prices, lengths
