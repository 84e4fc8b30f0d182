"""Choosing one zone's rows from a price table, and their unit."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence

import pandas as pd

from v2g_env._support.checks import listing, show
from v2g_env.io.tables.layouts import Match, squash
from v2g_env.io.tables.table import Table

PRICE_UNITS = {"MWh": 1000.0, "kWh": 1.0, "ct/kWh": 100.0}


def is_wide(roles: dict[str, list[int]]) -> bool:
    """Whether a row is a day, with a column an hour."""
    return len(roles.get("hours", ())) >= 12


def select_zone(tables: list[Table], zone: str | None) -> tuple[list[Table], str | None]:
    """The tables cut down to one zone and one price column, and that zone's name.

    Zones can be values of a column, sheets that cover the same times, or price columns side by side.
    """
    tables = [_filtered(table) for table in tables]
    first = tables[0]
    price_labels = _price_labels(first)
    if "zone" in first.match.roles:
        if len(price_labels) > 1:
            raise ValueError(
                f"several columns hold prices ({listing(price_labels)}); name one with columns={{'price': ...}}"
            )
        return _select_rows(tables, zone)
    if len(price_labels) > 1:
        return _select_price_column(tables, zone, price_labels)
    if len(tables) > 1 and _same_times(first, tables[1]):
        name = _pick(zone, [table.sheet for table in tables])
        return [table for table in tables if table.sheet == name], name

    # The file has one zone. A zone that is asked for must still be the one that the file names.
    areas = [first.header[index] for index in first.match.roles.get("area", ())]
    if zone is None:
        return tables, next(iter(areas), None)
    names = areas or [name for name in (first.sheet, *price_labels) if name]
    return tables, _pick(zone, names)


def price_unit(table: Table, given: str | None) -> str:
    """The unit that is given, or that the file states, or that the publisher always uses."""
    if given is not None:
        return given
    names = [] if is_wide(table.match.roles) else [str(table.role("price")[0].name)]
    cells = [str(text) for column in table.role("unit") for text in column.unique()]
    for texts in (names, cells, [table.match.layout.unit or ""], [table.title]):
        units = {unit for text in texts for unit in _units_in(text)}
        if len(units) == 1:
            return units.pop()
    raise ValueError(f"the unit of the prices is unclear; give unit, one of: {listing(PRICE_UNITS)}")


def currency_of(table: Table) -> str | None:
    """The currency, if the publisher or the price column's name tells it. Prices are never converted."""
    if table.match.layout.currency:
        return table.match.layout.currency
    name = " ".join(str(column.name) for column in table.role("price"))
    name = name.replace("€", "EUR").replace("£", "GBP")
    found = re.search("EUR|USD|GBP|AUD|CAD|CHF|DKK|NOK|SEK|PLN", name.upper())
    return found[0] if found else None


def _units_in(text: str) -> list[str]:
    units = ["MWh"] if "mwh" in squash(text) else []
    if "kwh" in squash(text):
        cents = re.search(r"(?i)(cents?|pence|(?<![a-z])(ct|c|p|rp|[oöø]re|snt)|ct(?=kwh)|¢)\W*_?(per)?[\W_]*kwh", text)
        units.append("ct/kWh" if cents else "kWh")
    return units


def _price_labels(table: Table) -> list[str]:
    """The price columns' names, without their bracketed units unless only those tell them apart."""
    if is_wide(table.match.roles):
        return []
    headers = [table.header[index] for index in table.match.roles["price"]]
    labels = [re.split(r"\s*[\[(]", header)[0] or header for header in headers]
    return labels if len(set(labels)) == len(labels) else headers


def _select_rows(tables: list[Table], zone: str | None) -> tuple[list[Table], str | None]:
    """For zones that are the values of a column."""
    tables = [table for table in tables if "zone" in table.match.roles]
    spellings: dict[str, str] = {}
    row_zones = [_zone_labels(table, spellings) for table in tables]
    names = dict.fromkeys(label for labels in row_zones for label in labels.unique() if label)
    name = _pick(zone, list(names))
    if name is None:
        return tables, None
    kept = []
    for table, labels in zip(tables, row_zones, strict=True):
        cells = table.cells[labels == name]
        if len(cells):
            kept.append(dataclasses.replace(table, cells=cells))
    return kept, name


def _select_price_column(tables: list[Table], zone: str | None, labels: list[str]) -> tuple[list[Table], str | None]:
    """For zones that are price columns side by side."""
    if len(set(labels)) < len(labels):
        raise ValueError(f"two price columns have the same name ({listing(labels)}); remove or rename one")
    name = _pick(zone, labels)
    price_columns = tables[0].match.roles["price"]
    header = tables[0].header[price_columns[labels.index(name or "")]]
    kept = []
    for table in tables:
        if header in table.header:  # Another sheet may have it in another position.
            roles = table.match.roles | {"price": [table.header.index(header)]}
            kept.append(dataclasses.replace(table, match=Match(table.match.layout, roles)))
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
    return dataclasses.replace(table, cells=cells)


def _zone_labels(table: Table, spellings: dict[str, str]) -> "pd.Series[str]":
    """Each row's zone, in the first spelling met. A total, a row of units or a repeated header has none."""
    labels = table.role("zone")[0].astype(object)
    times = table.role("time")[0]
    dated = times.isin([text for text in times.cat.categories if re.search(r"\d\d", text)])
    for variant in table.role("variant"):
        if variant[dated].map(squash).nunique() > 1:
            labels = labels + " " + variant.astype(object)
    labels = labels.where(dated, "")
    first_spelling = {}
    for text in labels.unique():
        folded = unicodedata.normalize("NFKC", text).casefold()
        first_spelling[text] = spellings.setdefault(folded, text)
    return labels.map(first_spelling)


def _same_times(one: Table, other: Table) -> bool:
    """Whether the sheets share most of their times, and so are two zones and not two periods."""
    times = set(one.role("time")[0].unique())
    other_times = set(other.role("time")[0].unique())
    return len(times & other_times) > min(len(times), len(other_times)) / 2


def _pick(zone: str | None, names: Sequence[str]) -> str | None:
    if zone is None:
        if len(names) > 1:
            raise ValueError(f"the file has {len(names):,} zones; choose zone from: {listing(names, 120)}")
        return next(iter(names), None)
    wanted = squash(str(zone))
    exact = [name for name in names if name == zone]
    loose = [name for name in names if wanted in (squash(name), squash(name.rpartition("|")[2]))]  # FR for BZN|FR
    for found in (exact, loose):
        if len(found) == 1:
            return found[0]
    raise ValueError(f"there is no zone {show(zone)}; choose zone from: {listing(names, 120) or 'none (leave it out)'}")
