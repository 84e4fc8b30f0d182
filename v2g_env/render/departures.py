"""How both kinds of car panel mark departures."""

from typing import Any

from v2g_env._support.arrays import Array
from v2g_env.model.costs import Schedule
from v2g_env.model.scenario import Scenario

WANTED: dict[str, Any] = {"marker": "o", "markerfacecolor": "none", "linestyle": "", "label": "wanted"}
ACTUAL: dict[str, Any] = {"marker": "x", "linestyle": "", "label": "actual departure"}


def has_left(day: Scenario, schedule: Schedule, now: int) -> Array:
    """(cars,): whose departure is settled. A car due at step ``now`` may yet be held, unless the day is over."""
    return (schedule.departure_step < now) | (now == day.n_steps)
