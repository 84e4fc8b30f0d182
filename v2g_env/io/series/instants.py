"""The instant at which each value's interval begins, through the 23- and 25-hour days of a clock."""

import datetime

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Bools, Floats
from v2g_env.io.series.ends import lengths_before
from v2g_env.io.series.rows import Rows
from v2g_env.io.tables.clocks import to_instants
from v2g_env.io.tables.notes import ReadingNotes
from v2g_env.io.tables.stamps import DAY, HOUR, Stamps, as_index


def whole_stamps(rows: Rows) -> Stamps | None:
    """The clock readings, unless the rows are numbered."""
    if rows.slots is None:
        return rows.stamps
    return None if rows.slots.on_the_clock is None else rows.stamps.shifted(rows.slots.on_the_clock)


def of_stamps(stamps: Stamps, rows: Rows, are_ends: bool, clock: datetime.tzinfo | None, notes: ReadingNotes) -> Floats:
    """The intervals' starts, from clock readings.

    Where the clock changes, some files name an interval's end by the new clock and some by the old. The reading that
    loses fewer rows is the right one.
    """
    instants = _in_file_order(stamps, rows.flagged, clock, notes)
    if not are_ends:
        return instants
    by_new_clock = instants - lengths_before(instants)
    by_old_clock = _in_file_order(stamps.shifted(-lengths_before(stamps.wall)), rows.flagged, clock, notes)
    return max(by_new_clock, by_old_clock, key=lambda starts: len(np.unique(starts[~np.isnan(starts)])))


def of_numbers(rows: Rows, clock: datetime.tzinfo | None, notes: ReadingNotes) -> Floats:
    """The intervals' starts, from numbered hours or periods."""
    slots = rows.slots
    assert slots is not None
    day_begins = to_instants(rows.stamps, clock)
    day_ends = to_instants(rows.stamps.shifted(DAY), clock)
    if slots.elapsed is not None:
        starts = day_begins + slots.elapsed
        is_late = (starts >= day_ends) & ~np.isnan(rows.values)
        if is_late.any():
            raise _too_long(rows.stamps.wall[is_late][0], "more periods than")
        return np.where(starts < day_ends, starts, np.nan)
    assert slots.hours is not None
    on_the_clock = rows.stamps.shifted(HOUR * slots.hours + slots.within_hour)
    instants = _in_file_order(on_the_clock, rows.flagged | slots.repeated, clock, notes) - slots.within_hour
    _renumber(instants, rows, slots.hours, day_begins, day_ends)
    return instants + slots.within_hour


def _in_file_order(stamps: Stamps, flagged: Bools, clock: datetime.tzinfo | None, notes: ReadingNotes) -> Floats:
    """A reading in the repeated hour is its second pass if it is flagged, or else if it has come before."""
    wall = stamps.wall
    first_pass = to_instants(stamps, clock)
    second_pass = to_instants(stamps, clock, second_time=True)
    ambiguous = second_pass > first_pass
    is_second = flagged & ambiguous
    if ambiguous.any() and not is_second.any():
        newest_first = np.nanmedian(np.sign(np.diff(wall))) < 0
        seen_before = pd.Series(wall).duplicated(keep="last" if newest_first else "first").to_numpy()
        is_second = ambiguous & seen_before
        if is_second.any():
            notes.add("The hour that the clock repeats has no mark, so its two passes follow the file's order.")
    return np.where(is_second, second_pass, first_pass)


def _renumber(instants: Floats, rows: Rows, hours: Floats, day_begins: Floats, day_ends: Floats) -> None:
    """Place the hours of the days on which their numbers do not follow the clock."""
    midnights = rows.stamps.wall
    has_value = ~np.isnan(rows.values)
    is_25th = hours == 24
    off_the_clock = has_value & ~np.isnan(midnights + hours) & (is_25th | np.isnan(instants))
    for date in np.unique(midnights[off_the_clock]):
        day = midnights == date
        numbers = hours[day & has_value]
        day_hours = (day_ends - day_begins)[day][0] / HOUR
        has_25th = numbers.max() == 24
        if has_25th and day_hours != 25:
            raise _too_long(date, "a 25th hour, and more than")
        others_ascend = (np.diff(numbers[numbers < 24]) >= 0).all()
        if has_25th and numbers[-1] != 24 and others_ascend:  # Hour 25 stands after the hour that it repeats.
            before = np.flatnonzero(day & is_25th)[0] - 1
            instants[day & is_25th] = instants[before] + HOUR
        elif numbers.max() == day_hours - 1:  # The numbers count the hours that have passed.
            instants[day] = np.where(hours[day] < day_hours, day_begins[day] + HOUR * hours[day], np.nan)
        elif numbers.max() == 23 and len(np.unique(numbers)) == 24 and not _repeats_a_neighbour(rows, day, instants):
            raise ValueError(
                f"{_date(date)} has 24 hours, and its clock has {day_hours:g}, so the file seems to keep standard time "
                "all year; give clock, such as -05:00"
            )
        else:  # The hour before the change is named after the clock at its end, unless that hour is there too.
            skipped = day & np.isnan(instants) & ~np.isin(hours - 1, numbers)
            instants[skipped] = day_begins[skipped] + HOUR * (hours[skipped] - 1)


def _repeats_a_neighbour(rows: Rows, day: Bools, instants: Floats) -> bool:
    """Whether the hour that does not exist is only padding: zero, or within the values on either side."""
    values = rows.values[day]
    (missing,) = np.nonzero(np.isnan(instants[day]))
    neighbours = values[np.clip([missing[0] - 1, missing[-1] + 1], 0, len(values) - 1)]
    return bool(np.isclose(values[missing, None], [0.0, *neighbours, neighbours.mean()], atol=0.006).any(axis=1).all())


def _too_long(midnight: float, what: str) -> ValueError:
    return ValueError(
        f"{_date(midnight)} has {what} its clock allows; give timezone, or clock for standard time all year"
    )


def _date(midnight: float) -> str:
    return f"{as_index(np.array([midnight]))[0]:%Y-%m-%d}"
