"""The dates of a table's rows: from a column, from a year, a month and a day, from the title, or from the user."""

import re
from typing import Any

import pandas as pd

from v2g_env._support.checks import listing, show
from v2g_env.io.given import Given
from v2g_env.io.tables.clocks import choose_columns
from v2g_env.io.tables.notes import ReadingNotes
from v2g_env.io.tables.stamps import TYPICAL_YEAR, as_index, is_a_date, read_stamps
from v2g_env.io.tables.table import Column, Table

_HOURS_A_YEAR = 8760
_DATE = re.compile(
    r"\d{4}[-/.年]\d\d?[-/.月]\d\d?日?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?\.? [^\W\d]{3,9} \d{4}|[^\W\d]{3,9} \d\d?,? \d{4}"
)
_OF_THE_FILE = re.compile(
    r"(?i)(emisi|issue|updat|creat|publi|generat|export|print|download|erstellt|stand|version)[^;\d]*;? ?$"
)


def date_column(table: Table, given: Given, notes: ReadingNotes) -> Column:
    """The dates of a table whose time columns hold none."""
    roles = table.match.roles
    if "month" in roles and "day" in roles:
        years: Any = table.role("year")[0].astype(str) if "year" in roles else str(TYPICAL_YEAR)
        months, days = (table.role(role)[0].astype(str) for role in ("month", "day"))
        return _as_column(years + "-" + months + "-" + days, table)
    taken = {index for role, indices in roles.items() if role != "time" for index in indices}
    free = [index for index in range(len(table.header)) if index not in taken]
    for column in map(table.column, free) if given.date is None else ():  # Its name may be in any language.
        if column.iloc[:3].astype(str).map(is_a_date).all() and choose_columns([column])[0] is not None:
            return column
    return _as_column(_date_of_all_rows(table, given, notes), table)


def hours_of_a_year(table: Table) -> "Column | None":
    """The stamps of a typical year, if a column counts its hours from 0 or 1."""
    if len(table.cells) != _HOURS_A_YEAR or any(is_a_date(cell) for cell in table.cells.iloc[0].astype(str)):
        return None
    for column in (*table.role("hour"), *table.role("time")):
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        if numbers.iloc[0] in (0, 1) and (numbers.diff().iloc[1:] == 1).all():
            starts = pd.date_range(str(TYPICAL_YEAR), periods=_HOURS_A_YEAR, freq="h")
            return _as_column(starts.strftime("%m/%d %H:%M").to_numpy(), table).rename("start")
    return None


def is_typical_year(table: Table) -> bool:
    """Whether its dates are a month and a day alone."""
    return {"month", "day"} <= set(table.match.roles) and "year" not in table.match.roles


def _as_column(texts: Any, table: Table) -> Column:
    column: pd.Series[Any] = pd.Series(texts, table.cells.index, name="date").astype(object).astype("category")
    return column


def _date_of_all_rows(table: Table, given: Given, notes: ReadingNotes) -> str:
    if given.date is not None:
        if not re.fullmatch(r"\d{4}-\d\d-\d\d", given.date) or pd.isna(pd.to_datetime(given.date, errors="coerce")):
            raise ValueError(f"date is {show(given.date)}; write it like 2024-01-31")
        return given.date
    found = [match for match in _DATE.finditer(table.title) if is_a_date(match[0])]
    is_delivery = [not _OF_THE_FILE.search(table.title[max(match.start() - 40, 0) : match.start()]) for match in found]
    dates = {match[0] for match, counts in zip(found, is_delivery, strict=True) if counts}
    if len(dates) != 1:
        titled = f"its title has {listing(sorted(dates))}" if dates else "its title does not say which day it is for"
        raise ValueError(
            f"no column holds dates, and {titled}; give date, such as 2024-01-31, or name a column with "
            "columns={'time': ...}"
        )
    texts: pd.Series[Any] = pd.Series([*dates, *(match[0] for match in found)], dtype="category")
    (stamps,) = read_stamps([texts], given.date_order, table.match.layout.date_order)  # The others tell the order.
    date = str(as_index(stamps.wall[:1])[0])[:10]
    notes.add(f"The rows have no date, so they take the title's: {date}.")
    return date
