"""Each session's energy, and its car's battery where the log states that."""

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env._support.checks import listing
from v2g_env.io.given import Given
from v2g_env.io.tables.notes import ReadingNotes
from v2g_env.io.tables.numbers import read_numbers, units_in_cells
from v2g_env.io.tables.table import Column, Table
from v2g_env.io.tables.words import energy_units_in

ENERGY_UNITS = {"kWh": 1.0, "Wh": 1000.0, "MWh": 0.001}
_PLAUSIBLE_KWH = (0.1, 1000.0)  # of a typical session, from a scooter's to a lorry's
_EVIDENT = {"kWh": (0.5, 150.0), "Wh": (1500.0, np.inf)}  # typical values that are possible in one unit alone
_LEAST_BATTERY_WH = 1500.0  # A capacity above this is in Wh.
_LEAST_RISE = 0.1  # of the charge, from which a battery's size follows well enough
_EFFICIENCY = 0.87  # as `build_days` assumes


def energy_columns(table: Table) -> list[Column]:
    """The column of energies, or the meter's readings at the start and at the end."""
    roles = table.match.roles
    others = {index for role in ("start_meter", "end_meter", "capacity") for index in roles.get(role, ())}
    energies = [table.column(index) for index in roles.get("energy", ()) if index not in others]
    has_meter = "start_meter" in roles and "end_meter" in roles
    if has_meter and (not energies or {"start_meter", "end_meter"} & table.match.named):
        return [table.role("start_meter")[0], table.role("end_meter")[0]]
    if len(energies) != 1:
        names = listing(repr(column.name) for column in energies)
        cause = f"several columns may hold the energy ({names})" if energies else "no column holds the energy"
        raise ValueError(
            f"{cause}; name one with columns={{'energy': ...}}, or two readings with "
            "columns={'start_meter': ..., 'end_meter': ...}"
        )
    return energies


def energies_kwh(table: Table, given: Given, notes: ReadingNotes) -> Floats:
    """NaN where a row has none."""
    columns = energy_columns(table)
    values = read_numbers(table, columns[-1], given.decimal)
    if len(columns) == 2:
        values = values - read_numbers(table, columns[0], given.decimal)
        notes.add(f"The energy is {columns[1].name!r} less {columns[0].name!r}.")
    if given.unit:
        return values / ENERGY_UNITS[given.unit]
    in_cells = [next(iter(energy_units_in(text)), "") for text in units_in_cells(columns[-1])]
    if len(set(in_cells) - {""}) > 1:  # such as 950 Wh beside 12.5 kWh
        factors = np.array([ENERGY_UNITS.get(unit, np.nan) for unit in in_cells])
        return np.asarray(values / factors[columns[-1].cat.codes.to_numpy()])
    name = str(columns[-1].name)
    stated = energy_units_in(name) or set(in_cells) - {""} or {table.match.layout.unit or ""} - {""}
    return values / ENERGY_UNITS[_unit(name, stated, values, notes)]


def _unit(name: str, stated: set[str], values: Floats, notes: ReadingNotes) -> str:
    """Of the units that the file may state, the one in which a typical session is plausible."""
    typical = float(np.median(values[values > 0])) if (values > 0).any() else 1.0
    advice = f"give unit, one of: {listing(ENERGY_UNITS)}"
    if len(stated) == 1:
        (unit,) = stated
        if (values > 0).any() and not _PLAUSIBLE_KWH[0] <= typical / ENERGY_UNITS[unit] <= _PLAUSIBLE_KWH[1]:
            raise ValueError(
                f"by column {name!r}, a typical session has {typical:g} {unit}, which is not plausible; {advice}"
            )
        return unit
    evident = [
        unit for unit, (low, high) in _EVIDENT.items() if low <= typical <= high and unit in (stated or _EVIDENT)
    ]
    if not evident:
        raise ValueError(f"the unit of column {name!r} is unclear; {advice}")
    if not stated:
        notes.add(f"Column {name!r} states no unit. A typical session of {typical:g} is possible only in {evident[0]}.")
    return evident[0]


def batteries(table: Table, energy_kwh: Floats, given: Given, notes: ReadingNotes) -> dict[str, Floats]:
    """The columns ``capacity_kwh`` and ``initial_soc_kwh``, as far as the log gives them."""
    roles = table.match.roles
    charges = {role: table.role(role)[0] for role in ("initial_soc", "final_soc") if role in roles}
    is_in_kwh = any(energy_units_in(str(column.name)) for column in charges.values())
    read = {
        role: _kwh(table, column, given) if is_in_kwh else _shares(table, column, given)
        for role, column in charges.items()
    }
    if "capacity" in roles:
        capacity_kwh = _kwh(table, table.role("capacity")[0], given)
    elif len(read) == 2 and not is_in_kwh:
        rise = read["final_soc"] - read["initial_soc"]
        capacity_kwh = _EFFICIENCY * energy_kwh / np.where(rise >= _LEAST_RISE, rise, np.nan)
        notes.add("A battery's size follows from the session's energy and the rise of its charge.")
    elif "initial_soc" in read:
        return {"initial_soc_kwh" if is_in_kwh else "initial_soc_share": read["initial_soc"]}
    else:
        return {}
    if "initial_soc" not in read:
        return {"capacity_kwh": capacity_kwh}
    return {"capacity_kwh": capacity_kwh, "initial_soc_kwh": read["initial_soc"] * (1 if is_in_kwh else capacity_kwh)}


def _kwh(table: Table, column: Column, given: Given) -> Floats:
    values = read_numbers(table, column, given.decimal)
    is_in_wh = (values > 0).any() and np.median(values[values > 0]) >= _LEAST_BATTERY_WH
    return values / 1000 if is_in_wh else values


def _shares(table: Table, column: Column, given: Given) -> Floats:
    """From percent, unless no value is above 1. A spreadsheet stores fractions under a percent sign too."""
    values = read_numbers(table, column, given.decimal)
    are_whole_percent = "%" in str(column.name) and not (values % 1 > 0).any()
    return values / 100 if (values > 1).any() or are_whole_percent else values
