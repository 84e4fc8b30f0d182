"""When each price of a table begins: from a stamp, from a date and an hour, or from a column an hour."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Bools, Floats
from v2g_env.io.price_rows import is_wide
from v2g_env.io.tables.clocks import choose_columns, no_dates_error, to_instants
from v2g_env.io.tables.layouts import Layout, squash
from v2g_env.io.tables.notes import ReadingNotes
from v2g_env.io.tables.numbers import read_numbers
from v2g_env.io.tables.stamps import DAY, HOUR, Stamps, as_index, kind_of, read_stamps, read_times
from v2g_env.io.tables.table import Table

_HOUR_CELL = re.compile(r"(?:[a-z]+[ _]?)*(\d\d?)(?::00){0,2}h? ?([abx*]?)(?: ?- ?\d\d?(?::00)?)?", re.ASCII)


@dataclass(frozen=True, eq=False)
class PriceRows:
    """One entry a price, in the file's order."""

    stamps: Stamps
    prices: Floats
    repeated: Bools  # marked as the second pass through the hour that the clock repeats
    hours: Floats | None  # each start's hour, 0 to 24, if the times come from hour numbers
    time_name: str


def read_rows(tables: list[Table], date_order: str | None, stamps: str | None, decimal: str | None) -> PriceRows:
    """The prices of all tables, and the clock reading at the start of each.

    `stamps` is the user's word on whether a time marks the ``"start"`` or the ``"end"`` of its interval.
    """
    dates, times = zip(*map(_time_columns, tables), strict=True)
    layout = tables[0].match.layout
    dated = Stamps.joined(read_stamps(dates, date_order, layout.date_order))
    time_name = str(dates[0].name if times[0] is None else times[0].name)
    if is_wide(tables[0].match.roles):
        return _from_hour_columns(tables, dated, time_name, stamps, decimal)

    prices = np.concatenate([read_numbers(table, table.role("price")[0], decimal) for table in tables])
    repeated = np.concatenate([_flagged(table) for table in tables])
    rows = PriceRows(dated, prices, repeated, hours=None, time_name=time_name)
    if all(time is None for time in times):
        return _moved_to_starts(rows, layout, stamps)
    if any(time is None for time in times):
        raise ValueError("the sheets give their times in different ways; save the one that you want by itself")
    if _holds_hour_numbers(times[0]):
        return _with_hour_numbers(rows, times, stamps)
    rows = _with_times_of_day(rows, times, layout, stamps)
    return replace(rows, time_name=f"{dates[0].name} {time_name}")  # Either name may state the clock.


def start_instants(rows: PriceRows, clock: datetime.tzinfo | None, notes: ReadingNotes) -> Floats:
    """Each price's start, through the 23- and 25-hour days of the clock."""
    wall = rows.stamps.wall
    first_pass = to_instants(rows.stamps, clock, second_time=np.zeros(len(wall), np.bool_))
    second_pass = to_instants(rows.stamps, clock, second_time=np.ones(len(wall), np.bool_))
    ambiguous = second_pass > first_pass
    is_second = rows.repeated & ambiguous
    if ambiguous.any() and not is_second.any():
        newest_first = np.nanmedian(np.sign(np.diff(wall))) < 0
        seen_before = pd.Series(wall).duplicated(keep="last" if newest_first else "first").to_numpy()
        is_second = ambiguous & seen_before
        if is_second.any():
            notes.add("The hour that the clock repeats has no mark, so its two passes follow the file's order.")
    instants = np.where(is_second, second_pass, first_pass)
    return instants if rows.hours is None else _renumbered(rows, rows.hours, instants, clock)


def _from_hour_columns(
    tables: list[Table], dated: Stamps, time_name: str, stamps: str | None, decimal: str | None
) -> PriceRows:
    """For a row a day and a column an hour."""
    if any(table.header != tables[0].header for table in tables):
        raise ValueError("the sheets have different columns; save the one that you want by itself")
    grids = [[read_numbers(table, column, decimal) for column in table.role("hours")] for table in tables]
    prices = np.concatenate(grids, axis=1).T.ravel()  # from (hours, days) to one day after another

    labels: pd.Series[Any] = pd.Series([str(column.name) for column in tables[0].role("hours")], dtype="category")
    hours, marked = _hour_numbers(labels)
    if _count_ends(stamps, " ".join(labels), hours, example=labels.iloc[0]):
        hours = hours - 1

    n_days = len(dated.wall)
    repeated = np.tile(marked, n_days)
    starts = np.tile(hours, n_days)
    wall = np.repeat(dated.wall, len(hours)) + HOUR * starts
    offset = np.repeat(dated.offset, len(hours))
    kept = ~(np.isnan(prices) & (repeated | (starts == 24)))  # A column for the long day is mostly empty.
    return PriceRows(Stamps(wall[kept], offset[kept]), prices[kept], repeated[kept], starts[kept], time_name)


def _with_hour_numbers(rows: PriceRows, columns: "Sequence[pd.Series[str]]", stamps: str | None) -> PriceRows:
    """For a date, and the hour's number in a column of its own."""
    hours_by_sheet, marked_by_sheet = zip(*map(_hour_numbers, columns), strict=True)
    hours = np.concatenate(hours_by_sheet)
    if _count_ends(stamps, rows.time_name, hours, example=columns[0].iloc[0]):
        hours = hours - 1
    repeated = rows.repeated | np.concatenate(marked_by_sheet)
    return replace(rows, stamps=rows.stamps.shifted(HOUR * hours), repeated=repeated, hours=hours)


def _with_times_of_day(
    rows: PriceRows, columns: "Sequence[pd.Series[str]]", layout: Layout, stamps: str | None
) -> PriceRows:
    """For a date, and the time of day in a column of its own."""
    seconds = np.concatenate([read_times(column) for column in columns])
    if stamps is None and (seconds == DAY).any() and seconds.all():  # There is a 24:00 and no 00:00.
        stamps = "end"
    rows = replace(rows, stamps=rows.stamps.shifted(seconds))
    return _moved_to_starts(rows, layout, stamps)


def _moved_to_starts(rows: PriceRows, layout: Layout, stamps: str | None) -> PriceRows:
    """The rows one interval earlier, if the user, the publisher or the column's name says that times mark ends."""
    wall = rows.stamps.wall
    spacings = np.diff(np.unique(wall[~np.isnan(wall)]))
    interval = float(pd.Series(spacings).mode().min()) if len(spacings) else HOUR
    if interval > HOUR:
        raise ValueError(f"the prices are {interval / HOUR:g} hours apart; they must be hourly or finer")
    usual = layout.stamps
    if interval < HOUR and layout.short_stamps:
        usual = layout.short_stamps
    stated = stamps or usual
    marks_end = stated == "end" if stated else _named_end(rows.time_name)
    return replace(rows, stamps=rows.stamps.shifted(-interval)) if marks_end else rows


def _renumbered(rows: PriceRows, hours: Floats, instants: Floats, clock: datetime.tzinfo | None) -> Floats:
    """Place the hours of the days on which their numbers do not follow the clock."""
    midnights = rows.stamps.shifted(-HOUR * hours)
    priced = ~np.isnan(rows.prices)
    day_begins = to_instants(midnights, clock, ~priced)
    day_ends = to_instants(midnights.shifted(DAY), clock, ~priced)
    is_25th = hours == 24
    off_the_clock = priced & ~np.isnan(midnights.wall) & (is_25th | np.isnan(instants))
    for date in np.unique(midnights.wall[off_the_clock]):
        day = midnights.wall == date
        numbers = hours[day & priced]
        day_hours = (day_ends - day_begins)[day][0] / HOUR
        has_25th = numbers.max() == 24
        if has_25th and day_hours != 25:
            raise ValueError(
                f"{as_index(np.array([date]))[0]:%Y-%m-%d} has a 25th hour, which its clock does not have; "
                "give the right timezone"
            )
        others_ascend = (np.diff(numbers[numbers < 24]) > 0).all()
        if has_25th and numbers[-1] != 24 and others_ascend:  # Hour 25 stands after the hour that it repeats.
            before = np.flatnonzero(day & is_25th)[0] - 1
            instants[day & is_25th] = instants[before] + HOUR
        elif numbers.max() == day_hours - 1:  # The numbers count the hours that have passed.
            instants[day] = np.where(hours[day] < day_hours, day_begins[day] + HOUR * hours[day], np.nan)
        else:  # The hour before the change is named after the clock at its end, unless that hour is there too.
            skipped = day & np.isnan(instants) & ~np.isin(hours - 1, numbers)
            instants[skipped] = day_begins[skipped] + HOUR * (hours[skipped] - 1)
    return instants


def _time_columns(table: Table) -> "tuple[pd.Series[str], pd.Series[str] | None]":
    """The column of dates or whole stamps, and that of times of day or hour numbers if one is needed."""
    date, time = choose_columns(table.role("time") + table.role("hour"))
    if date is None:
        raise no_dates_error(table.role("time")[0], "time")
    hours = [column for column in table.role("hour") if column.name != date.name]
    if time is None and hours and kind_of(date) == "date":
        return date, hours[0]
    return date, time


def _flagged(table: Table) -> Bools:
    """The rows that a column of flags marks as the repeated hour."""
    flags = [column.astype(object).str.casefold().isin(("y", "yes", "true", "1")) for column in table.role("repeated")]
    return flags[0].to_numpy() if flags else np.zeros(len(table.cells), np.bool_)


def _holds_hour_numbers(column: "pd.Series[str]") -> bool:
    """Whether a column numbers the hours. An "Hour Ending" of 01:00 to 24:00 does, though it looks like times."""
    if kind_of(column) != "time":
        return True
    return _named_end(str(column.name)) and not (read_times(column) % HOUR > 0).any()


def _named_end(name: str) -> bool:
    return bool(re.search(r"(?<!week)(?<!cal)end|^he(\d|$)", squash(name)))


def _hour_numbers(column: "pd.Series[str]") -> tuple[Floats, Bools]:
    """Each cell's number, and whether it is marked as the repeated hour, as ``2X`` is."""
    found = [_HOUR_CELL.fullmatch(text[:24].casefold()) for text in column.cat.categories]
    hours = np.array([float(cell[1]) if cell and int(cell[1]) <= 25 else np.nan for cell in found])
    marked = np.array([bool(cell and cell[2] in ("b", "x", "*")) for cell in found])
    return hours[column.cat.codes], marked[column.cat.codes]


def _count_ends(given: str | None, name: str, hours: Floats, example: str) -> bool:
    """Whether hour numbers count the hour's end."""
    if given is not None:
        return given == "end"
    if _named_end(name):
        return True
    if (hours == 0).any() or re.search("begin|start|^hb", squash(name)) or re.search(r"\d ?- ?\d", example):
        return False
    if (hours >= 24).any():
        return True
    raise ValueError(f"hour {example!r} may be the hour's start or its end; choose stamps='start' or stamps='end'")
