"""Choosing one zone's values from a table that may have several."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from v2g_env._support.checks import listing, show
from v2g_env.io.series.rows import is_wide
from v2g_env.io.tables.layouts import Match, squash
from v2g_env.io.tables.stamps import is_a_date
from v2g_env.io.tables.table import Column, Table
from v2g_env.io.tables.words import currency_in, words_of


def select_zone(tables: list[Table], zone: str | None, role: str) -> tuple[list[Table], str | None]:
    """The tables cut down to one zone and one column of this role, and that zone's name.

    Zones can be values of a column, sheets that cover the same times, or columns side by side.
    """
    tables = [_with_row_labels(_filtered(table)) for table in tables]
    first = tables[0]
    labels = _column_labels(first, role)
    if len(labels) > 1 and ("zone" in first.match.roles or (role == "power" and zone is None)):
        raise ValueError(
            f"several columns may hold the {role} ({listing(labels)}); name one with columns={{{role!r}: ...}}"
        )
    if "zone" in first.match.roles:
        return _select_rows(tables, zone)
    if len(labels) > 1:
        return _select_column(tables, zone, labels, role)
    if len(tables) > 1 and _same_times(first, tables[1]):
        name = _pick(zone, [table.sheet for table in tables])
        return [table for table in tables if table.sheet == name], name

    # The file has one zone. A zone that is asked for must still be the one that the file names.
    areas = [first.header[index] for index in first.match.roles.get("area", ())]
    if zone is None:
        return tables, next(iter(areas), None)
    names = areas or [name for name in (first.sheet, *labels) if name]
    return tables, _pick(zone, names)


def _column_labels(table: Table, role: str) -> list[str]:
    """The names of the role's columns, without their bracketed units unless only those tell them apart."""
    if is_wide(table.match.roles):
        return []
    headers = [table.header[index] for index in table.match.roles[role]]
    labels = [re.split(r"\s*[\[(]", header)[0] or header for header in headers]
    return labels if len(set(labels)) == len(labels) and role == "price" else headers


def _with_row_labels(table: Table) -> Table:
    """Where a row is a day and the first cell says what it holds, those labels are the zones."""
    roles = table.match.roles
    if not is_wide(roles) or "zone" in roles or 0 in roles["slots"]:
        return table
    labels = table.column(0)
    if any(is_a_date(text) or not re.search(r"[^\W\d]", text) for text in labels.iloc[:1]):
        return table
    priced = [text for text in labels.unique() if currency_in(text) or "$" in text]
    cells = table.cells[labels.isin(priced)] if priced else table.cells  # The other rows hold volumes.
    return replace(table, cells=cells, match=Match(table.match.layout, roles | {"zone": [0]}))


def _select_rows(tables: list[Table], zone: str | None) -> tuple[list[Table], str | None]:
    """For zones that are the values of a column."""
    tables = [table for table in tables if "zone" in table.match.roles]
    spellings: dict[str, str] = {}
    row_zones = [_zone_labels(table, zone, spellings) for table in tables]
    names = dict.fromkeys(label for labels in row_zones for label in labels.unique() if label)
    name = _pick(zone, list(names))
    if name is None:
        return tables, None
    of_zone = [replace(table, cells=table.cells[own == name]) for table, own in zip(tables, row_zones, strict=True)]
    return [table for table in of_zone if len(table.cells)], name


def _select_column(
    tables: list[Table], zone: str | None, labels: list[str], role: str
) -> tuple[list[Table], str | None]:
    """For zones that are columns side by side."""
    columns = tables[0].match.roles[role]
    if len(set(labels)) < len(labels):
        positions = listing(f"#{index + 1}" for index in columns)
        raise ValueError(f"two columns have the same name; name one of {positions} with columns={{{role!r}: ...}}")
    name = _pick(zone, labels)
    header = tables[0].header[columns[labels.index(name or "")]]
    kept = []
    for table in tables:
        if header in table.header:  # Another sheet may have it in another position.
            roles = table.match.roles | {role: [table.header.index(header)]}
            kept.append(replace(table, match=Match(table.match.layout, roles)))
    return kept, name


def _filtered(table: Table) -> Table:
    """Without the rows that the layout marks as something else, such as a price's components."""
    cells = table.cells
    names = [squash(name) for name in table.header]
    for name, pattern in table.match.layout.where.items():
        if name not in names:
            continue
        index = names.index(name)
        accepted = [text for text in cells[index].cat.categories if re.fullmatch(pattern, text, re.IGNORECASE)]
        cells = cells[cells[index].isin(accepted)]
        if not len(cells):
            raise ValueError(f"no row has {pattern} in column {table.header[index]!r}; download those")
    return replace(table, cells=cells)


def _zone_column(table: Table, zone: str | None) -> Column:
    """Of the columns that may name zones, the first that has the one asked for, or else the first with the most."""
    markets = [column.name for column in table.role("variant")]
    columns = [column for column in table.role("zone") if column.name not in markets] or table.role("zone")
    with_zone = [column for column in columns if zone and squash(zone) in map(squash, column.cat.categories)]
    return max(with_zone[:1] or columns, key=lambda column: len(column.cat.categories))


def _zone_labels(table: Table, zone: str | None, spellings: dict[str, str]) -> Column:
    """Each row's zone, in the first spelling met. A total, a row of units or a repeated header has none."""
    column = _zone_column(table, zone)
    labels = column.astype(object)
    times = next((times for role in ("time", "end", "hour", "period", "slots") for times in table.role(role)), column)
    dated = times.isin([text for text in times.cat.categories if re.search(r"\d", text)])
    for variant in table.role("variant"):
        if variant.name != column.name and variant[dated].map(squash).nunique() > 1:
            labels = labels + " " + variant.astype(object)
    labels = labels.where(dated, "")
    first_spelling = {}
    for text in labels.unique():
        folded = unicodedata.normalize("NFKC", text).casefold()
        first_spelling[text] = spellings.setdefault(folded, text)
    return labels.map(first_spelling)


def _same_times(one: Table, other: Table) -> bool:
    """Whether the sheets share most of their times, and so are two zones and not two periods."""
    times, other_times = ({text for own in table.role("time")[:1] for text in own.unique()} for table in (one, other))
    return len(times & other_times) > min(len(times), len(other_times)) / 2


def _pick(zone: str | None, names: Sequence[str]) -> str | None:
    if zone is None:
        if len(names) > 1:
            raise ValueError(f"the file has {len(names):,} zones; choose zone from: {listing(names, 120)}")
        return next(iter(names), None)
    wanted = squash(str(zone))
    exact = [name for name in names if name == zone]
    loose = [name for name in names if wanted in (squash(name), squash(re.split(r"[|.]", name)[-1]))]  # FR for BZN|FR
    words = f" {' '.join(words_of(str(zone)))} "
    within = [name for name in names if words.strip() and words in f" {' '.join(words_of(name))} "]
    for found in (exact, loose, within):
        if len(found) == 1:
            return found[0]
    raise ValueError(f"there is no zone {show(zone)}; choose zone from: {listing(names, 120) or 'none (leave it out)'}")
