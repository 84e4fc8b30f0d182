"""Whether a stamp marks its interval's start or its end, by all that a table says, and how long the intervals are."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Floats
from v2g_env.io.tables import clocks
from v2g_env.io.tables.notes import ReadingNotes
from v2g_env.io.tables.numbers import read_numbers
from v2g_env.io.tables.stamps import DAY, HOUR, Stamps, holds_ranges, kind_of, read_stamps, read_times, runs_to_24
from v2g_env.io.tables.table import Column, Table
from v2g_env.io.tables.words import names_a_start, names_an_end

_IN_A_TITLE = re.compile(r"(?i)(hour|interval|period)[ -]end(ing)?\b|end of (the |each )?(hour|interval|period)")
_NEARLY_ALL = 0.9


def interval_seconds(starts: Floats) -> Floats:
    """How long each value holds. The spacing may change within a file; a longer, lone spacing is a gap."""
    spacing = np.append(np.diff(starts), np.inf)
    steady = (spacing <= HOUR) & ((spacing == np.roll(spacing, 1)) | (spacing == np.roll(spacing, -1)))
    fallback = min(spacing.min(), HOUR)
    nearest_steady = pd.Series(np.where(steady, spacing, np.nan)).ffill().bfill().fillna(fallback)
    return np.asarray(np.minimum(spacing, nearest_steady.to_numpy()))


def lengths_before(ends: Floats) -> Floats:
    """The length of the interval that each of these times ends. They may be in any order, repeated or missing."""
    known = np.unique(ends[~np.isnan(ends)])
    if not len(known):
        return ends
    return np.interp(ends, known, interval_seconds(-known[::-1])[::-1])


def usual_spacing(times: Floats) -> float:
    """The commonest spacing of these times, or an hour for a single time."""
    spacings = np.diff(np.unique(times[~np.isnan(times)]))
    return float(pd.Series(spacings).mode().min()) if len(spacings) else HOUR


def marks_of(column: Column) -> str | None:
    """Whether a column of times marks each interval's ``"start"`` or ``"end"``, if it says so itself."""
    name = str(column.name)
    if holds_ranges(column):
        return "start"
    if names_an_end(name) or runs_to_24(column):
        return "end"
    return "start" if names_a_start(name) else None


@dataclass(frozen=True)
class Witnesses:
    """A table's other time columns and its title, for stamps whose own column does not say what they mark."""

    table: Table
    date_order: str | None
    clock: datetime.tzinfo | None
    site: datetime.tzinfo | None
    notes: ReadingNotes

    def say_ends(self, stamps: Stamps, own_names: tuple[str, ...]) -> bool:
        """Whether the stamps mark ends. They begin with this table's, and come from the columns `own_names`."""
        own = stamps[: len(self.table.cells)]
        for column in (*self.table.role("end"), *self.table.role("hour")):
            if column.name not in own_names and names_an_end(str(column.name)):
                verdict = self._verdict(column, own)
                if verdict:
                    self.notes.add(f"The times equal those of {column.name!r}, so they mark the intervals' ends.")
                if verdict is not None:
                    return verdict
        if _IN_A_TITLE.search(self.table.title):
            self.notes.add("By the title, the times mark the intervals' ends.")
            return True
        return self._whole_days_say_ends(stamps.wall)

    def _verdict(self, column: Column, own: Stamps) -> bool | None:
        """Whether the stamps equal a column of ends, or lie an interval before it. ``None`` if it cannot tell."""
        kind = kind_of(column)
        lead = None if kind == "date" else self._lead_of(column, kind, own)
        if lead is None or np.isnan(lead).all():
            return None
        lead = lead[~np.isnan(lead)]
        if np.mean(lead == 0) >= _NEARLY_ALL:
            return True
        if kind is None or np.mean((lead > 0) & (lead <= max(usual_spacing(own.wall), HOUR))) >= _NEARLY_ALL:
            return False
        raise ValueError(
            f"the times lie {np.median(lead) / HOUR:g} hours before those of {column.name!r}, and so mark neither "
            "its intervals' starts nor their ends; give timezone or clock, or choose stamps='start' or stamps='end'"
        )

    def _lead_of(self, column: Column, kind: str | None, own: Stamps) -> Floats | None:
        """The seconds by which each stamp lies before the column's time."""
        if kind != "stamp":
            if self.clock is not None and str(self.clock) != str(self.site):  # An hour's number is on the local clock.
                return None
            seconds = read_times(column) if kind else HOUR * read_numbers(self.table, column, ".")
            lead = (seconds - own.wall) % DAY
            return lead if kind else np.where(own.wall % HOUR == 0, lead, np.nan)
        (other,) = read_stamps([column], self.date_order, self.table.match.layout.date_order, self.site)
        other_clock = clocks.clock_in_header(str(column.name), self.site)
        if other_clock is None and str(self.clock) == "UTC":
            other_clock = self.site
        return clocks.to_instants(other, other_clock or self.clock) - clocks.to_instants(own, self.clock)

    def _whole_days_say_ends(self, wall: Floats) -> bool:
        """A file of whole days that begins an interval after midnight, and ends at midnight."""
        spacing = usual_spacing(wall)
        if np.isnan(wall).all() or np.nanmin(wall) % DAY != spacing or np.nanmax(wall) % DAY != 0:
            return False
        if spacing < HOUR:
            self.notes.add("The times run from just after midnight to midnight, so they mark the intervals' ends.")
        else:  # So does a market's day, in the time zone east of it.
            self.notes.add(
                "The times run from 01:00 to midnight, and are taken as starts. If they end hours, give stamps."
            )
        return spacing < HOUR
