"""From a series of any spacing to one value for each step of a day."""

import datetime

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Floats
from v2g_env.io.building.window import DayWindow
from v2g_env.io.series.ends import interval_seconds
from v2g_env.io.tables.stamps import DAY, as_seconds

ByDate = dict[datetime.date, Floats]  # a value for each step of each date's window


class Timeline:
    """A series as intervals. Its times are instants if it has a time zone, and else clock readings."""

    def __init__(self, series: "pd.Series[float]", name: str, reader: str) -> None:
        has_timestamps = isinstance(getattr(series, "index", None), pd.DatetimeIndex)
        if not has_timestamps or not series.index.is_unique or not series.count():
            raise ValueError(f"{name} must be a Series with one value a timestamp, as from {reader}")
        series = series.dropna().sort_index()
        index = pd.DatetimeIndex(series.index)
        self.timezone = index.tz
        self.dates: list[datetime.date] = sorted(set(index.date))
        self._values = series.to_numpy(np.float64)
        self._starts = as_seconds(index)
        self._ends = self._starts + interval_seconds(self._starts)

    def repeat_after(self, days: int) -> None:
        """Let the series also come before and after itself, as a typical year does."""
        shifts = DAY * days * np.array([[-1], [0], [1]])
        self._starts = (self._starts + shifts).ravel()
        self._ends = (self._ends + shifts).ravel()
        self._values = np.tile(self._values, len(shifts))

    def means(self, edges: Floats) -> Floats | None:
        """The time-weighted mean between each two edges, or ``None`` if the series has a gap there."""
        inside = slice(np.searchsorted(self._ends, edges[0], "right"), np.searchsorted(self._starts, edges[-1]))
        starts = self._starts[inside]
        ends = self._ends[inside]
        if not len(starts) or starts[0] > edges[0] or ends[-1] < edges[-1] or (starts[1:] > ends[:-1]).any():
            return None
        times = np.append(starts, ends[-1])
        integral = np.append(0.0, np.cumsum(self._values[inside] * np.diff(times)))
        means: Floats = np.diff(np.interp(edges, times, integral)) / np.diff(edges)
        return np.round(means, 12)

    def on(self, date: datetime.date, window: DayWindow, site: datetime.tzinfo | None) -> Floats | None:
        """The means in a date's window at the site. Where either zone is unknown, both are taken to have one clock."""
        return self.means(window.edges(date, None if self.timezone is None else site or self.timezone))

    def on_each(self, dates: list[datetime.date], window: DayWindow, site: datetime.tzinfo | None) -> ByDate:
        """As `on`, for those of the dates whose window has no gap."""
        return {date: means for date in dates if (means := self.on(date, window, site)) is not None}


def repeated_day(by_hour_or_finer: Floats, window: DayWindow) -> Floats:
    """The steps' means if every date has the same values, which are equally spaced from midnight."""
    days = window.stride + 1
    spacing = pd.Timedelta(days=1) / len(by_hour_or_finer)
    index = pd.date_range("2001-01-01", periods=days * len(by_hour_or_finer), freq=spacing)
    means = Timeline(pd.Series(np.tile(by_hour_or_finer, days), index), "prices", "").on(index[0].date(), window, None)
    assert means is not None
    return means
