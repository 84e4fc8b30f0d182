"""What the caller of a reader states about a file."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

from v2g_env._support.checks import number, optional_choices
from v2g_env.io.tables.clocks import clock_named, timezone_named


@dataclass(frozen=True)
class Given:
    """A reader's arguments, once they are checked. None leaves it to the file."""

    site: tzinfo | None
    clock: tzinfo | None
    date_order: str | None
    decimal: str | None
    date: str | None = None  # This and the next two are for a series.
    stamps: str | None = None
    period_minutes: float | None = None
    unit: str | None = None  # This and the next are for a log.
    duration_unit: str | None = None


def checked(
    timezone: Any, clock: Any, date_order: Any, decimal: Any, date: Any = None, stamps: Any = None, minutes: Any = None
) -> Given:
    """The arguments that all readers share, and those of a series. `minutes` is the length of a numbered period."""
    optional_choices(
        date_order=(date_order, ("dmy", "mdy", "ymd", "swapped")),
        decimal=(decimal, (".", ",")),
        stamps=(stamps, ("start", "end")),
    )
    site = None if timezone is None else timezone_named(timezone)
    clock = None if clock is None else clock_named(clock, site)
    minutes = None if minutes is None else number("period_minutes", minutes, 1, 60)
    return Given(site, clock, date_order, decimal, None if date is None else str(date), stamps, minutes)
