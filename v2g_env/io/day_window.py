"""The part of each date that a built day covers."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Floats
from v2g_env.model.scenario import clock_hours


@dataclass(frozen=True)
class DayWindow:
    """Equal steps from a local clock time, such as 06:00. They may run past midnight."""

    start: str
    n_steps: int
    step_seconds: float

    def edges(self, date: datetime.date, timezone: datetime.tzinfo | None) -> Floats:
        """The instants at which the steps of a date begin, and the end. Steps count elapsed time."""
        after_midnight = pd.Timedelta(minutes=round(60 * clock_hours("start", self.start)))
        on_the_clock = pd.Timestamp(date) + after_midnight
        opens = on_the_clock.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
        return opens.timestamp() + self.step_seconds * np.arange(self.n_steps + 1.0)
