"""The fitted parameters and published figures in ``data/``, which the presets draw from."""

import json
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env._support.checks import number
from v2g_env.model.limits import MAX_STEPS

LEAF = {"capacity_kwh": 40.0, "efficiency": 0.87, "max_charge_kw": 6.6, "max_discharge_kw": 6.6}
WEAR_COST = 0.13
SHORTFALL_WEIGHT = 10.0
# The authors' code halves the shortfall weight and charges wear on battery-side energy.
STUDY_CODE_WEAR_FACTOR = LEAF["efficiency"]
STUDY_CODE_SHORTFALL_WEIGHT = 5.0


@cache
def load(name: str) -> Any:
    """The content of ``data/<name>.json``."""
    return json.loads((resources.files("v2g_env.days") / "data" / f"{name}.json").read_text(encoding="utf-8"))


def count_steps(hours: float, step_minutes: float) -> int:
    """The number of steps in a window, which they must fill exactly."""
    minutes = hours * 60
    steps = minutes / number("step_minutes", step_minutes, minutes / MAX_STEPS, minutes)
    if abs(steps - round(steps)) > 1e-9:
        raise ValueError(f"step_minutes is {step_minutes:g}; it must divide the {hours:g}-hour day, as 15 does")
    return round(steps)


def step_means(values: Floats, n_steps: int) -> Floats:
    """Equally spaced values, along the last axis, as time-weighted means over ``n_steps`` equal steps."""
    count = values.shape[-1]
    if n_steps % count == 0:
        return values.repeat(n_steps // count, axis=-1)
    zero = np.zeros_like(values[..., :1])
    integral = np.concatenate([zero, values, zero], axis=-1).cumsum(axis=-1)  # The last zero serves the last edge.
    edges = np.linspace(0, count, n_steps + 1)
    before = edges.astype(np.int64)
    at_edges = np.diff(integral).take(before, axis=-1) * (edges - before) + integral.take(before, axis=-1)
    means: Floats = np.diff(at_edges) / np.diff(edges)
    return means.round(10)


@cache
def price_days(first_hour: int, last_hour: int, n_steps: int) -> dict[str, Floats]:
    """The study's 18 days by date, per kWh, with one price a step."""
    return {
        date: step_means(np.round(np.array(hours[first_hour:last_hour]) / 1000, 5), n_steps)
        for date, hours in load("paper")["usd_per_mwh_by_hour"].items()
    }


@cache
def survey_delay_weights() -> Floats:
    """One delay weight for each respondent of the survey."""
    return np.repeat(load("paper")["delay_usd"], load("paper")["delay_respondents"]).astype(np.float64)
