"""Dates and times as people and spreadsheets write them, before any time zone is applied."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Array, Floats
from v2g_env.io.tables.abbreviations import offset_of
from v2g_env.io.tables.layouts import squash

HOUR = 3600.0  # in seconds, as all times here are
DAY = 86400.0
TYPICAL_YEAR = 2017
"""That of dates without one. It has 365 days and begins on a Sunday, as the DOE's reference buildings do."""
_MONTHS = [
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mei|maj|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|dic|des",
]
_TIME = (
    r"(?P<h>\d\d?)(?:[:.h](?P<min>\d\d)(?:[:.](?P<s>\d\d)(?:[.,]\d+)?)?|(?= ?[ap]\.?m))(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: uhr)? ?(?:\(?(?P<timezone>[a-z]{1,5})\)?)? ?(?:(?P<sign>[+-])(?P<oh>\d\d?):?(?P<om>\d\d)?)?"
)
_DATES = (
    r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)[-/.] ?(?P<y>\d{4}|\d\d)",
    r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[ -]?(?P<name>[^\W\d]{3,9})\.?,?[ -]?(?P<y>\d{4}|\d\d)",
    r"(?P<name>[^\W\d]{3,9})\.? (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{4})",
    r"(?P<y>(?:19|20)\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)",
)
_STAMPS = [re.compile(rf"{date}(?:(?:t|,? (?:at )?|_){_TIME})?") for date in _DATES]
_STAMPS.append(re.compile(_DATES[-1] + r"[t :]?(?P<h>[0-2]\d)(?P<min>[0-5]\d)(?P<s>[0-5]\d)?(?P<timezone>z)?"))
_STAMPS.append(re.compile(rf"(?P<name>[a-z]{{3}}) (?P<d>\d\d?) {_TIME} (?P<y>\d{{4}})"))  # as Unix and Java write it
_STAMPS.append(re.compile(rf"(?P<m>\d\d?)[-/](?P<d>\d\d?)[ t]{_TIME}"))  # of a typical year
_STAMPS += [re.compile(rf"{date} (?P<h>\d\d)\*?") for date in _DATES[:2]]  # with a bare hour
# What programs put around a stamp: a zone's name after its offset, and .NET's brackets.
_WRAPPING = re.compile(r"(?<=[+-]\d{4}) \(.*|(?<=[+-]\d\d:\d\d) ?[(\[].*|(?<=z)\[.*|^/date\(|(?:[+-]\d{4})?\)/$")
_IDEOGRAPHS = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일] ?")
_CLOCK = re.compile(_TIME)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_RANGE = re.compile(r" (?:-|–|to|bis) (?=\d\d?[:./]|\d{4}[-/.])|^\d\d?:\d\d(?P<tight>-)\d\d?:\d\d$")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH_DAYS = 25569


class _TimeOfDay(NamedTuple):
    seconds: float  # after midnight, or NaN
    offset: float  # seconds ahead of UTC, or NaN
    abbreviation: str = ""  # of its time zone, if that stands in place of an offset


class _Parts(NamedTuple):
    """`a` and `b` are month and day if `mark` is empty. Otherwise they are as written, in either order."""

    year: int  # 0 in a typical year
    a: int
    b: int
    mark: str
    seconds: float  # NaN without a time of day
    offset: float  # seconds ahead of UTC, or NaN
    abbreviation: str = ""


@dataclass(frozen=True, eq=False)
class Stamps:
    """Clock readings as seconds since 1970, and their offsets from UTC. NaN stands for missing."""

    wall: Floats
    offset: Floats

    @classmethod
    def joined(cls, parts: "Sequence[Stamps]") -> "Stamps":
        """The readings of several columns, one after another."""
        wall = np.concatenate([part.wall for part in parts])
        offset = np.concatenate([part.offset for part in parts])
        return cls(wall, offset)

    def shifted(self, seconds: float | Floats) -> "Stamps":
        """Later readings with the same offsets."""
        return Stamps(self.wall + seconds, self.offset)

    def __getitem__(self, rows: Array | slice) -> "Stamps":
        return Stamps(self.wall[rows], self.offset[rows])


def kind_of(column: "pd.Series[str]") -> str | None:
    """What most of a column's cells hold: ``"stamp"``, ``"date"``, ``"time"``, or none of these."""
    texts = [text for text in column.cat.categories[:300] if text]
    parts = [part for text in texts if (part := _parse(text))]
    times = sum(_parse_time(text) is not None for text in texts)
    if max(len(parts), times) <= len(texts) / 4:
        return None
    if times > len(parts):
        return "time"
    return "stamp" if any(part.seconds > 0 for part in parts) else "date"


def is_a_date(text: str) -> bool:
    """Whether a cell is a date or a stamp. A number is one only if it can hardly be anything else."""
    is_a_small_number = re.fullmatch(r"\d{1,7}(?:[.,]\d+)?(?:e0)?", text, re.ASCII)
    return not is_a_small_number and _parse(text) is not None


def holds_ranges(column: "pd.Series[str]") -> bool:
    """Whether its cells are such as ``10:00 - 11:00``, of which the beginning is read."""
    return any(_RANGE.search(text.casefold()) for text in column.cat.categories[:3])


def lacks_years(column: "pd.Series[str]") -> bool:
    """Whether its dates are those of a typical year."""
    return any(part.year == 0 for text in column.cat.categories[:3] if (part := _parse(text)))


def runs_to_24(column: "pd.Series[str]") -> bool:
    """Whether its times have a 24:00 and no 00:00, as those of the ends of intervals do."""
    texts = [text for text in column.cat.categories if re.search(r"(?<![\d:])(?:24|0?0):00", text)]
    seconds = {part.seconds for text in texts if (part := _parse(text) or _parse_time(text))}
    return DAY in seconds and 0 not in seconds


def read_times(column: "pd.Series[str]") -> Floats:
    """Seconds after midnight."""
    times = [_parse_time(text) for text in column.cat.categories]
    seconds = [time.seconds if time else np.nan for time in times]
    return np.array(seconds, np.float64)[column.cat.codes.to_numpy()]


def read_stamps(
    columns: "Sequence[pd.Series[str]]", given: str | None, usual: str | None, site: datetime.tzinfo | None = None
) -> list[Stamps]:
    """Columns whose dates share one order: the one `given`, or the evident one, or the publisher's `usual`.

    `site` is the zone that has the first word on what an abbreviation means.
    """
    parsed = [[_parse(text) for text in column.cat.categories] for column in columns]
    written = {
        text: part
        for column, parts in zip(columns, parsed, strict=True)
        for text, part in zip(column.cat.categories, parts, strict=True)
        if part and part.mark
    }
    order = given if given in ("dmy", "mdy", "ymd") else _date_order(written, usual)
    stamps = []
    for column, parts in zip(columns, parsed, strict=True):
        wall = np.array([_wall(part, order, swapped=given == "swapped") for part in parts])
        offset = np.array([_offset(part, site) for part in parts])
        stamps.append(Stamps(wall, offset)[column.cat.codes.to_numpy()])
    return stamps


def with_offsets_of(times: "pd.Series[str]", stamps: Stamps, site: datetime.tzinfo | None) -> Stamps:
    """The stamps, each with the offset that its time of day states, if it states one."""
    by_text = [_offset(_parse_time(text), site) for text in times.cat.categories]
    offsets = np.array(by_text, np.float64)[times.cat.codes.to_numpy()]
    return Stamps(stamps.wall, np.where(np.isnan(offsets), stamps.offset, offsets))


def _offset(part: _Parts | _TimeOfDay | None, site: datetime.tzinfo | None) -> float:
    if part is None or not part.abbreviation:
        return np.nan if part is None else part.offset
    offset = offset_of(part.abbreviation, site)
    return np.nan if offset is None else offset


def as_index(seconds: Array) -> pd.DatetimeIndex:
    """Seconds since 1970 as naive timestamps."""
    missing = np.isnan(seconds)  # pandas 2.2 rounds uninitialised memory in their place, which overflows at random.
    stamps = pd.DatetimeIndex(pd.to_datetime(np.where(missing, 0, seconds), unit="s")).as_unit("ns")
    return pd.DatetimeIndex(stamps.where(~missing))


def as_seconds(index: pd.DatetimeIndex) -> Floats:
    """Timestamps as seconds since 1970, in UTC if they have a zone."""
    naive = index if index.tz is None else index.tz_convert(None)
    return np.asarray((naive - pd.Timestamp(0)).total_seconds(), np.float64)


def _date_order(written: dict[str, _Parts], usual: str | None) -> str:
    _refuse_years_that_may_be_days(written)
    day_first = [text for text, part in written.items() if part.a > 12 >= part.b]
    month_first = [text for text, part in written.items() if part.b > 12 >= part.a]
    choose = "choose date_order='dmy' (day first) or 'mdy' (month first)"
    if day_first and month_first:
        raise ValueError(f"the dates {day_first[0]!r} and {month_first[0]!r} differ in order; mend them, or {choose}")
    unclear = [text for text, part in written.items() if part.a != part.b and part.mark != "."]
    if day_first or month_first or not unclear:
        return "mdy" if month_first else "dmy"
    if usual:
        # A spreadsheet may have rewritten the dates, and then the publisher's order scatters them over months.
        spans = {order: np.ptp([_wall(part, order, False) for part in written.values()]) for order in ("dmy", "mdy")}
        if not spans[usual] > min(spans.values()):
            return usual
    raise ValueError(f"the date order of {unclear[0]!r} is unclear; {choose}")


def _refuse_years_that_may_be_days(written: dict[str, _Parts]) -> None:
    """Read with the year last, 24/05/13 and 24/05/14 would lie a year apart."""
    years = {part.year for part in written.values()}
    if len(years) < 2 or any(re.search(r"[-/.] ?\d{4}", text) for text in written):
        return
    year_first, day_first, month_first = (
        np.ptp([_wall(part, order, False) for part in written.values()]) for order in ("ymd", "dmy", "mdy")
    )
    if year_first < np.fmin(day_first, month_first) / 2:
        raise ValueError(
            f"the date {next(iter(written))!r} may begin with its year; choose date_order='ymd' (year first), "
            "'dmy' or 'mdy'"
        )


def _wall(part: _Parts | None, order: str, swapped: bool) -> float:
    if part and part.mark and order == "ymd":
        part = part._replace(year=2000 + part.a, a=part.b, b=part.year - 2000, mark="")
    if part is None or not 1900 < (part.year or TYPICAL_YEAR) < 2200:
        return np.nan
    day_first = bool(part.mark) and order == "dmy"
    month = part.b if day_first else part.a
    day = part.a if day_first else part.b
    if swapped and day <= 12:
        month, day = day, month
    try:
        midnight = (datetime.date(part.year or TYPICAL_YEAR, month, day).toordinal() - _EPOCH) * DAY
    except ValueError:
        return np.nan
    return midnight + part.seconds if part.seconds >= 0 else midnight


def _first_of_range(text: str) -> str:
    """A cell in lower case with single spaces. Of a range such as ``10:00 - 11:00``, only the beginning."""
    text = " ".join(text[:120].casefold().split())
    if not text.isascii():
        text = _IDEOGRAPHS.sub(r"\1-\2-\3 ", unicodedata.normalize("NFKC", text)).strip()
    if text.endswith((")", "]", "/")) or len(text) > 60:
        text = _WRAPPING.sub("", text)
    found = _RANGE.search(text)
    if found is None:
        return text
    dash = found.start("tight") if found["tight"] else found.start()
    return text[:dash]


def _parse_time(text: str) -> _TimeOfDay | None:
    if not re.search(r"(?i)[:m]|\dh\d", text):  # Without a colon, an h, am or pm, 10.30 may be a number.
        return None
    found = _CLOCK.fullmatch(_first_of_range(text))
    return _time_of(found.groupdict()) if found else None


def _time_of(fields: dict[str, str | None]) -> _TimeOfDay | None:
    """The time in a pattern's groups: NaN if they hold none, and None if it is impossible."""
    if fields["h"] is None:
        return _TimeOfDay(np.nan, np.nan)
    hour = int(fields["h"])
    minute = int(fields.get("min") or 0)
    second = int(fields.get("s") or 0)
    if fields.get("half") and hour <= 12:
        hour = hour % 12 + (12 if fields["half"] == "p" else 0)
    if hour * 60 + minute > 24 * 60 or minute > 59 or second > 60:
        return None

    abbreviation = fields.get("timezone") or ""
    if abbreviation and not re.fullmatch("z|utc|mes?z|[a-z]{1,4}t", abbreviation):
        return None
    offset = np.nan
    if fields.get("sign"):
        size = int(fields["oh"] or 0) * HOUR + int(fields["om"] or 0) * 60
        offset = -size if fields["sign"] == "-" else size
        abbreviation = ""
    if abs(offset) > 14 * HOUR:
        return None
    return _TimeOfDay(hour * HOUR + minute * 60 + second, offset, abbreviation)


def _parse(text: str) -> _Parts | None:
    text = _WEEKDAY.sub("", _first_of_range(text))
    found = next((found for pattern in _STAMPS if (found := pattern.fullmatch(text))), None)
    if found is None:
        return _parse_count(text)
    fields = found.groupdict()
    time = _time_of(fields)
    if time is None:
        return None
    year = int(fields.get("y") or 0)
    if "y" in fields and year < 100:  # as 24, or as 0024 where a program has padded that
        year += 2000
    if "mark" in fields:
        return _Parts(year, int(fields["first"]), int(fields["second"]), fields["mark"], *time)
    if "name" in fields:
        fields["m"] = next((k for k, name in enumerate(_MONTHS, 1) if re.match(name, squash(fields["name"]))), 0)
    return _Parts(year, int(fields["m"]), int(fields["d"]), "", *time)


def _parse_count(text: str) -> _Parts | None:
    """A spreadsheet's count of days, or Unix time in seconds or milliseconds."""
    if not re.fullmatch(r"\d{5,13}(?:[.,]\d+)?(?:e0)?", text, re.ASCII):
        return None
    count = float(text.replace(",", "."))
    if 36526 <= count < 73051:  # the years 2000 to 2099
        seconds = round((count - _SPREADSHEET_EPOCH_DAYS) * DAY)
        offset = np.nan
    elif 9e8 < count < 4e9 or 9e11 < count < 4e12:  # Unix seconds, or milliseconds
        seconds = round(count if count < 4e9 else count / 1000)
        offset = 0.0
    else:
        return None
    date = datetime.date.fromordinal(_EPOCH + seconds // 86400)
    return _Parts(date.year, date.month, date.day, "", seconds % 86400, offset)
