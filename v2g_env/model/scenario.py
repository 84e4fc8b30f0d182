"""One day at the station: immutable, validated problem data."""

import dataclasses
import operator
import re
import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from v2g_env._support.arrays import Array
from v2g_env._support.checks import choice, number, show, whole
from v2g_env._support.exports import exported
from v2g_env._support.files import naming

FORMAT = 1
MAX_CARS = 5_000
MAX_STEPS = 1_440
MAX_VALUE = 1e6
MAX_WEIGHT = 1e9
MAX_BUS_KW = 1e9

EV_RANGES = {
    "capacity_kwh": (0.0, MAX_VALUE),
    "initial_soc_kwh": (0.0, MAX_VALUE),
    "desired_soc_kwh": (0.0, MAX_VALUE),
    "efficiency": (0.01, 1.0),
    "wear_cost": (0.0, MAX_VALUE),
    "max_charge_kw": (0.0, MAX_VALUE),
    "max_discharge_kw": (0.0, MAX_VALUE),
    "delay_weight": (0.0, MAX_WEIGHT),
    "shortfall_weight": (0.0, MAX_WEIGHT),
}
EV_STEPS = ("desired_departure_step", "arrival_step")
EV_FIELDS = (*EV_RANGES, *EV_STEPS)
EV_DTYPE = np.dtype([(name, np.float64) for name in EV_RANGES] + [(name, np.int64) for name in EV_STEPS])
_EV_STRUCT = struct.Struct("".join(EV_DTYPE[name].char for name in EV_FIELDS))
_values_of = operator.attrgetter(*EV_FIELDS)


@exported
@dataclass(frozen=True)
class EV:
    """A car and its driver's wishes.

    Attributes:
        capacity_kwh: Size of the battery.
        initial_soc_kwh: Charge on arrival.
        desired_soc_kwh: Charge wanted on leaving.
        efficiency: Battery energy per unit of grid energy, in both directions.
        wear_cost: Money per grid-side kWh, in both directions.
        max_charge_kw: Charging limit on the grid side.
        max_discharge_kw: Discharging limit on the grid side.
        delay_weight: Money per squared hour between the desired and the actual departure.
        shortfall_weight: Money per squared kWh that is missing on leaving.
        desired_departure_step: The first step for which the driver wants to be gone.
        arrival_step: The first step in which the car can charge.
    """

    capacity_kwh: float
    initial_soc_kwh: float
    desired_soc_kwh: float
    efficiency: float
    wear_cost: float
    max_charge_kw: float
    max_discharge_kw: float
    delay_weight: float
    shortfall_weight: float
    desired_departure_step: int
    arrival_step: int = 0

    def __post_init__(self) -> None:
        values = self.__dict__
        for name, (low, high) in EV_RANGES.items():
            values[name] = number(name, values[name], low, high)
        for name in EV_STEPS:
            values[name] = whole(name, values[name], 0)
        for name in ("initial_soc_kwh", "desired_soc_kwh"):
            if values[name] > self.capacity_kwh:
                raise ValueError(f"{name} is {values[name]}, above capacity_kwh ({self.capacity_kwh})")
        if self.desired_departure_step < self.arrival_step:
            raise ValueError(
                f"desired_departure_step is {self.desired_departure_step}, before arrival_step ({self.arrival_step})"
            )

    def replace(self, **changes: Any) -> "EV":
        """A validated copy with some fields changed."""
        return _build(EV, {**self.__dict__, **changes})


@exported
@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A day: the bus, one price a step, and the cars. Sequences are stored as tuples.

    Attributes:
        step_minutes: Length of a step.
        bus_kw: Limit on the station's net power, in both directions.
        price_per_kwh: The price in each step.
        evs: The cars.
        name: A label. Imported days start it with their date.
        start: Clock time of step 0, as ``HH:MM``.
        price_forecast_per_kwh: What a policy sees in place of the prices still to come.
    """

    step_minutes: float
    bus_kw: float
    price_per_kwh: Sequence[float]
    evs: Sequence[EV]
    name: str = ""
    start: str = "10:00"
    price_forecast_per_kwh: Sequence[float] | None = None

    def __post_init__(self) -> None:
        values = self.__dict__
        values["step_minutes"] = number("step_minutes", self.step_minutes, 0.01, 1440)
        values["bus_kw"] = number("bus_kw", self.bus_kw, 0, MAX_BUS_KW)
        values["price_per_kwh"] = _prices("price_per_kwh", self.price_per_kwh)
        if self.price_forecast_per_kwh is not None:
            forecast = _prices("price_forecast_per_kwh", self.price_forecast_per_kwh)
            if len(forecast) != self.n_steps:
                raise ValueError(
                    f"price_forecast_per_kwh has {len(forecast)} values; it needs one a step ({self.n_steps})"
                )
            values["price_forecast_per_kwh"] = forecast
        cars = _sized("evs", self.evs, MAX_CARS, "cars")
        values["evs"] = tuple(_car(n, ev, self.n_steps) for n, ev in enumerate(cars))
        if not isinstance(self.name, str) or len(self.name) > 1000 or re.search("[\ud800-\udfff]", self.name):
            raise ValueError(f"name is {show(self.name)}; it must be text of at most 1,000 characters")
        clock_hours("start", self.start)

    @property
    def n_evs(self) -> int:
        """The number of cars."""
        return len(self.evs)

    @property
    def n_steps(self) -> int:
        """The number of steps."""
        return len(self.price_per_kwh)

    @property
    def step_hours(self) -> float:
        """The length of a step in hours."""
        return self.step_minutes / 60

    @property
    def table(self) -> Array:
        """The cars as a new structured array with the fields of `EV`, such as ``day.table["wear_cost"]``."""
        return np.frombuffer(bytearray(self._packed), dtype=EV_DTYPE)

    @cached_property
    def _packed(self) -> bytes:
        return b"".join([_EV_STRUCT.pack(*_values_of(ev)) for ev in self.evs])

    def __getstate__(self) -> dict[str, Any]:
        """Without the packed forms, which would only swell a pickle."""
        return {name: value for name, value in self.__dict__.items() if not name.startswith("_packed")}

    def replace(self, **changes: Any) -> "Scenario":
        """A validated copy with some fields changed."""
        kept = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return _build(Scenario, {**kept, **changes})

    def replace_ev(self, index: int, **changes: Any) -> "Scenario":
        """A validated copy with some fields of one car changed."""
        evs = list(self.evs)
        index = whole("the car's index", index, 0, self.n_evs - 1)
        with naming(f"car {index}"):
            evs[index] = evs[index].replace(**changes)
        return self.replace(evs=evs)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Scenario":
        """Read format 1."""
        if not isinstance(fields, Mapping):
            raise ValueError(f"a scenario must be an object with named fields, not {show(fields)}")
        if "format" not in fields:
            raise ValueError(f'the field "format" is missing; add "format": {FORMAT}')
        if isinstance(fields["format"], bool) or fields["format"] != FORMAT:
            raise ValueError(
                f"format is {show(fields['format'])}; this version reads format {FORMAT}. "
                "Upgrade v2g-env if a later version wrote the file"
            )
        return _build(cls, {key: value for key, value in fields.items() if key != "format"})

    def to_dict(self) -> dict[str, Any]:
        """Write format 1."""
        fields: dict[str, Any] = {
            "format": FORMAT,
            "name": self.name,
            "start": self.start,
            "step_minutes": self.step_minutes,
            "bus_kw": self.bus_kw,
            "price_per_kwh": list(self.price_per_kwh),
            "evs": [dict(ev.__dict__) for ev in self.evs],
        }
        if self.price_forecast_per_kwh is not None:
            fields["price_forecast_per_kwh"] = list(self.price_forecast_per_kwh)
        return fields


_Data = TypeVar("_Data", EV, Scenario)


def require_scenario(day: object) -> Scenario:
    """``day`` if it is a `Scenario`."""
    if not isinstance(day, Scenario):
        raise ValueError(
            f"expected one Scenario, not {show(day)}; use Scenario.from_dict(d) or load_scenarios(path)[0]"
        )
    return day


def require_days(days: Iterable[Scenario]) -> list[Scenario]:
    """``days`` as a list of at least one `Scenario`."""
    listed = [require_scenario(day) for day in days] if isinstance(days, Iterable) else []
    if not listed:
        raise ValueError(f"days is {show(days)}; give a list of days, as from sample_days or load_scenarios")
    return listed


def clock_hours(name: str, text: object) -> float:
    """``"10:30"`` as 10.5."""
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", text) if isinstance(text, str) else None
    if match is None:
        raise ValueError(f'{name} is {show(text)}; it must be a clock time such as "10:00"')
    return int(match[1]) + int(match[2]) / 60


def _build(cls: type[_Data], fields: Mapping[str, Any]) -> _Data:
    known = cls.__dataclass_fields__
    for key in fields:
        choice("field", key, known)
    missing = [key for key in known if key not in fields and known[key].default is dataclasses.MISSING]
    if missing:
        raise ValueError(f"missing field: add {', '.join(missing)}")
    return cls(**fields)


def _sized(name: str, values: Any, most: int, unit: str) -> Iterable[Any]:
    if not isinstance(values, list | tuple) and getattr(values, "ndim", None) != 1:
        raise ValueError(f"{name} is {show(values)}; it must be a list")
    if not 1 <= len(values) <= most:
        raise ValueError(f"{name} has {len(values):,} entries; the limit is 1 to {most:,} {unit}")
    return list(values)


def _prices(name: str, values: Any) -> tuple[float, ...]:
    return tuple(
        p if type(p) is float and abs(p) <= MAX_VALUE else number(f"{name}[{t}]", p, -MAX_VALUE, MAX_VALUE)
        for t, p in enumerate(_sized(name, values, MAX_STEPS, "steps"))
    )


def _car(index: int, given: Any, n_steps: int) -> EV:
    if isinstance(given, EV):
        ev = given
    elif isinstance(given, Mapping):
        with naming(f"car {index}"):
            ev = _build(EV, given)
    else:
        raise ValueError(f"car {index} is {show(given)}; it must be an object with named fields")
    if ev.desired_departure_step > n_steps:
        raise ValueError(
            f"car {index}: desired_departure_step is {ev.desired_departure_step}, outside the day; "
            f"it must be at most {n_steps}, the number of prices"
        )
    return ev
