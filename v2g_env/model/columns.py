"""Many days at once, as arrays. Presets draw days in this form, and a batch loads it without making a `Scenario`."""

import dataclasses
import itertools
import operator
from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Ints
from v2g_env._support.checks import choice
from v2g_env.model.scenario import EV, EV_FIELDS, Scenario
from v2g_env.model.site.fields import CAR_DEFAULTS, DAY_DEFAULTS

NONE = -1
"""Stands for ``None`` in a column of cars."""

_CAR_FIELDS = {
    field.name: None if field.default is dataclasses.MISSING else field.default for field in dataclasses.fields(EV)
}
_DEFAULT_COLUMNS: dict[str, Any] = {name: itertools.repeat(default) for name, default in _CAR_FIELDS.items()}
_MAY_BE_NONE = {name for name, default in CAR_DEFAULTS.items() if default is None}
_DAY_FIELDS = ("step_minutes", "bus_kw", "start", "price_per_kwh", "price_forecast_per_kwh", *DAY_DEFAULTS)
_site_values_of = operator.attrgetter(*CAR_DEFAULTS)


class DayColumns(NamedTuple):
    """Days that share their steps, bus and feeders. Nothing here is checked, until a day becomes a `Scenario`.

    An array has one row a day, and any other value holds for all days and cars. A field that is left out has its
    default. A day with fewer cars than columns has finite values in the others, which mean nothing.
    """

    fields: dict[str, Any]  # of `Scenario`, but for its name and cars. A series is (days, steps).
    cars: dict[str, Any]  # of `EV`, each (days, cars)
    n_evs: Ints
    names: list[str]

    @property
    def n_steps(self) -> int:
        return int(self.fields["price_per_kwh"].shape[1])

    @property
    def step_hours(self) -> float:
        return float(self.fields["step_minutes"]) / 60

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a column of cars."""
        days, cars = self.cars["desired_departure_step"].shape
        return days, cars

    def of_cars(self, name: str) -> Any:
        """A field of the cars, with `NONE` for ``None``."""
        column = self.cars.get(name, _CAR_FIELDS[name])
        return NONE if column is None else column

    def field(self, name: str, default: Any) -> Any:
        """A field of the days, or `default` where they leave it out or give ``None``."""
        value = self.fields.get(name)
        return default if value is None else value

    def scenario(self, row: int) -> Scenario:
        """One of the days."""
        fields = {
            name: value[row].tolist() if isinstance(value, np.ndarray) else value for name, value in self.fields.items()
        }
        return Scenario(name=self.names[row], evs=self._cars(row), **fields)

    def _cars(self, row: int) -> list[EV]:
        count = self.n_evs.item(row)
        columns = dict(_DEFAULT_COLUMNS)
        for name, column in self.cars.items():
            if name not in columns:
                choice("field of a car", name, columns)
            values = column[row, :count].tolist() if isinstance(column, np.ndarray) else [column] * count
            columns[name] = [None if value == NONE else value for value in values] if name in _MAY_BE_NONE else values
        return list(map(EV, *columns.values()))


def columns_of(day: Scenario) -> DayColumns:
    """A single day."""
    fields = {name: getattr(day, name) for name in _DAY_FIELDS}
    series = {name: np.array([value]) for name, value in fields.items() if type(value) is tuple and name != "feeders"}
    table = day.table[None]
    cars = {name: table[name] for name in EV_FIELDS}
    for name, values in zip(CAR_DEFAULTS, zip(*map(_site_values_of, day.evs), strict=True), strict=True):
        if values.count(CAR_DEFAULTS[name]) < day.n_evs:
            cars[name] = np.array([[NONE if value is None else value for value in values]])
    return DayColumns(fields | series, cars, np.array([day.n_evs]), [day.name])


def picked(values: Array, columns: Ints) -> Array:
    """From each row of `values`, the columns that the same row of `columns` names."""
    first_of_each_row = np.arange(0, values.size, values.shape[1])
    chosen: Array = values.take(columns + first_of_each_row[:, None])
    return chosen


def inverted(order: Ints) -> Ints:
    """For each row's permutation, the position of each index in it."""
    positions = np.empty(order.shape, np.int64)
    positions[np.arange(len(order))[:, None], order] = np.arange(order.shape[1])
    return positions


def put_rows(target: Array, rows: Ints, records: Array) -> None:
    """Write each row of records to the start of a row of `target`. As records, NumPy would copy field by field."""
    words = records.view(np.int64)
    target.view(np.int64)[rows, : words.shape[1]] = words
