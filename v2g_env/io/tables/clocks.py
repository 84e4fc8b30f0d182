"""From clock readings to instants, and from instants to the site's local time."""

import datetime
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Bools, Floats
from v2g_env._support.checks import choice, listing
from v2g_env.io.tables.layouts import squash
from v2g_env.io.tables.notes import ReadingNotes
from v2g_env.io.tables.stamps import OFFSET_HOURS, Stamps, as_index, as_seconds, kind_of

_ABBREVIATED = {
    "UTC": "utc|gmt",
    "Europe/Brussels": "cet|cest|cetcest|mez|mesz",
    "Europe/Helsinki": "eet|eest|eeteest",
    "Europe/London": "wet|west|wetwest|bst|gmtbst",
    "America/New_York": "est|edt|ept",
    "America/Chicago": "cst|cdt|cpt",
    "America/Denver": "mst|mdt|mpt",
    "America/Los_Angeles": "pst|pdt|ppt",
    "Australia/Sydney": "aest|aedt",
}
# The time zones that are tried, in this order, on offsets that change within a file.
_CANDIDATES = (*_ABBREVIATED, "Australia/Adelaide", "Pacific/Auckland", "America/Halifax", "America/Anchorage")


@cache
def _timezone_names() -> list[str]:
    return sorted(available_timezones())


def timezone_named(name: object) -> datetime.tzinfo:
    """An IANA time zone."""
    if isinstance(name, datetime.tzinfo):
        return name
    try:
        return ZoneInfo(choice("timezone", name, _timezone_names()))
    except ValueError as error:
        raise ValueError(f"{str(error).partition(' The choices')[0]} Use a name such as Europe/Paris") from None


def clock_in_header(name: str) -> datetime.tzinfo | None:
    """The clock that a column's name states, as in ``Time (UTC)`` or ``MTU (CET/CEST)``."""
    if shifted := re.search(r"(?:utc|gmt) ?([+-]\d\d?)(?::(\d\d))?", name.casefold()):
        hours = min(abs(int(shifted[1])), 14)
        minutes = min(int(shifted[2] or 0), 59)
        offset = datetime.timedelta(hours=hours, minutes=minutes)
        return datetime.timezone(-offset if "-" in shifted[1] else offset)
    words = re.findall("[a-z]+", name.casefold())
    last_word = words[-1] if words else ""
    if last_word in ("est", "cst", "mst", "pst", "aest") and "/" not in name:
        return datetime.timezone(datetime.timedelta(hours=OFFSET_HOURS[last_word]))  # standard time all year
    if spelled_out := _spelled_out(last_word):
        return ZoneInfo(spelled_out)
    return ZoneInfo("UTC") if re.search("utc|gmt", squash(name)) else None


def timezone_in_column(columns: "Sequence[pd.Series[str]]") -> datetime.tzinfo | None:
    """The one time zone that the first of these columns states, by name or by abbreviation."""
    if not columns:
        return None
    found = set()
    for text in columns[0].unique():
        if name := _spelled_out(squash(text)) or _in_proper_case(text):
            found.add(name)
    if len(found) > 1:
        raise ValueError(f"the rows are in several time zones ({listing(sorted(found))}); split the file by zone")
    return ZoneInfo(found.pop()) if found else None


def _spelled_out(abbreviation: str) -> str | None:
    return next((name for name, pattern in _ABBREVIATED.items() if re.fullmatch(pattern, abbreviation)), None)


def _in_proper_case(text: str) -> str | None:
    return next((name for name in _timezone_names() if name.casefold() == text.casefold()), None)


def choose_columns(
    columns: "Sequence[pd.Series[str]]",
) -> "tuple[pd.Series[str] | None, pd.Series[str] | None]":
    """Of a role's columns, the one with dates or whole stamps, and the one with times of day if needed."""
    by_kind: dict[str | None, list[pd.Series[str]]] = defaultdict(list)
    for column in columns:
        by_kind[kind_of(column)].append(column)
    if stamps := by_kind["stamp"]:
        with_clock = (column for column in stamps if clock_in_header(str(column.name)))
        return next(with_clock, stamps[0]), None
    date = next(iter(by_kind["date"]), None)
    time = next(iter(by_kind["time"]), None)
    return date, time


def no_dates_error(column: "pd.Series[str]", role: str) -> ValueError:
    """For a role in whose columns `choose_columns` finds no date."""
    return ValueError(
        f"column {column.name!r} holds no dates (row {column.index[0]} has {column.iloc[0][:60]!r}); "
        f"write them like 2024-01-31 10:00, or name another with columns={{{role!r}: ...}}"
    )


def to_instants(stamps: Stamps, clock: datetime.tzinfo | None, second_time: Bools) -> Floats:
    """Seconds since 1970 in UTC, or as read if there is no clock. A time that the clock skips is NaN."""
    instants = stamps.wall
    if clock is not None:
        instants = as_seconds(as_index(stamps.wall).tz_localize(clock, ambiguous=~second_time, nonexistent="NaT"))
    return np.where(np.isnan(stamps.offset), instants, stamps.wall - stamps.offset)


def to_local(instants: Floats, timezone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    """Timestamps in a time zone, or naive ones if there is none."""
    naive = as_index(instants)
    return naive if timezone is None else naive.tz_localize("UTC").tz_convert(timezone)


def settle_timezones(
    stamps: Stamps, clock: datetime.tzinfo | None, local: datetime.tzinfo | None, notes: ReadingNotes
) -> tuple[datetime.tzinfo | None, datetime.tzinfo | None]:
    """The clock of the stamps that have no offset, and the result's time zone. Both may be unknown."""
    stated = ~np.isnan(stamps.offset) & ~np.isnan(stamps.wall)
    if local is None and clock is not None and str(clock) != "UTC":
        local = clock
    if local is None and stamps.offset[stated].any():
        local = timezone_with_offsets((stamps.wall - stamps.offset)[stated], stamps.offset[stated])
    if local is None and (clock is not None or stated.any()):
        raise ValueError(
            "the times are in UTC or have offsets, and the site's time zone is unclear; "
            "give timezone, such as 'Europe/Paris' or 'America/New_York', or 'UTC' to keep UTC"
        )
    if clock is None and not stated.any():
        notes.add("The times state no zone, so they are taken as local" + (f" ({local})." if local else "."))
    return clock or local, local


def timezone_with_offsets(instants: Floats, offsets: Floats) -> datetime.tzinfo | None:
    """A time zone whose clock shows exactly these offsets, which leaves every reading as it was written."""
    if len(instants) and np.ptp(offsets) == 0 and abs(offsets[0]) <= 14 * 3600:
        return datetime.timezone(datetime.timedelta(seconds=offsets[0]))
    for name in _CANDIDATES:
        wall = as_seconds(to_local(instants, ZoneInfo(name)).tz_localize(None))
        if np.array_equal(wall - instants, offsets):
            return ZoneInfo(name)
    return None
