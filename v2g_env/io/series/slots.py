"""Parts of a day that are named apart from its date: numbered hours, numbered periods, and times of day."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Array, Bools, Floats
from v2g_env.io.tables.notes import ReadingNotes
from v2g_env.io.tables.stamps import DAY, HOUR, holds_ranges, kind_of, read_times
from v2g_env.io.tables.table import Column
from v2g_env.io.tables.words import names_a_start, names_an_end

_NUMBER = re.compile(r"(?:[a-z]+[ _]?)*(\d{1,3})(?:[:.,]00?){0,2}h? ?([abx*]?)(?: ?[-–] ?\d\d?(?::00)?)?")
_QUARTER = re.compile(r"h(\d\d?) ?q([1-4])")
_MOST_HOURS = 25
# A period's minutes, by the most periods that a day of 25 hours has.
_MINUTES_BY_COUNT = {50: 30, 100: 15, 150: 10, 300: 5}
_PARTS_OF_AN_HOUR = (2, 3, 4, 6, 12)


@dataclass(frozen=True, eq=False)
class Slots:
    """Where in its day each value lies. One of the first three is given."""

    hours: Floats | None = None  # the hour on the clock in which it begins, 0 to 24
    elapsed: Floats | None = None  # the seconds that have passed since midnight when it begins
    on_the_clock: Floats | None = None  # the time of day in seconds, of its start or its end
    within_hour: Floats | float = 0.0  # seconds after the hour
    repeated: Bools | bool = False  # marked as the second pass through the hour that the clock repeats

    def __getitem__(self, indices: Array) -> "Slots":
        return Slots(**{name: value[indices] if np.ndim(value) else value for name, value in vars(self).items()})


@dataclass(frozen=True)
class Numbering:
    """What the user or the publisher says of numbers: whether they count ends, and how long a period is."""

    stamps: str | None
    period_minutes: float | None
    notes: ReadingNotes

    def of_labels(self, labels: list[str]) -> Slots:
        """For the headers of a row a day."""
        are_four_digits = all(re.fullmatch(r"[0-2]\d[0-5]\d", label) for label in labels)
        texts = [f"{label[:2]}:{label[2:]}" if are_four_digits else label for label in labels]
        column: pd.Series[Any] = pd.Series(texts, dtype="category", name=labels[0])
        slots = self.of_column(column)
        seconds = slots.on_the_clock
        if seconds is not None and seconds[-1] == 0 < seconds[0]:  # The last column's midnight ends the day.
            seconds[-1] = DAY
        return slots

    def of_column(self, column: Column, is_period: bool = False) -> Slots:
        """For the one column that places each row in its day."""
        name = str(column.name)
        if kind_of(column) == "time":
            seconds = read_times(column)
            counts_hours = names_an_end(name) and not holds_ranges(column) and not (seconds % HOUR > 0).any()
            if not counts_hours:  # An "Hour Ending" of 01:00 to 24:00 numbers the hours, though it looks like times.
                return Slots(on_the_clock=seconds)
        numbers, repeated = _numbers(column)
        highest = np.nanmax(numbers, initial=0)
        if self.period_minutes or highest > _MOST_HOURS or (is_period and highest < _MOST_HOURS - 2):
            return Slots(elapsed=self._elapsed(numbers, highest, name))
        return Slots(hours=numbers - self._counts_ends(column, numbers), repeated=repeated)

    def of_two_columns(self, hour: Column, part: Column, is_minute: bool) -> Slots:
        """For an hour, and a minute or a numbered period within it."""
        parts, _ = _numbers(part)
        if not is_minute and np.nanmax(parts, initial=0) > max(_PARTS_OF_AN_HOUR):
            return self.of_column(part, is_period=True)  # It counts through the day.
        numbers, repeated = _numbers(hour)
        if is_minute and not names_an_end(str(hour.name)):
            return Slots(on_the_clock=HOUR * numbers + 60 * parts)
        hours = numbers - self._counts_ends(hour, numbers)
        if is_minute:
            first = np.nanmin(parts) if (parts == 60).any() else 0.0
            return Slots(hours=hours, within_hour=60 * (parts - first), repeated=repeated)
        index = parts - (0 if (parts == 0).any() else 1)
        count = np.nanmax(index, initial=0) + 1
        if not self.period_minutes and count not in _PARTS_OF_AN_HOUR:
            raise _unclear_length(str(part.name))
        seconds = 60 * self.period_minutes if self.period_minutes else HOUR / count
        return Slots(hours=hours, within_hour=seconds * index, repeated=repeated)

    def _elapsed(self, numbers: Floats, highest: float, name: str) -> Floats:
        minutes = self.period_minutes
        if minutes is None:
            minutes = next((length for count, length in _MINUTES_BY_COUNT.items() if _MOST_HOURS < highest <= count), 0)
            distinct = np.unique(numbers[~np.isnan(numbers)])
            is_scattered = 2 * len(distinct) <= highest - distinct.min(initial=highest)  # as by one stray number
            if not minutes or is_scattered:
                raise _unclear_length(name)
            self.notes.add(f"Periods run to {highest:g} in a day, so each is taken to last {minutes} minutes.")
        index = numbers - (0 if (numbers == 0).any() else 1)
        if np.nanmax(index, initial=0) * minutes >= _MOST_HOURS * 60:
            raise ValueError(f"{highest:g} periods of {minutes:g} minutes are more than a day; lower period_minutes")
        return np.asarray(60.0 * minutes * index)

    def _counts_ends(self, column: Column, hours: Floats) -> bool:
        """Whether hour numbers count the hour's end."""
        name = str(column.name)
        example = next((text for text in column.iloc[:20] if text), "")
        if re.search(r"\d ?[-–] ?\d", " ".join(example.split())):
            return False
        if self.stamps is not None:
            return self.stamps == "end"
        if names_an_end(name):
            return True
        if (hours == 0).any() or names_a_start(name):
            return False
        if (hours >= 24).any() or set(range(1, 24)) <= set(hours.tolist()):  # The short day has 23.
            return True
        raise ValueError(f"hour {example!r} may be the hour's start or its end; choose stamps='start' or stamps='end'")


def _numbers(column: Column) -> tuple[Floats, Bools]:
    """Each cell's number, and whether it is marked as the repeated hour, as ``2X`` is."""
    numbers = np.full(len(column.cat.categories), np.nan)
    marked = np.zeros(len(numbers), np.bool_)
    for k, text in enumerate(column.cat.categories):
        text = " ".join(text[:24].casefold().split())
        if quarter := _QUARTER.fullmatch(text):
            numbers[k] = 4 * (int(quarter[1]) - 1) + int(quarter[2])
        elif cell := _NUMBER.fullmatch(text):
            numbers[k] = int(cell[1])
            marked[k] = cell[2] in ("b", "x", "*")
    codes = column.cat.codes.to_numpy()
    return numbers[codes], marked[codes]


def _unclear_length(name: str) -> ValueError:
    return ValueError(f"the length of the periods in {name!r} is unclear; give period_minutes, such as 15, 30 or 60")
