"""The posted surcharge on each kWh through the bus, which keeps room for cars to come.

It may be any function of an `Arrival`, since that holds nothing of the arriving driver's report or of a later one's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env._support.blame import blaming
from v2g_env._support.checks import number, show
from v2g_env._support.files import MissingFileError, PathLike, read_versioned, write_json
from v2g_env.model.limits import MAX_VALUE

FEATURES = (
    *("constant", "hours_ahead", "far_ahead", "time_of_day", "planned_load"),
    *("backlog", "arrivals", "waiting", "waiting_hours"),
)
TERMS = ("for_each_hour_ahead", "for_waiting_cars")
SURCHARGE_FILE = "surcharge.json"
_MOST_EXPONENT = 8.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Arrival:
    """What the station knows before a driver reports. See docs/menu.md. Arrays have one value a step of the day."""

    step: int
    step_hours: float
    bus_kw: float
    price_per_kwh: Floats
    planned_kw: Floats
    cars_before: int
    waiting_kw: float
    waiting_kwh: float
    max_charge_kw: float
    empty_kwh: float
    wear_cost: float


Surcharge = Callable[[Arrival], Any]


@dataclass(frozen=True, eq=False)
class LogLinear:
    """The sum of two terms, in units of a kWh's cost: one grows with the hours ahead, and one with the cars that wait.

    Each has a factor ``exp(weights @ features)``. `weights` is (`TERMS`, `FEATURES`).
    """

    weights: Floats

    def __call__(self, arrival: Arrival) -> Floats:
        n_steps = len(arrival.planned_kw)
        bus_kw = max(arrival.bus_kw, 1e-9)
        hours_ahead = np.maximum(np.arange(n_steps) - arrival.step, 0) * arrival.step_hours
        backlog_hours = arrival.planned_kw[arrival.step :].clip(0).sum() * arrival.step_hours / bus_kw
        # It is zero if no car waits, or if the bus can carry this car and all those that do.
        waiting = np.log(max((arrival.max_charge_kw + arrival.waiting_kw) / bus_kw, 1.0)) * (arrival.waiting_kw > 0)
        features = {
            "constant": 1.0,
            "hours_ahead": np.log1p(hours_ahead),
            "far_ahead": np.minimum(hours_ahead, 12) / 4,
            "time_of_day": 2 * arrival.step / n_steps,
            "planned_load": arrival.planned_kw / bus_kw,
            "backlog": np.log1p(backlog_hours),
            "arrivals": np.log1p(arrival.cars_before * arrival.max_charge_kw / bus_kw),
            "waiting": waiting,
            "waiting_hours": np.log1p(arrival.waiting_kwh / bus_kw),
        }
        table = np.stack(np.broadcast_arrays(*(features[name] for name in FEATURES)))
        for_hours, for_waiting = np.exp(np.minimum(self.weights @ table, _MOST_EXPONENT))
        cost_of_a_kwh = arrival.wear_cost + np.abs(arrival.price_per_kwh[arrival.step :]).mean()
        surcharge: Floats = cost_of_a_kwh * (for_hours * hours_ahead + for_waiting * waiting)
        return np.minimum(surcharge, MAX_VALUE)


def simple_surcharge(rise: float, level: float, steepness: float, decay: float) -> LogLinear:
    """``rise * hours + level * waiting * exp(steepness * waiting) / (1 + hours)^decay`` times a kWh's cost."""
    weights = np.zeros((len(TERMS), len(FEATURES)))
    weights[:, FEATURES.index("constant")] = np.log([rise, level])
    for_waiting_cars = weights[TERMS.index("for_waiting_cars")]
    for_waiting_cars[FEATURES.index("waiting")] = steepness
    for_waiting_cars[FEATURES.index("hours_ahead")] = -decay
    return LogLinear(weights)


DEFAULT = simple_surcharge(rise=0.3, level=150.0, steepness=0.2, decay=0.7)
"""The best on training days, by `scripts/tune_menu.py`."""


@dataclass(frozen=True)
class _Fixed:
    amounts: float | tuple[float, ...]

    def __call__(self, arrival: Arrival) -> Any:
        return self.amounts


def surcharge_from(given: Any) -> Surcharge:
    """From what a user may give: nothing, a number, one number a step, a function of the `Arrival`, or a path."""
    if given is None:
        return DEFAULT
    if isinstance(given, str | Path):
        return _load(Path(given))
    if callable(given):
        function: Surcharge = given
        return function
    amounts = _checked(given)
    return _Fixed(tuple(amounts.tolist()) if amounts.ndim else float(amounts))


def save_surcharge(path: PathLike, surcharge: LogLinear) -> None:
    """In format 1: the weights by term and feature."""
    rows = zip(TERMS, surcharge.weights.tolist(), strict=True)
    write_json(path, {"format": 1} | {term: dict(zip(FEATURES, row, strict=True)) for term, row in rows})


def _load(path: Path) -> LogLinear:
    file = path / SURCHARGE_FILE if path.is_dir() else path
    if not file.is_file():
        raise MissingFileError(f"{file}: no such file; give a number, or a run of v2g train --task surcharge")
    stored = read_versioned(file, "surcharge")
    try:
        weights = [[number(name, stored[term][name], -1e3, 1e3) for name in FEATURES] for term in TERMS]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{file} is not a learned surcharge ({error!r}); name a run of --task surcharge") from None
    return LogLinear(np.array(weights))


def identity_of_surcharge(surcharge: Surcharge) -> str | None:
    """What settles it, or ``None`` if it is the user's code."""
    if type(surcharge) is LogLinear:
        return str(surcharge.weights.tolist())
    return str(surcharge.amounts) if type(surcharge) is _Fixed else None


def posted(surcharge: Surcharge, arrival: Arrival) -> Floats:
    """The surcharge in each step from the arrival on."""
    with blaming("the surcharge"):
        given = surcharge(arrival)
    amounts = _checked(given)
    n_steps = len(arrival.planned_kw)
    if amounts.ndim and len(amounts) != n_steps:
        raise ValueError(f"the surcharge has {len(amounts)} values; give one, or one for each of the {n_steps} steps")
    return np.broadcast_to(amounts, n_steps)[arrival.step :].copy()


def _checked(given: Any) -> Floats:
    try:
        amounts = np.array(np.nan if isinstance(given, str | bool) else given, np.float64)
    except (TypeError, ValueError):
        amounts = np.array(np.nan)
    if amounts.ndim > 1 or not ((amounts >= 0) & (amounts <= MAX_VALUE)).all():
        raise ValueError(
            f"the surcharge is {show(given)}; it must be a number from 0 to {MAX_VALUE:g}, or one for each step"
        )
    return amounts
