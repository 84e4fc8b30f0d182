"""``read_sessions``: from a charging log to arrivals, departures and energies."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Bools, Floats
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


@dataclass(frozen=True)
class _Given:
    """What the caller of `read_sessions` states. None leaves it to the file."""

    site: datetime.tzinfo | None
    unit: str | None
    date_order: str | None
    decimal: str | None


@dataclass(frozen=True, eq=False)
class _Stays:
    """The clock readings of a sheet's sessions, and the names of their columns, which may state a clock."""

    arrival: Stamps
    departure: Stamps
    arrival_header: str
    departure_header: str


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
    given = _Given(site, unit, date_order, decimal)
    match = matcher("sessions", columns, ROLES, _is_header)
    content = read_bytes(path, MAX_FILE_MB)
    with naming(path):
        wanted = (
            "a start, an end and an energy; name them with columns={'arrival': ..., 'departure': ..., 'energy': ...}"
        )
        tables = load_tables(content, match, wanted)
        notes = ReadingNotes.of(tables)
        frames = [_sheet_sessions(table, given, notes) for table in tables]
        if len({str(frame["arrival"].dt.tz) for frame in frames}) > 1:
            raise ValueError("the sheets are in different time zones; give timezone")
        sessions = pd.concat(frames, ignore_index=True)
        usable = _usable_rows(sessions, notes)
    site = sessions["arrival"].dt.tz
    sessions = sessions.assign(usable=usable) if keep_unusable else sessions[usable].reset_index(drop=True)
    sessions.attrs["report"] = notes.finish(path, int(usable.sum()), timezone=None if site is None else str(site))
    return sessions


def _is_header(roles: dict[str, list[int]]) -> bool:
    if not all(role in roles for role in ROLES):
        return False
    distinct_columns = {index for role in ROLES for index in roles[role]}
    return len(distinct_columns) >= len(ROLES)


def _usable_rows(sessions: pd.DataFrame, notes: ReadingNotes) -> Bools:
    """The rows with a stay and an energy. Each other row is counted under all of its causes."""
    arrival = sessions["arrival"]
    departure = sessions["departure"]
    notes.records += len(sessions)
    no_arrival = notes.count("no_arrival", arrival.isna().to_numpy())
    no_departure = notes.count("no_departure", departure.isna().to_numpy())
    backwards = notes.count("departure_not_after_arrival", (departure <= arrival).to_numpy())
    no_energy = notes.count("no_energy", ~(sessions["energy_kwh"] > 0).to_numpy())
    usable = ~(no_arrival | no_departure | backwards | no_energy)
    if not usable.any() or no_arrival.mean() > 0.5:
        raise ValueError(f"too few rows are usable ({notes.causes()}); check the columns, or name them with columns")
    return usable


def _sheet_sessions(table: Table, given: _Given, notes: ReadingNotes) -> pd.DataFrame:
    stays = _read_stays(table, given.date_order)
    if given.date_order is None:
        _refuse_swapped_dates(table, stays)
    arrival, departure = _local_times(table, stays, given.site, notes)

    energy_column = _energy_column(table)
    energies = read_numbers(table, energy_column, given.decimal)
    unit = given.unit or _energy_unit(str(energy_column.name), table.match.layout.unit, energies, notes)
    sessions = pd.DataFrame({"arrival": arrival, "departure": departure, "energy_kwh": energies / ENERGY_UNITS[unit]})
    if table.role("capacity_wh") and table.role("arrival_percent"):
        sessions["capacity_kwh"] = read_numbers(table, table.role("capacity_wh")[0], given.decimal) / 1000
        share = read_numbers(table, table.role("arrival_percent")[0], given.decimal) / 100
        sessions["initial_soc_kwh"] = share * sessions["capacity_kwh"]

    # A row with none of the three continues the record above it, as in a flattened export.
    filled = [(column != "").to_numpy() for column in (*table.role("arrival"), *table.role("departure"), energy_column)]
    return sessions[np.any(filled, axis=0)]


def _read_stays(table: Table, date_order: str | None) -> _Stays:
    arrival_date, arrival_time = clocks.choose_columns(table.role("arrival"))
    departure_date, departure_time = clocks.choose_columns(table.role("departure"))

    # A time of day without a date of its own takes the arrival's, or that of a column of dates.
    shared_date = arrival_date
    if shared_date is None and arrival_time is not None:
        shared_date, _ = clocks.choose_columns(table.role("date"))
    if shared_date is None:
        raise clocks.no_dates_error(table.role("arrival")[0], "arrival")
    if departure_date is None and departure_time is None:
        raise clocks.no_dates_error(table.role("departure")[0], "departure")
    dates = [shared_date, shared_date if departure_date is None else departure_date]

    arrival, departure = read_stamps(dates, date_order, table.match.layout.date_order)
    arrival = _at_time_of_day(arrival, arrival_time)
    departure = _at_time_of_day(departure, departure_time)
    if not (arrival.wall % DAY > 0).any() and not (departure.wall % DAY > 0).any():
        raise ValueError("the dates have no time of day; name both columns, as in columns={'arrival': 'Date+Time'}")
    if departure_date is None:  # Without a date of its own, an earlier time of day is on the next day.
        departure = departure.shifted(np.where(departure.wall < arrival.wall, DAY, 0.0))
    return _Stays(arrival, departure, _header(arrival_date, arrival_time), _header(departure_date, departure_time))


def _at_time_of_day(stamps: Stamps, times: "pd.Series[str] | None") -> Stamps:
    if times is None:
        return stamps
    midnight = stamps.wall // DAY * DAY
    return Stamps(midnight + read_times(times), stamps.offset)


def _header(*columns: "pd.Series[str] | None") -> str:
    return " ".join(str(column.name) for column in columns if column is not None)


def _refuse_swapped_dates(table: Table, stays: _Stays) -> None:
    """Refuse a sheet if swapping day and month would mend most of its implausible stays."""
    implausible = _count_implausible(stays)
    if implausible >= 3 and _count_implausible(_read_stays(table, "swapped")) < implausible / 2:
        raise ValueError(
            "day and month seem to be swapped wherever the day is 12 or less, which makes stays of weeks "
            "or of negative length; give date_order='swapped' to undo that, or 'dmy' to read them as they are"
        )


def _count_implausible(stays: _Stays) -> int:
    return int(np.count_nonzero(np.abs(stays.departure.wall - stays.arrival.wall) > 20 * DAY))


def _local_times(
    table: Table, stays: _Stays, site: datetime.tzinfo | None, notes: ReadingNotes
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Arrivals and departures in the site's time zone. Each of the two columns may follow a clock of its own."""
    layout = table.match.layout
    stated = clocks.timezone_in_column(table.role("timezone"))
    sheet_clock = clocks.timezone_named(layout.clock) if layout.clock else stated
    arrival_clock = clocks.clock_in_header(stays.arrival_header) or sheet_clock
    departure_clock = clocks.clock_in_header(stays.departure_header) or sheet_clock

    if site is None:
        if stated is not None and str(stated) != "UTC":  # UTC says nothing of where the site is.
            site = stated
        elif layout.timezone:
            site = clocks.timezone_named(layout.timezone)
        elif arrival_clock is None:  # One time zone must fit the offsets of both columns.
            _, site = clocks.settle_timezones(Stamps.joined([stays.arrival, stays.departure]), None, None, notes)

    arrival_clock, site = clocks.settle_timezones(stays.arrival, arrival_clock, site, notes)
    arrival = clocks.to_local(_instants(stays.arrival, arrival_clock, stays.arrival, notes), site)
    departure_clock, site = clocks.settle_timezones(stays.departure, departure_clock, site, notes)
    departure = clocks.to_local(_instants(stays.departure, departure_clock, stays.arrival, notes), site)
    return arrival, departure


def _instants(stamps: Stamps, clock: datetime.tzinfo | None, arrival: Stamps, notes: ReadingNotes) -> Floats:
    """In the repeated hour a reading is its first pass, unless that would come before the arrival."""
    second_time = stamps.wall < arrival.wall
    instants = clocks.to_instants(stamps, clock, second_time)
    other_pass = clocks.to_instants(stamps, clock, ~second_time)
    ambiguous = np.abs(instants - other_pass) > 0
    skipped = np.isnan(instants) & ~np.isnan(stamps.wall)
    if skipped.any() or ambiguous.any():
        notes.add("Times in an hour that the clock repeats are its first pass, and skipped ones move an hour on.")
    an_hour_on = clocks.to_instants(stamps.shifted(HOUR), clock, second_time)
    return np.where(skipped, an_hour_on, instants)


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
