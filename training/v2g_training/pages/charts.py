"""The kinds of chart that curves, reports and experiments share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from v2g_baselines import Estimate
from v2g_env._support.arrays import Floats


def new_figure(columns: int = 1, rows: int = 1, height: float = 3.9) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row."""
    width = 6.6 if columns == 1 else 5.6 * columns
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def error_bars(axes: Any, positions: Sequence[float], estimates: Sequence[Estimate], name: str) -> None:
    """A line through estimates, each with a bar from the low to the high end of its interval, if it has one."""
    values = np.array([estimate.value for estimate in estimates], np.float64)
    lows = np.array([estimate.low for estimate in estimates], np.float64)
    highs = np.array([estimate.high for estimate in estimates], np.float64)
    # A missing end is NaN here, and rounding can put an end just past its value. Both get no length.
    below = np.fmax(values - lows, 0)
    above = np.fmax(highs - values, 0)
    axes.errorbar(positions, values, [below, above], marker="o", capsize=4, label=name)


def heat_map(
    axes: Any,
    values: Floats,
    columns: Sequence[str],
    rows: Sequence[str],
    marked: tuple[int, int] | None = None,
) -> None:
    """A grid of values with each written in its cell, blue above zero and red below. `marked` is (row, column)."""
    reach = max(float(np.abs(values).max()), 0.01)
    above = max(float(values.max()), 0.01) if marked else reach  # Small gains must show beside large losses.
    shades = np.where(values > 0, values / above, values / reach)
    axes.imshow(shades, cmap="RdBu", vmin=-1.7, vmax=1.7, origin="lower", aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        digits = 2 if abs(value) < 10 else 1
        axes.text(column, row, f"{value:z,.{digits}f}", ha="center", va="center", fontsize=9)
    axes.set_xticks(range(len(columns)), columns)
    axes.set_yticks(range(len(rows)), rows)
    if marked:
        row, column = marked
        corner = (column - 0.5, row - 0.5)
        axes.add_patch(Rectangle(corner, 1, 1, fill=False, edgecolor="black", linewidth=1.5))
