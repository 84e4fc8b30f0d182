"""Numbers as people and spreadsheets write them."""

import re
import unicodedata

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env.io.tables.table import Column, Table

_DECORATION = re.compile(r"[\s'’$€£%]|(?i:\b(?:eur|usd|gbp|aud|chf)\b)")
_UNIT = re.compile(r"(?i)\s*(?:ct|cents?|c|p|¢|øre|öre)?\s*(?:/|per )?\s*[km]?wh?$")
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_TYPED = re.compile(r"-?\d+\.\d+e[+-]?\d+", re.ASCII)  # as a workbook's or JSON's own numbers arrive
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?", re.ASCII),
}


def read_numbers(table: Table, column: Column, decimal: str | None) -> Floats:
    """A column as floats, with NaN where a cell holds no finite number."""
    texts = [_bare(text) for text in column.cat.categories]
    mark = decimal or _decimal_mark(table, str(column.name), texts)
    return np.array([_value(text, mark) for text in texts])[column.cat.codes.to_numpy()]


def units_in_cells(column: Column) -> list[str]:
    """For each distinct cell, the unit of energy or power that it ends in, or nothing."""
    found = (re.search(r"(?i)[km]?wh?(?=[])]?$)", text) for text in column.cat.categories)
    return [unit[0] if unit else "" for unit in found]


def _bare(text: str) -> str:
    """A cell without its unit, currency and spaces, and with a plain minus in front if it is negative."""
    text = unicodedata.normalize("NFKC", text[:60])
    text = _UNIT.sub("", text)
    text = _DECORATION.sub("", text)
    text = text.replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    if text.endswith("-") and len(text) > 1:
        return "-" + text[:-1]
    return text


def _value(text: str, mark: str) -> float:
    if not _TYPED.fullmatch(text):
        other = "," if mark == "." else "."
        if other in text and not _GROUPED[mark].fullmatch(text):
            return np.nan
        text = text.replace(other, "").replace(",", ".")
    value = float(text) if _PLAIN.fullmatch(text) else np.nan
    return value if np.isfinite(value) else np.nan


def _evidence(texts: list[str]) -> dict[str, str]:
    """For each decimal mark, a value that can be read with that mark alone."""
    found: dict[str, str] = {}
    for text in texts:
        if ("." in text or "," in text) and not _EITHER.fullmatch(text) and not _TYPED.fullmatch(text):
            marks = [mark for mark in ".," if not np.isnan(_value(text, mark))]
            if len(marks) == 1:
                found.setdefault(marks[0], text)
    return found


def _decimal_mark(table: Table, name: str, texts: list[str]) -> str:
    found = _evidence(texts)
    if len(found) == 2:
        raise ValueError(
            f"column {name!r} has both {found['.']!r} and {found[',']!r}; "
            "use one decimal mark, or say which counts with decimal='.' or decimal=','"
        )
    if found:
        return next(iter(found))
    unclear = next((text for text in texts if _EITHER.fullmatch(text)), None)
    if unclear is None:
        return "."
    # The column has only values such as 1.234, so the other columns must tell.
    whole_table = [_bare(text) for index in table.cells for text in table.cells[index].cat.categories[:200]]
    found = _evidence(whole_table)
    if len(found) == 1:
        return next(iter(found))
    if "." in unclear and table.separator != ";":  # Files with decimal commas tend to have semicolons.
        return "."
    raise ValueError(
        f"column {name!r}: {unclear!r} may hold a decimal mark or a thousands mark; choose decimal='.' or decimal=','"
    )
