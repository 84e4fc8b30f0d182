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
    first, roles = tables[0], tables[0].match.roles
    columns = [] if is_wide(roles) else [_label(first.header[k]) for k in roles["price"]]
    if len(set(columns)) < len(columns):
        columns = [first.header[k] for k in roles["price"]]
    if "zone" in roles:
        if len(columns) > 1:
            raise ValueError(
                f"several columns hold prices ({listing(columns)}); name one with columns={{'price': ...}}"
            )
        tables, spellings = [table for table in tables if "zone" in table.match.roles], dict[str, str]()
        labels = [_zone_labels(table, spellings) for table in tables]
        name = _pick(zone, list(dict.fromkeys(z for column in labels for z in column.unique() if z)))
        if name is None:
            return tables, None
        kept = [dataclasses.replace(t, cells=t.cells[column == name]) for t, column in zip(tables, labels, strict=True)]
        return [table for table in kept if len(table.cells)], name
    if len(columns) > 1:
        if len(set(columns)) < len(columns):
            raise ValueError(f"two price columns have the same name ({listing(columns)}); remove or rename one")
        name = _pick(zone, columns)
        wanted = first.header[roles["price"][columns.index(name or "")]]
        return [
            dataclasses.replace(t, match=Match(t.match.layout, t.match.roles | {"price": [t.header.index(wanted)]}))
            for t in tables
            if wanted in t.header
        ], name
    if len(tables) > 1 and _same_times(tables[0], tables[1]):
        name = _pick(zone, [table.sheet for table in tables])
        return [table for table in tables if table.sheet == name], name
    areas = [first.header[k] for k in roles.get("area", ())]
    if zone is not None:
        return tables, _pick(zone, areas or [name for name in (first.sheet, *columns) if name])
    return tables, next(iter(areas), None)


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
    name = " ".join(str(column.name) for column in table.role("price")).replace("€", "EUR").replace("£", "GBP")
    found = re.search("EUR|USD|GBP|AUD|CAD|CHF|DKK|NOK|SEK|PLN", name.upper())
    return table.match.layout.currency or (found[0] if found else None)


def _units_in(text: str) -> list[str]:
    units = ["MWh"] if "mwh" in squash(text) else []
    if "kwh" in squash(text):
        cents = re.search(r"(?i)(cents?|pence|(?<![a-z])(ct|c|p|rp|[oöø]re|snt)|ct(?=kwh)|¢)\W*_?(per)?[\W_]*kwh", text)
        units.append("ct/kWh" if cents else "kWh")
    return units


def _label(header: str) -> str:
    return re.split(r"\s*[\[(]", header)[0] or header


def _filtered(table: Table) -> Table:
    """Without the rows that the layout marks as something else, such as a price's components."""
    cells, names = table.cells, [squash(name) for name in table.header]
    for name, pattern in table.match.layout.where.items():
        if name in names:
            column = cells[names.index(name)]
            cells = cells[column.isin([t for t in column.cat.categories if re.fullmatch(pattern, t, re.IGNORECASE)])]
            if not len(cells):
                raise ValueError(f"no row has {pattern} in column {table.header[names.index(name)]!r}; download those")
    return dataclasses.replace(table, cells=cells)


def _zone_labels(table: Table, spellings: dict[str, str]) -> "pd.Series[str]":
    """Each row's zone, in the first spelling met. A total, a row of units or a repeated header has none."""
    labels, times = table.role("zone")[0].astype(object), table.role("time")[0]
    dated = times.isin([text for text in times.cat.categories if re.search(r"\d\d", text)])
    for variant in table.role("variant"):
        if variant[dated].map(squash).nunique() > 1:
            labels = labels + " " + variant.astype(object)
    labels = labels.where(dated, "")
    same = {
        text: spellings.setdefault(unicodedata.normalize("NFKC", text).casefold(), text) for text in labels.unique()
    }
    return labels.map(same)


def _same_times(one: Table, other: Table) -> bool:
    times = [set(table.role("time")[0].unique()) for table in (one, other)]
    return len(times[0] & times[1]) > min(map(len, times)) / 2


def _pick(zone: str | None, names: Sequence[str]) -> str | None:
    if zone is None:
        if len(names) > 1:
            raise ValueError(f"the file has {len(names):,} zones; choose zone from: {listing(names, 120)}")
        return next(iter(names), None)
    wanted = squash(str(zone))
    for found in (
        [name for name in names if name == zone],
        [name for name in names if wanted in (squash(name), squash(name.rpartition("|")[2]))],
    ):
        if len(found) == 1:
            return found[0]
    raise ValueError(f"there is no zone {show(zone)}; choose zone from: {listing(names, 120) or 'none (leave it out)'}")
