"""The records in which a batch holds its stations, for the kernels."""

from typing import Any

import numpy as np

from v2g_env._support.arrays import Array, Record
from v2g_env.model.scenario import EV_DTYPE, clock_hours

NOT_LEFT = -1
NEVER = 2**30
"""The arrival step of an empty place."""

PLACE = np.dtype(
    EV_DTYPE.descr
    + [("departure_step", np.int64)]
    + [(name, np.float64) for name in ("soc_kwh", "log_delay_weight", "log_shortfall_weight")]
    + [(name, np.float64) for name in ("driver_cost", "energy_cost")]
)
Place = Any
"""A row of `PLACE`: a car with the fields of `EV_DTYPE`, its state, and what the last step did to it."""
COPIES_AHEAD = 4
"""A kernel prefetches what it needs for the copy that is so far ahead."""
TRUE, FORECAST = range(2)
"""The two rows of a copy's prices."""
OUTCOMES = ("cost", "energy_cost", "wear_cost", "delay_cost", "shortfall_cost", "projection_kw")
COST, ENERGY, WEAR, DELAY, SHORTFALL, PROJECTION = range(len(OUTCOMES))


class Day(Record):
    """A copy's day, and how far it has got."""

    now: int
    n_steps: int
    n_evs: int  # the places in use, which at a site are its chargers
    step_hours: float
    bus_kw: float
    start_hour: float


def day_record(*, n_steps: int, n_evs: int, step_minutes: float, bus_kw: float, start: str) -> Array:
    """A `Day` at its first step, from the fields that a scenario has."""
    return np.array((0, n_steps, n_evs, float(step_minutes) / 60, bus_kw, clock_hours("start", start)), Day.dtype)
