"""The records in which a batch holds its stations, for the kernels."""

import numpy as np

from v2g_env._support.arrays import Array
from v2g_env.model.scenario import EV_DTYPE, clock_hours

NOT_LEFT = -1
NEVER = 2**30
"""The arrival step of an empty place."""

# A place: its car, the car's state, and what the last step did to it.
PLACE = np.dtype(
    EV_DTYPE.descr
    + [("departure_step", np.int64)]
    + [(name, np.float64) for name in ("soc_kwh", "log_delay_weight", "log_shortfall_weight")]
    + [(name, np.float64) for name in ("driver_cost", "energy_cost")]
)
DAY = np.dtype(
    [(name, np.int64) for name in ("now", "n_steps", "n_evs")]
    + [(name, np.float64) for name in ("step_hours", "bus_kw", "start_hour")]
)
COPIES_AHEAD = 4
"""A kernel prefetches what it needs for the copy that is so far ahead."""
TRUE, FORECAST = range(2)
"""The two rows of a copy's prices."""
OUTCOMES = ("cost", "energy_cost", "wear_cost", "delay_cost", "shortfall_cost", "projection_kw")
COST, ENERGY, WEAR, DELAY, SHORTFALL, PROJECTION = range(len(OUTCOMES))


def day_record(*, n_steps: int, n_evs: int, step_minutes: float, bus_kw: float, start: str) -> Array:
    """One `DAY`, from the fields that a scenario has."""
    record = np.zeros((), DAY)
    record["n_steps"] = n_steps
    record["n_evs"] = n_evs
    record["step_hours"] = step_minutes / 60
    record["bus_kw"] = bus_kw
    record["start_hour"] = clock_hours("start", start)
    return record
