"""The time axis of a day of any length. Positions are hours since the midnight that starts day 1."""

import math
from typing import Any

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env.model.scenario import Scenario, clock_hours

_MINUTE = 60
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
_MOST_GAPS = 7
_ROUND_SECONDS = (
    *(1, 2, 5, 10, 15, 30),
    *(minutes * _MINUTE for minutes in (1, 2, 5, 10, 15, 30)),
    *(hours * _HOUR for hours in (1, 2, 3, 6, 12)),
    *(days * _DAY for days in (1, 2, 5, 10, 20, 50, 100, 200, 250)),
)


def step_edges(day: Scenario) -> Floats:
    """(steps + 1,): where each step starts, and where the last one ends."""
    return clock_hours("start", day.start) + day.step_hours * np.arange(day.n_steps + 1, dtype=np.float64)


def draw_time_axis(axes: Any, day: Scenario) -> None:
    """Span the day, with ticks at round times or round day numbers."""
    hours = step_edges(day)
    start = round(hours[0] * _HOUR)
    end = round(hours[-1] * _HOUR)
    spacing = next(seconds for seconds in _ROUND_SECONDS if end - start <= _MOST_GAPS * seconds)
    ticks = _day_ticks(start, end, spacing) if spacing >= _DAY else _clock_ticks(start, end, spacing)
    axes.set_xticks([second / _HOUR for second in ticks], list(ticks.values()))
    axes.set_xlim(hours[0], hours[-1])


def _day_ticks(start: int, end: int, spacing: int) -> dict[int, str]:
    """Labels by second, at the midnight that starts each day with a round number."""
    first_day = math.ceil(start / _DAY) + 1
    last_day = end // _DAY + 1
    round_days = [number for number in range(first_day, last_day + 1) if number % (spacing // _DAY) == 0]
    return {(number - 1) * _DAY: f"day {number:,}" for number in round_days}


def _clock_ticks(start: int, end: int, spacing: int) -> dict[int, str]:
    """Labels by second. If the axis passes midnight, each day's first tick also names the day."""
    passes_midnight = end > _DAY
    first_tick = math.ceil(start / spacing) * spacing
    named_day = None
    ticks = {}
    for second in range(first_tick, end + 1, spacing):
        text = f"{second % _DAY // _HOUR:02}:{second % _HOUR // _MINUTE:02}"
        if spacing < _MINUTE:
            text += f":{second % _MINUTE:02}"
        day_number = second // _DAY + 1
        if passes_midnight and day_number != named_day:
            text += f"\nday {day_number}"
            named_day = day_number
        ticks[second] = text
    return ticks
