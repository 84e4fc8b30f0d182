"""The top panel for a few cars: each car's charge as a line of its own colour."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.lines import Line2D

from v2g_env._support.arrays import Floats
from v2g_env.model.costs import Schedule, soc_kwh
from v2g_env.model.scenario import Scenario
from v2g_env.render.departures import ACTUAL, WANTED, has_left
from v2g_env.render.time_axis import step_edges

_COLORS = colormaps["tab10"]
MOST_LINES = _COLORS.N
_DASH_LENGTH = 3


def draw_car_lines(axes: Any, day: Scenario, schedule: Schedule, now: int) -> None:
    """The charge of each car that has arrived by step ``now``, what it wants, and how it left."""
    hours = step_edges(day)
    soc = soc_kwh(day, schedule)
    left = has_left(day, schedule, now)
    curves = {}
    for car, ev in enumerate(day.evs):
        if ev.arrival_step <= now:
            last_step = min(schedule.departure_step[car], now)
            stay = np.arange(ev.arrival_step, last_step + 1)
            curves[car] = np.column_stack([hours[stay], soc[car, stay]])
    for car, curve in curves.items():
        ev = day.evs[car]
        style = {"color": _COLORS(car), "clip_on": False}
        axes.plot(curve[:, 0], curve[:, 1], label=f"car {car}", linestyle=_line_style(car, curves), **style)
        axes.plot(hours[ev.desired_departure_step], ev.desired_soc_kwh, markersize=9, **WANTED, **style)
        if left[car]:
            departure = schedule.departure_step[car]
            axes.plot(hours[departure], soc[car, departure], markersize=7, markeredgewidth=1.8, **ACTUAL, **style)
    largest_kwh = max(ev.capacity_kwh for ev in day.evs)
    axes.set_ylim(0, 1.05 * largest_kwh or 1)


def car_keys(day: Scenario) -> list[Line2D]:
    """The legend's entries for the cars' colours."""
    return [Line2D([], [], color=_COLORS(car), linewidth=2.5, label=f"car {car}") for car in range(day.n_evs)]


def _line_style(car: int, curves: dict[int, Floats]) -> Any:
    """Solid, unless cars share a curve. Those take turns along it, so that none hides another."""
    sharing = [other for other in curves if other == car or _runs_along(curves[other], curves[car])]
    if len(sharing) == 1:
        return "solid"
    offset = _DASH_LENGTH * sharing.index(car)
    gap = _DASH_LENGTH * (len(sharing) - 1)
    return offset, (_DASH_LENGTH, gap)


def _runs_along(first: Floats, second: Floats) -> bool:
    """Whether two curves are the same line until one of them ends."""
    n_points = min(len(first), len(second))
    return n_points > 1 and np.allclose(first[:n_points], second[:n_points])
