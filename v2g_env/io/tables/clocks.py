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
from v2g_env._support.checks import choice, listing, show
from v2g_env.io.tables.abbreviations import USUAL_ZONES, UTC_NAMES, offset_of, offsets_of, zone_using
from v2g_env.io.tables.notes import ReadingNotes
from v2g_env.io.tables.stamps import HOUR, Stamps, as_index, as_seconds, kind_of
from v2g_env.io.tables.table import Column
from v2g_env.io.tables.words import words_of

_OFFSET = r"(?P<sign>[+−-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?"
_ON_STANDARD_TIME = ("est", "cst", "mst", "pst", "aest")  # In a header, these are markets that keep it all year.
_NO_CLOCKS = ("et", "pt", "z")  # In a header, these are more often words or countries.


@cache
def _timezone_names() -> list[str]:
    return sorted(available_timezones())


def timezone_named(name: object) -> datetime.tzinfo:
    """An IANA time zone, or a fixed offset such as ``-05:00`` or ``UTC+1``."""
    if isinstance(name, datetime.tzinfo):
        return name
    if isinstance(name, str) and (fixed := _fixed_offset(name)):
        return fixed
    try:
        return ZoneInfo(choice("timezone", name, _timezone_names()))
    except ValueError as error:
        raise ValueError(f"{str(error).partition(' The choices')[0]} Use a name such as Europe/Paris") from None


def clock_named(name: object, site: datetime.tzinfo | None) -> datetime.tzinfo:
    """What `timezone_named` takes, or an abbreviation such as ``CST``, which stands for one offset all year."""
    offset = offset_of(name.casefold(), site) if isinstance(name, str) and name not in _timezone_names() else None
    if offset is not None:
        return datetime.timezone(datetime.timedelta(seconds=offset))
    try:
        return timezone_named(name)
    except ValueError:
        raise ValueError(f"unknown clock {show(name)}; use UTC, an offset such as -05:00, or Europe/Paris") from None


def _fixed_offset(text: str) -> datetime.tzinfo | None:
    found = re.fullmatch(rf"(?:utc|gmt)? ?{_OFFSET}", text.strip().casefold(), re.ASCII)
    if found is None or int(found["hours"]) > 14:
        return None
    offset = datetime.timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
    return datetime.timezone(offset if found["sign"] == "+" else -offset)


def clock_in_header(name: str, site: datetime.tzinfo | None = None) -> datetime.tzinfo | None:
    """The clock that a column's name states, as in ``Time (UTC)`` or ``MTU (CET/CEST)``."""
    if shifted := re.search(rf"(?:utc|gmt) ?{_OFFSET}", name.casefold(), re.ASCII):
        return _fixed_offset(shifted[0])
    words = [word for word in words_of(name) if word.isalpha()]
    last_word = words[-1] if words and words[-1] not in _NO_CLOCKS else ""
    if last_word in _ON_STANDARD_TIME and "/" not in name:
        return datetime.timezone(datetime.timedelta(seconds=offset_of(last_word, site) or 0.0))
    return zone_using(last_word, site) or (ZoneInfo("UTC") if re.search("utc|gmt", "".join(words)) else None)


def clock_in_title(title: str, site: datetime.tzinfo | None) -> datetime.tzinfo | None:
    """The clock in a line such as ``All times are in UTC``."""
    lines = re.findall(r"(?i)\b(?:hours|times|time ?stamps|zeiten)\b[^;]{0,30}?\b(?:are|in)\b[^;]{1,60}", title)
    return next(filter(None, (clock_in_header(line, site) for line in lines)), None)


class ZoneColumn:
    """What a column of time zones says, by names, abbreviations or offsets. `zone` is the one that fits all rows."""

    def __init__(self, columns: Sequence[Column], site: datetime.tzinfo | None) -> None:
        self._site = site
        texts = sorted({text for column in columns for text in column.unique()})
        self._zones = {text: zone for text in texts if (zone := self._zone_of(text))}
        zones = set(self._zones.values())
        others = {zone for text, zone in self._zones.items() if text.casefold() not in UTC_NAMES}
        if len(others) == 1 and "gmt" in offsets_of(next(iter(others))):  # Beside BST, GMT is London's winter.
            zones = others
        self.zone = next(iter(zones)) if len(zones) == 1 else None
        are_offsets = all(isinstance(zone, datetime.timezone) for zone in zones)
        if len(zones) > 1 and site is None and not are_offsets:
            raise ValueError(
                f"the rows are in several time zones ({listing(self._zones)}); give timezone, the site's own"
            )

    def _zone_of(self, text: str) -> datetime.tzinfo | None:
        first_word = next(iter(words_of(text)), "")
        if fixed := _fixed_offset(text):
            return fixed
        is_abbreviation = re.fullmatch(r"[a-z]+(?:/[a-z]{3,4})?", text.casefold()) and len(first_word) <= 4
        if is_abbreviation and (zone := zone_using(first_word, self._site)):
            return zone
        return next((ZoneInfo(name) for name in _timezone_names() if name.casefold() == text.casefold()), None)

    def applied(self, stamps: Stamps, column: Column) -> Stamps:
        """The stamps with each row's offset, where the rows differ. One abbreviation all year names only the zone."""
        if len(self._zones) < 2:
            return stamps
        offsets = np.full(len(stamps.wall), np.nan)
        for text, zone in self._zones.items():
            rows = (column == text).to_numpy()
            own = Stamps(stamps.wall[rows], offsets[rows])
            stated = offset_of(text.casefold(), self._site)
            offsets[rows] = own.wall - to_instants(own, zone) if stated is None else stated
        return Stamps(stamps.wall, np.where(np.isnan(stamps.offset), offsets, stamps.offset))


def choose_columns(columns: Sequence[Column]) -> "tuple[Column | None, Column | None]":
    """Of a role's columns, the one with dates or whole stamps, and the one with times of day if needed."""
    by_kind: dict[str | None, list[Column]] = defaultdict(list)
    for column in columns:
        by_kind[kind_of(column)].append(column)
    if stamps := by_kind["stamp"]:
        with_clock = (column for column in stamps if clock_in_header(str(column.name)))
        return next(with_clock, stamps[0]), None
    return next(iter(by_kind["date"]), None), next(iter(by_kind["time"]), None)


def to_instants(stamps: Stamps, clock: datetime.tzinfo | None, second_time: Bools | bool = False) -> Floats:
    """Seconds since 1970 in UTC, or as read if there is no clock. A time that the clock skips is NaN."""
    instants = stamps.wall
    if clock is not None:
        first_time = ~np.full(len(instants), second_time)
        instants = as_seconds(as_index(stamps.wall).tz_localize(clock, ambiguous=first_time, nonexistent="NaT"))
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
    if len(instants) and np.ptp(offsets) == 0 and abs(offsets[0]) <= 14 * HOUR:
        return datetime.timezone(datetime.timedelta(seconds=offsets[0]))
    for name in USUAL_ZONES:
        wall = as_seconds(to_local(instants, ZoneInfo(name)).tz_localize(None))
        if np.array_equal(wall - instants, offsets):
            return ZoneInfo(name)
    return None
