"""Prices by date: from a series of any spacing to one price for each step of a day."""

import datetime

import numpy as np
import pandas as pd

from v2g_env._support.arrays import Floats
from v2g_env.days import study_data
from v2g_env.io.day_window import DayWindow
from v2g_env.io.prices import interval_seconds
from v2g_env.io.tables.stamps import as_seconds


def prices_by_date(prices: "pd.Series[float]", window: DayWindow, notes: list[str]) -> dict[datetime.date, Floats]:
    """Each step's time-weighted mean price, for the dates whose window is covered whole."""
    has_timestamps = isinstance(getattr(prices, "index", None), pd.DatetimeIndex)
    if not has_timestamps or not prices.index.is_unique or not prices.count():
        raise ValueError("prices must be a Series with one price a timestamp, as from read_prices")
    prices = prices.dropna().sort_index()
    index = pd.DatetimeIndex(prices.index)
    values = prices.to_numpy(np.float64)
    starts = as_seconds(index)
    ends = starts + interval_seconds(starts)

    all_dates = sorted(set(index.date))
    by_date = {}
    for date in all_dates:
        edges = window.edges(date, index.tz)
        in_window = slice(np.searchsorted(ends, edges[0], "right"), np.searchsorted(starts, edges[-1]))
        overlap = np.minimum(ends[in_window], edges[1:, None]) - np.maximum(starts[in_window], edges[:-1, None])
        shares = np.maximum(overlap, 0) / window.step_seconds  # (steps, prices): how much of a step a price covers
        if np.allclose(shares.sum(axis=1), 1):
            by_date[date] = np.round(shares @ values[in_window], 12)

    if not by_date:
        raise ValueError(f"no date has prices for the whole window from {window.start}; fill_gaps fills short gaps")
    if len(by_date) < len(all_dates):
        notes.append(f"Left out {len(all_dates) - len(by_date):,} of the price dates for a gap within the window.")
    return by_date


def study_prices(window: DayWindow) -> list[Floats]:
    """Each of the study's price days, with one price for each step of the window."""
    two_days = pd.date_range("2001-01-01", periods=48, freq="h")  # A window past midnight wraps around.
    first_date = two_days[0].date()
    days = []
    for hourly in study_data.price_days(0, 24, 24).values():
        twice = pd.Series(np.tile(hourly, 2), two_days)
        days.append(prices_by_date(twice, window, notes=[])[first_date])
    return days
