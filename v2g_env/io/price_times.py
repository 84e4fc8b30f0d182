"""When each price of a table begins: from a stamp, from a date and an hour, or from a column an hour."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Bools, Floats
from v2g_env.io.price_rows import is_wide
from v2g_env.io.tables.clocks import choose_columns, no_dates_error, to_instants
from v2g_env.io.tables.layouts import squash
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
    """The prices of all tables, and the clock reading at the start of each."""
    layout, wide = tables[0].match.layout, is_wide(tables[0].match.roles)
    dates, times = zip(*map(_time_columns, tables), strict=True)
    read = read_stamps(dates, date_order, layout.date_order)
    wall, offset = (np.concatenate([getattr(part, name) for part in read]) for name in ("wall", "offset"))
    name = str(dates[0].name if times[0] is None else times[0].name)
    repeated = np.concatenate([_flagged(table) for table in tables])
    if wide:
        if any(table.header != tables[0].header for table in tables):
            raise ValueError("the sheets have different columns; save the one that you want by itself")
        columns = [table.role("hours") for table in tables]
        grid = [
            [read_numbers(t, column, decimal) for column in hours] for t, hours in zip(tables, columns, strict=True)
        ]
        prices = np.concatenate(grid, axis=1).T.ravel()
        labels: pd.Series[Any] = pd.Series([str(column.name) for column in columns[0]], dtype="category")
        hours, marked = _hour_numbers(labels)
        starts = hours - _ends(stamps, " ".join(labels), hours, labels.iloc[0])
        repeated, starts = np.tile(marked, len(wall)), np.tile(starts, len(wall))
        wall, offset = np.repeat(wall, len(hours)) + HOUR * starts, np.repeat(offset, len(hours))
        kept = ~(np.isnan(prices) & (repeated | (starts == 24)))  # A column for the long day is mostly empty.
        return PriceRows(Stamps(wall[kept], offset[kept]), prices[kept], repeated[kept], starts[kept], name)
    prices = np.concatenate([read_numbers(table, table.role("price")[0], decimal) for table in tables])
    if any((time is None) != (times[0] is None) for time in times):
        raise ValueError("the sheets give their times in different ways; save the one that you want by itself")
    if times[0] is not None and (kind_of(times[0]) != "time" or (_named_end(name) and _whole_hours(times[0]))):
        hours, marked = (np.concatenate(parts) for parts in zip(*map(_hour_numbers, times), strict=True))
        starts, repeated = hours - _ends(stamps, name, hours, times[0].iloc[0]), repeated | marked
        return PriceRows(Stamps(wall + HOUR * starts, offset), prices, repeated, starts, name)
    if times[0] is not None:
        seconds = np.concatenate([read_times(time) for time in times])
        wall, stamps = wall + seconds, stamps or ("end" if (seconds == DAY).any() and seconds.all() else None)
    gaps = np.diff(np.unique(wall[~np.isnan(wall)]))
    step = float(pd.Series(gaps).mode().min()) if len(gaps) else HOUR
    if step > HOUR:
        raise ValueError(f"the prices are {step / HOUR:g} hours apart; they must be hourly or finer")
    usual = (layout.short_stamps if step < HOUR else None) or layout.stamps
    if (stamps or usual or ("end" if _named_end(name) else "start")) == "end":
        wall = wall - step
    return PriceRows(
        Stamps(wall, offset), prices, repeated, None, name if times[0] is None else f"{dates[0].name} {name}"
    )


def start_instants(rows: PriceRows, clock: datetime.tzinfo | None, notes: ReadingNotes) -> Floats:
    """Each price's start, through the 23- and 25-hour days of the clock."""
    wall = rows.stamps.wall
    never = np.zeros(len(wall), np.bool_)
    first, second = to_instants(rows.stamps, clock, never), to_instants(rows.stamps, clock, ~never)
    twice = second > first
    later = rows.repeated & twice
    if twice.any() and not later.any():
        newest_first = np.nanmedian(np.sign(np.diff(wall))) < 0
        later = twice & pd.Series(wall).duplicated(keep="last" if newest_first else "first").to_numpy()
        if later.any():
            notes.add("The hour that the clock repeats has no mark, so its two passes follow the file's order.")
    instants = np.where(later, second, first)
    return instants if rows.hours is None else _renumbered(rows, rows.hours, instants, clock)


def _renumbered(rows: PriceRows, hours: Floats, instants: Floats, clock: datetime.tzinfo | None) -> Floats:
    """Place the hours of the days on which their numbers do not follow the clock."""
    midnight, priced = rows.stamps.wall - HOUR * hours, ~np.isnan(rows.prices)
    begins, ends = (to_instants(Stamps(midnight + shift, rows.stamps.offset), clock, ~priced) for shift in (0, DAY))
    for date in np.unique(midnight[priced & ~np.isnan(midnight) & ((hours == 24) | np.isnan(instants))]):
        day = midnight == date
        numbers, length = hours[day & priced], (ends - begins)[day][0] / HOUR
        if numbers.max() == 24 and length != 25:
            raise ValueError(
                f"{as_index(np.array([date]))[0]:%Y-%m-%d} has a 25th hour, which its clock does not have; "
                "give the right timezone"
            )
        if numbers.max() == 24 and numbers[-1] != 24 and (np.diff(numbers[numbers < 24]) > 0).all():
            before = np.flatnonzero(day & (hours == 24))[0] - 1  # Hour 25 stands after the hour that it repeats.
            instants[day & (hours == 24)] = instants[before] + HOUR
        elif numbers.max() == length - 1:  # The numbers count the hours that have passed.
            instants[day] = np.where(hours[day] < length, begins[day] + HOUR * hours[day], np.nan)
        else:  # The hour before the change is named after the clock at its end, unless that hour is there too.
            skipped = day & np.isnan(instants) & ~np.isin(hours - 1, numbers)
            instants[skipped] = begins[skipped] + HOUR * (hours[skipped] - 1)
    return instants


def _time_columns(table: Table) -> "tuple[pd.Series[str], pd.Series[str] | None]":
    date, time = choose_columns(table.role("time") + table.role("hour"))
    if date is None:
        raise no_dates_error(table.role("time")[0], "time")
    hours = [column for column in table.role("hour") if column.name != date.name]
    return date, hours[0] if time is None and hours and kind_of(date) == "date" else time


def _flagged(table: Table) -> Bools:
    flags = [column.astype(object).str.casefold().isin(("y", "yes", "true", "1")) for column in table.role("repeated")]
    return flags[0].to_numpy() if flags else np.zeros(len(table.cells), np.bool_)


def _whole_hours(column: "pd.Series[str]") -> bool:
    return not (read_times(column) % HOUR > 0).any()


def _named_end(name: str) -> bool:
    return bool(re.search(r"(?<!week)(?<!cal)end|^he(\d|$)", squash(name)))


def _hour_numbers(column: "pd.Series[str]") -> tuple[Floats, Bools]:
    found = [_HOUR_CELL.fullmatch(text[:24].casefold()) for text in column.cat.categories]
    hours = np.array([float(cell[1]) if cell and int(cell[1]) <= 25 else np.nan for cell in found])
    marked = np.array([bool(cell and cell[2] in ("b", "x", "*")) for cell in found])
    return hours[column.cat.codes], marked[column.cat.codes]


def _ends(given: str | None, name: str, hours: Floats, example: str) -> bool:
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
