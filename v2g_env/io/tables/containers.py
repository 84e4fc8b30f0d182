"""Rows of text from whatever a file is: delimited text, a workbook, JSON records, or one of those packed."""

import csv
import datetime
import gzip
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from v2g_env._support.checks import listing
from v2g_env.io.tables.encodings import table_encoding
from v2g_env.io.tables.json_tables import parse_document, tables_in, title_of

MAX_FILE_MB = 700
MAX_WORKBOOK_MB = 400
MAX_JSON_MB = 256
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
_SEPARATORS = ",;\t|"

Rows = Iterator[list[str]]


@dataclass(frozen=True)
class Sheet:
    """One table of a file. Text has one way to read it for each separator."""

    name: str
    readers: dict[str, Callable[[], Rows]]
    title: str = ""  # what the file says outside of its rows
    depth: int | None = None  # within a JSON document


def sheets_of(content: bytes, given_encoding: str | None = None, packed: bool = False) -> list[Sheet]:
    """The tables of a file, told by its content and not by its name."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or encrypted Excel file; save it as .xlsx or CSV")
    # Zip or gzip. A control byte follows their signatures, unlike the "PK" of a text that begins so.
    if content.startswith((b"PK", b"\x1f\x8b")) and content[2:3] < b" ":
        try:
            return _unpack(content, given_encoding, packed)
        except ValueError:
            raise
        except Exception as error:  # Damaged archives fail in more ways than their libraries document.
            raise _damaged(error) from None
    encoding = given_encoding or table_encoding(content)
    head = content[:4096].decode(encoding, errors="ignore").lstrip()
    if not head and not content.decode(encoding, errors="replace").strip():
        raise ValueError("the file is empty; download or save it again")
    if "\0" in head or head.startswith(("%PDF", "PAR1")):
        raise ValueError("this is not a text table, a workbook or JSON; save it as CSV or .xlsx")
    if head.startswith("<"):
        raise ValueError("this is HTML or XML, not a table; download it again as CSV or .xlsx")
    if head.startswith("{") or (head.startswith("[") and head[1:].lstrip()[:1] in ("{", "[", "]", "")):
        return _json_sheets(content, encoding)
    if max(content.count(b"\n"), content.count(b"\r")) > MAX_ROWS:
        raise ValueError(f"it has more than the limit of {MAX_ROWS:,} rows; split it")
    return [Sheet("", {mark: partial(_delimited, content, encoding, mark) for mark in _SEPARATORS})]


def _damaged(error: Exception) -> ValueError:
    return ValueError(f"the workbook or archive is damaged or cut off ({error!r:.120}); download it again")


def _unpack(content: bytes, given_encoding: str | None, packed: bool) -> list[Sheet]:
    limit = MAX_FILE_MB * 10**6
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
        workbook = any(member.filename.startswith("xl/") for member in members)
        most = MAX_WORKBOOK_MB if workbook else MAX_FILE_MB
        # The reader stops at each member's declared size, so a false one cannot get past this check.
        if sum(member.file_size for member in members) > most * 10**6:
            raise ValueError(f"it unpacks to more than the limit of {most} MB; split it, or save it as CSV")
        if workbook:
            return _workbook(content)
        if len(members) != 1:
            raise ValueError(f"the archive must hold one table, and holds: {listing(m.filename for m in members)}")
        inner = archive.read(members[0])
    else:
        inner = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
    if len(inner) > limit or packed:
        raise ValueError(f"it is packed twice, or unpacks to more than the limit of {MAX_FILE_MB} MB; unpack it")
    return sheets_of(inner, given_encoding, packed=True)


def _workbook(content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:
        raise _damaged(error) from None
    return [Sheet(sheet.title, {"": partial(_cells, sheet)}) for sheet in book.worksheets]


def _cells(sheet: Any) -> Rows:
    try:
        sheet.reset_dimensions()  # Writers often state them wrongly.
        for row in sheet.iter_rows(values_only=True):
            yield [_text(cell) for cell in row[: MAX_COLUMNS + 1]]
    except Exception as error:
        raise _damaged(error) from None


def _text(cell: Any) -> str:
    """A typed cell as text that can be read in one way only."""
    if cell is None or isinstance(cell, list | dict):
        return ""
    if isinstance(cell, float):
        return _float_text(cell)
    if isinstance(cell, datetime.datetime):
        if 1900 < cell.year < 9999:
            rounded = cell + datetime.timedelta(seconds=0.5)
            return rounded.isoformat(" ", "seconds")
        # A spreadsheet stores 24:00 as the first day of its calendar.
        return _duration_text(cell - datetime.datetime(1899, 12, 31))
    if isinstance(cell, datetime.timedelta):
        return _duration_text(cell)
    return str(cell)


def _float_text(value: float) -> str:
    """A fraction gets an exponent, which tells `read_numbers` that its point is no thousands mark."""
    plain = repr(value)
    if plain.endswith(".0"):
        return plain.removesuffix(".0")
    return plain if "e" in plain else f"{plain}e0"


def _duration_text(duration: datetime.timedelta) -> str:
    minutes, seconds = divmod(round(duration.total_seconds()), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:02}:{minutes:02}:{seconds:02}"


def _delimited(content: bytes, encoding: str, separator: str) -> Rows:
    stream = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace", newline=None)
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    line = 0  # the last line of the row before
    try:
        for row in reader:
            # A quoted cell may span lines, but one that holds a row's worth of separators has swallowed rows.
            spans_lines = reader.line_num > line + 1
            if spans_lines and any("\n" in cell and cell.count(separator) >= len(row) for cell in row):
                raise ValueError(f"line {line + 1} opens a quotation mark that is not closed; mend that line")
            line = reader.line_num
            yield row
    except csv.Error as error:
        raise ValueError(f"line {line + 1} cannot be read ({error}); check its quotation marks") from None


def _json_sheets(content: bytes, encoding: str) -> list[Sheet]:
    if len(content) > MAX_JSON_MB * 10**6:
        raise ValueError(f"it is larger than the limit of {MAX_JSON_MB} MB for JSON; split it")
    document = parse_document(content.decode(encoding, errors="replace").strip())
    tables = tables_in(document)
    if not tables:
        raise ValueError("the JSON holds no list of records; check that the download covers some dates")
    title = title_of(document)
    return [Sheet("".join(path[-1:]), {"": partial(_records, rows)}, title, len(path)) for path, rows in tables.items()]


def _records(records: list[dict[str, Any]]) -> Rows:
    header = list(dict.fromkeys(key for record in records for key in record))
    if len(header) > MAX_COLUMNS:
        raise ValueError(f"its records have more than the limit of {MAX_COLUMNS:,} fields; split it")
    yield header
    for record in records:
        yield [_text(record.get(key)) for key in header]
