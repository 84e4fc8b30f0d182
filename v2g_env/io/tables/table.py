"""The one table loader: it finds the separator and the header, and returns columns of text."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from v2g_env._support.checks import listing
from v2g_env.io.tables.containers import MAX_COLUMNS, MAX_ROWS, Rows, Sheet, sheets_of
from v2g_env.io.tables.layouts import Match

MAX_CELLS = 100_000_000
_MOST_TITLE_ROWS = 100
_BLANKS = " \t\r\n\xa0\u200b\ufeff"


@dataclass(frozen=True, eq=False)
class Table:
    """A sheet below its header. Columns are categorical, so that each distinct text is parsed once."""

    sheet: str
    title: str
    header: list[str]
    separator: str
    match: Match
    cells: pd.DataFrame  # columns by position, indexed by row number in the file
    broken_rows: int

    def column(self, index: int) -> "pd.Series[str]":
        """A column, named as in the file."""
        column: pd.Series[Any] = self.cells[index].cat.remove_unused_categories()
        return column.rename(self.header[index])

    def role(self, role: str) -> "list[pd.Series[str]]":
        """The columns that can play a role."""
        return [self.column(index) for index in self.match.roles.get(role, [])]


def load_tables(content: bytes, match: Callable[[Sequence[str]], Match | None], wanted: str) -> list[Table]:
    """Every sheet that has a header which `match` accepts, and some rows below it."""
    seen: list[list[str]] = [[]]  # the rows that were no header, for the error message
    tables = [table for sheet in sheets_of(content) if (table := _load(sheet, match, seen))]
    if not tables:
        widest = max(seen, key=lambda row: sum(map(bool, row)))
        raise ValueError(
            f"found no header with {wanted}. The columns seem to be: {listing(repr(c[:60]) for c in widest)}"
        )
    tables = [table for table in tables if len(table.cells)] or tables
    if not len(tables[0].cells):
        _require_aligned(0, tables[0].broken_rows)
        raise ValueError("there are no rows below the header; check that the download covers some dates")
    return tables


def _load(sheet: Sheet, match: Callable[[Sequence[str]], Match | None], seen: list[list[str]]) -> Table | None:
    problem = None
    for separator, read in sheet.readers.items():
        rows = read()
        title = []
        try:
            for number, row in enumerate(itertools.islice(rows, _MOST_TITLE_ROWS), 1):
                if len(row) > MAX_COLUMNS:
                    raise ValueError(f"row {number} has more than the limit of {MAX_COLUMNS:,} columns")
                header = [cell.strip(_BLANKS) for cell in row]
                if found := match(header):
                    break
                seen.append(header)
                title += header
            else:
                continue
        except ValueError as error:  # Another separator may still read the file.
            problem = problem or error
            continue
        cells, broken = _body(rows, len(header), number, separator)
        return Table(sheet.name, " ".join(title), header, separator, found, cells, broken)
    if problem:
        raise problem
    return None


def _body(rows: Rows, width: int, header_row: int, separator: str) -> tuple[pd.DataFrame, int]:
    """The rows that hold anything, and the number left out because they are too long or cut off."""
    numbered = enumerate(rows, header_row + 1)
    parts: list[list[pd.Categorical]] = [[] for _ in range(width)]
    numbers: list[int] = []
    broken = 0
    last_length = 0
    length_before = 0
    while chunk := list(itertools.islice(numbered, max(1, 100_000 // width))):
        last_number, _ = chunk[-1]
        if last_number > MAX_ROWS or last_number * width > MAX_CELLS:
            raise ValueError(f"it has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; split it")
        kept = []
        for number, row in chunk:
            if separator and len(row) > width and row[width].strip():
                broken += 1
            elif "".join(row).strip(_BLANKS):
                length_before = last_length
                last_length = len(row)
                kept.append(row if len(row) == width else (row + [""] * width)[:width])
                numbers.append(number)
        for part, column in zip(parts, zip(*kept, strict=True), strict=False):
            part.append(_categorical(column))
    if not numbers:
        return pd.DataFrame(), broken
    _require_aligned(len(numbers), broken)
    cells = pd.DataFrame({k: union_categoricals(part) for k, part in enumerate(parts)}, index=numbers)
    if separator and width / 2 < last_length < min(length_before, width):  # The download stopped within a row.
        return cells.iloc[:-1], broken + 1
    return cells, broken


def _categorical(column: Sequence[str]) -> pd.Categorical:
    """Cells without their outer blanks. Each distinct text is stripped once, which may make two of them equal."""
    codes, texts = pd.factorize(np.array(column, dtype=object))
    new_codes, stripped = pd.factorize(np.array([text.strip(_BLANKS) for text in texts], dtype=object))
    return pd.Categorical.from_codes(new_codes[codes], pd.Index(stripped, dtype=object))


def _require_aligned(kept: int, broken: int) -> None:
    if broken > max(1, kept // 10) or (broken and not kept):
        raise ValueError(
            f"{broken:,} rows have more cells than the header, as when a decimal comma is not quoted; "
            "save the file with semicolons between the cells"
        )
