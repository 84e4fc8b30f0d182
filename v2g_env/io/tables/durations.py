"""Lengths of time as people and programs write them."""

import re

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env._support.checks import listing
from v2g_env.io.tables.numbers import read_numbers
from v2g_env.io.tables.stamps import DAY, HOUR
from v2g_env.io.tables.table import Column, Table
from v2g_env.io.tables.words import words_of

DURATION_UNITS = {"h": HOUR, "min": 60.0, "s": 1.0, "ms": 0.001, "d": DAY}
_UNIT_WORDS = {
    "h": "h|hrs?|hours?|std|stunden?|heures?|horas?|timer|uur",
    "min": "m|mins?|minutes?|minuten|minutos|minutter|mn",
    "s": "s|secs?|seconds?|sek|sekunden?|secondes?",
    "ms": "ms|millis(?:econds)?",
    "d": "d|days?|tage?|jours?|j",
}
_FIRST_PARTS = {"dd": DAY, "hh": HOUR, "h": HOUR, "ss": 60.0}  # by a header such as dd:hh:mm or mm:ss
_ON_A_CLOCK = re.compile(
    r"(?:(?P<days>\d+)(?: ?d(?:ays?)?,? ?|[.:](?=\d+:\d+:\d)))?(?P<parts>\d+(?::\d\d?){1,2})(?:[.,]\d+)?"
)
_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]+)")


def read_durations(table: Table, column: Column, unit: str | None, decimal: str | None) -> Floats:
    """Seconds, with NaN where a cell holds no length of time. `unit` is that of plain numbers."""
    words = words_of(str(column.name))
    named = {name for word in words if (name := _unit_of(word))}
    first_part = next((seconds for word, seconds in _FIRST_PARTS.items() if word in words), None)
    if first_part == DAY and "ss" in words:  # With four parts, the days are plain to see.
        first_part = HOUR
    written = np.array([_seconds(text.casefold(), unit, first_part) for text in column.cat.categories])
    if not np.isnan(written).all():
        return written[column.cat.codes.to_numpy()]
    if unit is None and len(named) != 1:
        raise ValueError(
            f"the unit of column {column.name!r} is unclear; give duration_unit, one of: {listing(DURATION_UNITS)}"
        )
    return read_numbers(table, column, decimal) * DURATION_UNITS[unit or named.pop()]


def _unit_of(word: str) -> str | None:
    return next((unit for unit, pattern in _UNIT_WORDS.items() if re.fullmatch(pattern, word)), None)


def _seconds(text: str, unit: str | None, first_part: float | None) -> float:
    """Such as ``26:05:00``, ``1 day, 2:05``, ``2h 5m``, ``2h05`` or ``PT2H5M``. Two parts are hours and minutes."""
    text = re.sub(r"^(\d+) ?h ?(\d\d)$", r"\1:\2:00", text[:60])
    text = re.sub(r"(?<=:\d\d) ?h$", "", text)
    if found := _ON_A_CLOCK.fullmatch(text):
        parts = [int(part) for part in found["parts"].split(":")]
        units: tuple[float, ...] = (HOUR, 60, 1)
        if len(parts) == 2 and (unit == "min" or first_part == 60):
            units = (60, 1)
        elif len(parts) == 3 and not found["days"] and (unit == "d" or first_part == DAY):
            units = (DAY, HOUR, 60)
        return int(found["days"] or 0) * DAY + sum(part * size for part, size in zip(parts, units, strict=False))
    text = re.sub(r"^p(?=[\dt])|(?<=[pd])t(?=\d)", "", text)
    amounts = [(float(number.replace(",", ".")), _unit_of(word)) for number, word in _AMOUNT.findall(text)]
    if not amounts or _AMOUNT.sub("", text).strip(" ,.") or not all(own for _, own in amounts):
        return np.nan
    return sum(amount * DURATION_UNITS[own or ""] for amount, own in amounts)
