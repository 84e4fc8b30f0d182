"""The optional fields of scenario format 2, and their checks. `Scenario` and `EV` pass in their values by name."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2g_env._support.checks import choice, number, show, whole
from v2g_env._support.exports import exported
from v2g_env._support.files import naming
from v2g_env.model.limits import MAX_BUS_KW, MAX_DEPTH, MAX_FEEDERS, MAX_VALUE, MAX_WEIGHT

Series = float | Sequence[float]
"""One value a step, or one number for all steps."""

ZERO = 0.0
"""The default of a number. It is one object, so that a quick test of identity finds the fields that were not given."""

_POWER = (0.0, MAX_BUS_KW)
SERIES_RANGES = {
    "sell_price_per_kwh": (-MAX_VALUE, MAX_VALUE),
    "site_load_kw": _POWER,
    "solar_kw": _POWER,
    "import_limit_kw": _POWER,
    "export_limit_kw": _POWER,
    "solar_forecast_kw": _POWER,
    "site_load_forecast_kw": _POWER,
}
DAY_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(SERIES_RANGES),
    "site_load_kw": ZERO,
    "solar_kw": ZERO,
    "demand_charge_per_kw": ZERO,
    "peak_kw": ZERO,
    "feeders": (),
}
CAR_DEFAULTS: dict[str, Any] = {
    "discharge_efficiency": None,
    "min_soc_kwh": ZERO,
    "taper_from_kwh": None,
    "feeder": None,
    "charger": None,
    "announced_departure_step": None,
}


@exported
@dataclass(frozen=True)
class Feeder:
    """A limit on the net power of the cars on it or below it: an entry of ``Scenario.feeders``.

    Attributes:
        limit_kw: The most that those cars may draw, or feed back, together.
        parent: The index of an earlier feeder that it hangs on. Without one it hangs on the bus.
    """

    limit_kw: float
    parent: int | None = None

    def to_dict(self) -> dict[str, Any]:
        """As a scenario file has it."""
        return {"limit_kw": self.limit_kw} | ({} if self.parent is None else {"parent": self.parent})


def given_fields(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Those of these optional fields that are not at their default. A pickle may lack them all."""
    return {name: values[name] for name, default in defaults.items() if values.get(name, default) != default}


def check_car(values: dict[str, Any]) -> None:
    """Bring a car's site fields into their stored form, or refuse them. Its other fields are checked already."""
    values["min_soc_kwh"] = least = number("min_soc_kwh", _or_zero(values["min_soc_kwh"]), 0, MAX_VALUE)
    if least > values["initial_soc_kwh"]:
        raise ValueError(
            f"min_soc_kwh is {least:g}, above initial_soc_kwh ({values['initial_soc_kwh']:g}); "
            "lower it to the initial charge"
        )
    if values["discharge_efficiency"] is not None:
        values["discharge_efficiency"] = number("discharge_efficiency", values["discharge_efficiency"], 0.01, 1)
    if values["taper_from_kwh"] is not None:
        values["taper_from_kwh"] = number("taper_from_kwh", values["taper_from_kwh"], 0, MAX_VALUE)
        if values["taper_from_kwh"] > values["capacity_kwh"]:
            raise ValueError(
                f"taper_from_kwh is {values['taper_from_kwh']:g}, above capacity_kwh ({values['capacity_kwh']:g}); "
                "lower it, or leave it out for no taper"
            )
    for name in ("feeder", "charger", "announced_departure_step"):
        if values[name] is not None:
            values[name] = _index(name, values[name])
    announced = values["announced_departure_step"]
    if announced is not None and announced < values["arrival_step"]:
        raise ValueError(
            f"announced_departure_step is {announced}; it must be at least arrival_step ({values['arrival_step']})"
        )
    if values["charger"] is not None and values["desired_departure_step"] == values["arrival_step"]:
        raise ValueError(
            f"its stay on charger {values['charger']} is empty, since desired_departure_step and arrival_step are both "
            f"{values['arrival_step']}; let it stay a step, or leave the car out"
        )


def check_site(values: dict[str, Any]) -> None:
    """Bring a day's site fields into their stored form, or refuse them. Its prices are checked already."""
    n_steps = len(values["price_per_kwh"])
    for name, (low, high) in SERIES_RANGES.items():
        given = values[name]
        try:
            values[name] = DAY_DEFAULTS[name] if given is None else _series(name, given, n_steps, low, high)
        except ValueError as error:
            advice = f". For a step without a limit, give {high:g}" if name.endswith("_limit_kw") else ""
            raise ValueError(f"{error}{advice}") from None
    for name, most in (("demand_charge_per_kw", MAX_WEIGHT), ("peak_kw", MAX_BUS_KW)):
        values[name] = number(name, _or_zero(values[name]), 0, most)
    values["feeders"] = _feeders(values["feeders"])
    if values["sell_price_per_kwh"] is not None:
        _require_at_most(
            values, "sell_price_per_kwh", "price_per_kwh", "lower it, or leave it out to sell at the price"
        )
    if values["import_limit_kw"] is not None:
        _require_at_most(values, "site_load_kw", "import_limit_kw", "the load alone must fit, so raise the limit")


def turns_on_chargers(evs: Sequence[Any]) -> dict[int, list[int]]:
    """The cars of each charger that is named, in order of arrival. The chargers are in rising order."""
    turns: dict[int, list[int]] = {}
    named = [(ev.charger, ev.arrival_step, car) for car, ev in enumerate(evs) if ev.charger is not None]
    for charger, _, car in sorted(named):
        turns.setdefault(charger, []).append(car)
    return turns


def _index(name: str, value: Any) -> int:
    if isinstance(value, float) and math.isnan(value):  # as a table's empty cell is read
        raise ValueError(f"{name} is nan; for none, give None or leave it out")
    return whole(name, value, 0)


def _or_zero(value: Any) -> Any:
    return 0.0 if value is None else value


def _series(name: str, given: Any, n_steps: int, low: float, high: float) -> Series:
    if isinstance(given, int | float | np.number):
        return number(name, given, low, high)
    if not isinstance(given, list | tuple) and getattr(given, "ndim", None) != 1:
        raise ValueError(f"{name} is {show(given)}; it must be a number, or a list with one a step")
    if len(given) != n_steps:
        raise ValueError(f"{name} has {len(given):,} values; give one a step ({n_steps:,}), or one number for all")
    return tuple(
        value if type(value) is float and low <= value <= high else number(f"{name}[{t}]", value, low, high)
        for t, value in enumerate(given.tolist() if isinstance(given, np.ndarray) else given)
    )


def _require_at_most(values: dict[str, Any], name: str, limit_name: str, fix: str) -> None:
    series, limits = np.broadcast_arrays(np.atleast_1d(values[name]), values[limit_name])
    if (series > limits).any():
        t = np.argmax(series > limits)
        raise ValueError(f"step {t}: {name} is {series[t]:.12g}, above {limit_name} ({limits[t]:.12g}); {fix}")


def _feeders(given: Any) -> tuple[Feeder, ...]:
    if not isinstance(given, list | tuple | None):
        raise ValueError(f'feeders is {show(given)}; it must be a list such as [{{"limit_kw": 30}}]')
    if len(given or ()) > MAX_FEEDERS:
        raise ValueError(f"feeders has {len(given or ()):,} entries; the limit is {MAX_FEEDERS}")
    feeders = []
    depths: list[int] = []
    for index, entry in enumerate(given or ()):
        with naming(f"feeders: feeder {index}"):
            feeder = _feeder(index, entry.to_dict() if isinstance(entry, Feeder) else entry)
            depths.append(1 if feeder.parent is None else depths[feeder.parent] + 1)
            if depths[-1] > MAX_DEPTH:
                raise ValueError(
                    f"its parent puts it at depth {depths[-1]}, and the limit is {MAX_DEPTH}; merge a level"
                )
        feeders.append(feeder)
    return tuple(feeders)


def _feeder(index: int, entry: Any) -> Feeder:
    if not isinstance(entry, Mapping):
        raise ValueError(f'it is {show(entry)}; it must be an object such as {{"limit_kw": 30}}')
    for key in entry:
        choice("field", key, ("limit_kw", "parent"))
    if "limit_kw" not in entry:
        raise ValueError("missing field: add limit_kw")
    parent = None if entry.get("parent") is None else _index("parent", entry["parent"])
    if parent is not None and parent >= index:
        raise ValueError(
            f"parent is {parent}; it must be an earlier feeder, so that none is its own ancestor. "
            "List parents first, or leave it out to hang the feeder on the bus"
        )
    return Feeder(number("limit_kw", entry["limit_kw"], *_POWER), parent)


def check_cars(evs: Sequence[Any], n_feeders: int, n_steps: int) -> None:
    """Refuse cars that do not fit their day, or each other."""
    for car, ev in enumerate(evs):
        if ev.feeder is not None and ev.feeder >= n_feeders:
            raise ValueError(
                f"car {car}: feeder is {ev.feeder}, and the day has {n_feeders} feeders, counted from 0; "
                "add it to feeders, or leave it out to put the car on the bus"
            )
        if ev.announced_departure_step is not None and ev.announced_departure_step > n_steps:
            raise ValueError(
                f"car {car}: announced_departure_step is {ev.announced_departure_step}, outside the day; "
                f"it must be at most {n_steps}, the number of prices"
            )
    for charger, cars in turns_on_chargers(evs).items():
        for before, car in itertools.pairwise(cars):
            if evs[car].arrival_step < evs[before].desired_departure_step:
                raise ValueError(
                    f"car {car} and car {before} overlap on charger {charger}: the one arrives at step "
                    f"{evs[car].arrival_step}, and the other stays until step {evs[before].desired_departure_step}; "
                    "give one of them another charger, or shorten the stay"
                )
            if evs[car].feeder != evs[before].feeder:
                raise ValueError(
                    f"car {car} and car {before} share charger {charger}, but their feeder is {evs[car].feeder} and "
                    f"{evs[before].feeder}; a charger is on one feeder, so give them the same"
                )
