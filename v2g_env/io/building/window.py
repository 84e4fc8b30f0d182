"""The part of each date that a built day covers, and choosing it from a log."""

import datetime
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Floats
from v2g_env.io.tables.stamps import DAY, HOUR, as_seconds
from v2g_env.model.scenario import clock_hours

USUAL_START = "06:00"
USUAL_HOURS = 16
_FITTING_SHARE = 0.99  # of a log's energy, which the usual window must hold


@dataclass(frozen=True)
class DayWindow:
    """Equal steps from a local clock time, such as 06:00. They may run past midnight, and over several days."""

    start: str
    n_steps: int
    step_seconds: float

    @property
    def hours(self) -> float:
        return self.n_steps * self.step_seconds / HOUR

    @property
    def stride(self) -> int:
        """The days from one window to the next."""
        return math.ceil(self.hours / 24 - 1e-9)

    def edges(self, date: datetime.date, timezone: datetime.tzinfo | None) -> Floats:
        """The instants at which the steps of a date begin, and the end. Steps count elapsed time."""
        after_midnight = pd.Timedelta(minutes=round(60 * clock_hours("start", self.start)))
        on_the_clock = pd.Timestamp(date) + after_midnight
        opens = on_the_clock.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
        return opens.timestamp() + self.step_seconds * np.arange(self.n_steps + 1.0)

    def span(self, date: datetime.date, timezone: datetime.tzinfo | None) -> tuple[float, float]:
        """The time whose stays belong to a date. Windows of whole days meet, even where the clock changes."""
        opens, *_, closes = self.edges(date, timezone).tolist()
        next_opens = float(self.edges(date + datetime.timedelta(self.stride), timezone)[0])
        return opens, next_opens if math.isclose(self.hours, 24 * self.stride) else min(closes, next_opens)


def choose_hours(sessions: pd.DataFrame) -> float:
    """The usual window's length if that holds nearly all of the log's energy, and else a whole day."""
    arrival, departure, energy_kwh = _on_the_clock(sessions)
    opens = HOUR * clock_hours("start", USUAL_START)

    def open_seconds_until(times: Floats) -> Floats:
        days, seconds = np.divmod(times - opens, DAY)
        return np.asarray(HOUR * USUAL_HOURS * days + np.minimum(seconds, HOUR * USUAL_HOURS))

    shares = (open_seconds_until(departure) - open_seconds_until(arrival)) / np.maximum(departure - arrival, 1.0)
    return USUAL_HOURS if shares @ energy_kwh >= _FITTING_SHARE * energy_kwh.sum() else 24


def quietest_hour(sessions: pd.DataFrame) -> str:
    """The hour at which the stays that it cuts hold the least energy.

    Of equal hours it takes midnight, which needs the prices of one date alone, or else the farthest from a busy one.
    """
    arrival, departure, energy_kwh = _on_the_clock(sessions)
    hours = np.arange(24)
    next_cut = arrival[:, None] + DAY - (arrival[:, None] - HOUR * hours) % DAY
    cut_kwh = energy_kwh @ (next_cut < departure[:, None])
    is_quiet = cut_kwh <= cut_kwh.min() + 1e-9 * energy_kwh.sum()
    apart = np.abs(hours[:, None] - hours[~is_quiet])
    calm_hours = np.minimum(apart, 24 - apart).min(axis=1, initial=24)
    return f"{0 if is_quiet[0] else calm_hours.argmax():02}:00"


def _on_the_clock(sessions: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    arrival, departure = (
        as_seconds(pd.DatetimeIndex(sessions[end]).tz_localize(None)) for end in ("arrival", "departure")
    )
    return arrival, departure, sessions["energy_kwh"].to_numpy(np.float64)
