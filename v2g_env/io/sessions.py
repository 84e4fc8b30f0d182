"""``read_sessions``."""

import datetime
from collections.abc import Mapping

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Floats
from v2g_env._support.checks import listing, optional_choices
from v2g_env._support.exports import exported
from v2g_env._support.files import PathLike, naming, read_bytes
from v2g_env.io.tables import clocks
from v2g_env.io.tables.containers import MAX_FILE_MB
from v2g_env.io.tables.layouts import matcher, squash
from v2g_env.io.tables.notes import ReadingNotes
from v2g_env.io.tables.numbers import DECIMAL_MARKS, read_numbers
from v2g_env.io.tables.stamps import DATE_ORDERS, DAY, HOUR, Stamps, read_stamps, read_times
from v2g_env.io.tables.table import Table, load_tables

ROLES = ("arrival", "departure", "energy")
ENERGY_UNITS = {"kWh": 1.0, "Wh": 1000.0, "MWh": 0.001}


@exported
def read_sessions(
    path: PathLike,
    timezone: str | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    keep_unusable: bool = False,
) -> pd.DataFrame:
    """Read a charging log as a DataFrame of ``arrival``, ``departure`` and ``energy_kwh``, in the file's order.

    Times are local, with a time zone whenever one is known. Logs that state them add ``capacity_kwh`` and
    ``initial_soc_kwh``. ``attrs["report"]`` says what was assumed, and counts the unusable rows by cause;
    a row can have several.

    Args:
        path: CSV or other delimited text, ``.xlsx``, JSON records, or one of these in a zip or gzip file.
        timezone: The site's IANA time zone, if the file does not imply it.
        columns: Column names for the roles ``arrival``, ``departure`` and ``energy``. A date and a time in
            two columns are named as ``"Start Date+Start Time"``.
        unit: ``"kWh"``, ``"Wh"`` or ``"MWh"``.
        date_order: ``"dmy"``, ``"mdy"``, or ``"swapped"`` to undo a spreadsheet's swap of day and month.
        decimal: ``"."`` or ``","``.
        keep_unusable: Keep every record, and add the column ``usable``.
    """
    optional_choices(unit=(unit, ENERGY_UNITS), date_order=(date_order, DATE_ORDERS), decimal=(decimal, DECIMAL_MARKS))
    site = None if timezone is None else clocks.timezone_named(timezone)
    match = matcher("sessions", columns, ROLES, _is_header)
    content = read_bytes(path, MAX_FILE_MB)
    with naming(path):
        wanted = (
            "a start, an end and an energy; name them with columns={'arrival': ..., 'departure': ..., 'energy': ...}"
        )
        tables = load_tables(content, match, wanted)
        notes = ReadingNotes.of(tables)
        frames = [_sessions(table, site, unit, date_order, decimal, notes) for table in tables]
        if len({str(frame["arrival"].dt.tz) for frame in frames}) > 1:
            raise ValueError("the sheets are in different time zones; give timezone")
        sessions = pd.concat(frames, ignore_index=True)
        arrival, departure = sessions["arrival"], sessions["departure"]
        notes.records += len(sessions)
        unusable = notes.count("no_arrival", arrival.isna().to_numpy())
        unreadable = unusable.mean() > 0.5
        unusable = unusable | notes.count("no_departure", departure.isna().to_numpy())
        unusable |= notes.count("departure_not_after_arrival", (departure <= arrival).to_numpy())
        unusable |= notes.count("no_energy", ~(sessions["energy_kwh"] > 0).to_numpy())
        if unreadable or unusable.all():
            raise ValueError(
                f"too few rows are usable ({notes.causes()}); check the columns, or name them with columns"
            )
    sessions = sessions.assign(usable=~unusable) if keep_unusable else sessions[~unusable].reset_index(drop=True)
    zone = arrival.dt.tz
    sessions.attrs["report"] = notes.finish(path, int((~unusable).sum()), timezone=zone and str(zone))
    return sessions


def _is_header(roles: dict[str, list[int]]) -> bool:
    return all(role in roles for role in ROLES) and len({k for role in ROLES for k in roles[role]}) >= 3


def _sessions(
    table: Table,
    site: datetime.tzinfo | None,
    unit: str | None,
    date_order: str | None,
    decimal: str | None,
    notes: ReadingNotes,
) -> pd.DataFrame:
    layout, names, (arrival, departure) = table.match.layout, *_stays(table, date_order)
    odd = _implausible(arrival, departure)
    if date_order is None and odd >= 3 and 2 * _implausible(*_stays(table, "swapped")[1]) < odd:
        raise ValueError(
            "day and month seem to be swapped wherever the day is 12 or less, which makes stays of weeks "
            "or of negative length; give date_order='swapped' to undo that, or 'dmy' to read them as they are"
        )
    stated = clocks.timezone_in_column(table.role("timezone"))
    usual = stated if stated and str(stated) != "UTC" else layout.timezone and clocks.timezone_named(layout.timezone)
    frame = {}
    for role, name, stamps in zip(ROLES, names, (arrival, departure), strict=False):
        clock = clocks.clock_in_header(name) or (clocks.timezone_named(layout.clock) if layout.clock else stated)
        if role == "arrival" and site is None and not usual and clock is None:  # One zone must fit both columns.
            both = Stamps(np.append(arrival.wall, departure.wall), np.append(arrival.offset, departure.offset))
            site = clocks.settle_timezones(both, None, None, notes)[1]
        clock, site = clocks.settle_timezones(stamps, clock, site or usual or None, notes)
        frame[role] = clocks.to_local(_instants(stamps, clock, arrival, notes), site)
    energy = _energy_column(table)
    values = read_numbers(table, energy, decimal)
    unit = unit or _energy_unit(str(energy.name), layout.unit, values, notes)
    sessions = pd.DataFrame({**frame, "energy_kwh": values / ENERGY_UNITS[unit]})
    if table.role("capacity_wh") and table.role("arrival_percent"):
        sessions["capacity_kwh"] = read_numbers(table, table.role("capacity_wh")[0], decimal) / 1000
        share = read_numbers(table, table.role("arrival_percent")[0], decimal) / 100
        sessions["initial_soc_kwh"] = share * sessions["capacity_kwh"]
    # A row with none of the three continues the record above it, as in a flattened export.
    filled = [(column != "").to_numpy() for column in (*table.role("arrival"), *table.role("departure"), energy)]
    return sessions[np.any(filled, axis=0)]


def _stays(table: Table, date_order: str | None) -> tuple[list[str], list[Stamps]]:
    """The names of the arrival's and the departure's columns, and their clock readings."""
    chosen = [clocks.choose_columns(table.role(role)) for role in ROLES[:2]]
    shared = chosen[0][0] if chosen[0][0] is not None else clocks.choose_columns(table.role("date"))[0]
    dates = []
    for role, (date, time) in zip(ROLES, chosen, strict=False):
        if date is None and (time is None or shared is None):
            raise clocks.no_dates_error(table.role(role)[0], role)
        dates.append(shared if date is None else date)
    stamps = read_stamps([date for date in dates if date is not None], date_order, table.match.layout.date_order)
    for k, (_, time) in enumerate(chosen):
        if time is not None:
            stamps[k] = Stamps(stamps[k].wall // DAY * DAY + read_times(time), stamps[k].offset)
    if not (stamps[0].wall % DAY > 0).any() and not (stamps[1].wall % DAY > 0).any():
        raise ValueError("the dates have no time of day; name both columns, as in columns={'arrival': 'Date+Time'}")
    if chosen[1][0] is None:  # Without a date of its own, an earlier time of day is on the next day.
        stamps[1] = Stamps(stamps[1].wall + DAY * (stamps[1].wall < stamps[0].wall), stamps[1].offset)
    return [" ".join(str(column.name) for column in pair if column is not None) for pair in chosen], stamps


def _implausible(arrival: Stamps, departure: Stamps) -> int:
    return int(np.count_nonzero(np.abs(departure.wall - arrival.wall) > 20 * DAY))


def _instants(stamps: Stamps, clock: datetime.tzinfo | None, arrival: Stamps, notes: ReadingNotes) -> Floats:
    """In the repeated hour a reading is its first pass, unless that would come before the arrival."""
    later = stamps.wall < arrival.wall
    instants = clocks.to_instants(stamps, clock, later)
    skipped = np.isnan(instants) & ~np.isnan(stamps.wall)
    if skipped.any() or (np.abs(instants - clocks.to_instants(stamps, clock, ~later)) > 0).any():
        notes.add("Times in an hour that the clock repeats are its first pass, and skipped ones move an hour on.")
    return np.where(skipped, clocks.to_instants(Stamps(stamps.wall + HOUR, stamps.offset), clock, later), instants)


def _energy_column(table: Table) -> "pd.Series[str]":
    columns = table.role("energy")
    if len(columns) > 1:
        names = listing(repr(column.name) for column in columns)
        raise ValueError(f"several columns may hold the energy ({names}); name one with columns={{'energy': ...}}")
    return columns[0]


def _energy_unit(name: str, usual: str | None, values: Floats, notes: ReadingNotes) -> str:
    stated = next((unit for unit in ("kWh", "MWh", "Wh") if unit.lower() in squash(name)), usual)
    if stated is not None:
        return stated
    typical = float(np.median(values[values > 0])) if (values > 0).any() else 1.0
    if not (0.5 <= typical <= 150 or typical >= 1500):
        raise ValueError(f"the unit of column {name!r} is unclear; give unit, one of: {listing(ENERGY_UNITS)}")
    unit = "kWh" if typical <= 150 else "Wh"
    notes.add(f"Column {name!r} states no unit. A typical session of {typical:g} is possible only in {unit}.")
    return unit
