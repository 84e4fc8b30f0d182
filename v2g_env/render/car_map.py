"""The top panel for many cars: a heat map of power, with a row for each car or charger and a column for each step."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from v2g_env._support.arrays import Floats, Ints
from v2g_env.model.costs import Schedule
from v2g_env.model.scenario import Scenario
from v2g_env.model.site.table import count_places, site_fields, site_of
from v2g_env.render.departures import ACTUAL, WANTED, has_left
from v2g_env.render.time_axis import step_edges

MOST_MARKED_CARS = 60
_MOST_ROWS = 200  # A row needs a pixel, or it would not be drawn.
_MOST_SHARP_STEPS = 400  # Narrower steps are blended, for the same reason.
_IDLE_COLOR = "#efdf9f"  # Not white, which is a car's absence.
_COLORS = LinearSegmentedColormap.from_list("power", ["#b2182b", "#ef8a4c", _IDLE_COLOR, "#6db5b0", "#2f74b5"], N=255)


def draw_car_map(axes: Any, day: Scenario, schedule: Schedule, now: int, scale_kw: float) -> None:
    """Every car's power up to step ``now``, coloured from ``-scale_kw`` to ``scale_kw``."""
    hours = step_edges(day)
    power_kw, share_present = _rows(day, schedule, now)
    if day.n_steps > _MOST_SHARP_STEPS:  # Blending should not reach across rows that can be made out.
        repeats = max(_MOST_ROWS // len(power_kw), 1)
        power_kw, share_present = (values.repeat(repeats, axis=0) for values in (power_kw, share_present))
    axes.imshow(
        np.ma.masked_where(share_present == 0, power_kw),
        alpha=share_present,
        cmap=_COLORS,
        vmin=-scale_kw,
        vmax=scale_kw,
        extent=(hours[0], hours[-1], count_places(day) - 0.5, -0.5),
        origin="upper",
        aspect="auto",
        interpolation="nearest" if day.n_steps <= _MOST_SHARP_STEPS else "hanning",
        interpolation_stage="rgba",
    )
    axes.yaxis.set_major_locator(MaxNLocator(11, integer=True, steps=[1, 2, 5, 10]))
    if day.n_evs <= MOST_MARKED_CARS:
        _mark_departures(axes, day, schedule, now)


def peak_kw(day: Scenario, schedule: Schedule) -> float:
    """The largest power, in either direction, that the whole day's map shows."""
    power_kw, _ = _rows(day, schedule, day.n_steps)
    return float(np.abs(power_kw).max())


def row_label(day: Scenario) -> str:
    """What the rows are."""
    if "charger" in site_fields(day):
        return "charger's place"
    return "car" if day.n_evs <= MOST_MARKED_CARS else "cars, in order of arrival"


def scale_label(day: Scenario) -> str:
    """What the colours are."""
    quantity = "power" if count_places(day) <= _MOST_ROWS else "mean power"
    return f"{quantity} (kW), + charges"


def presence_keys() -> list[Patch]:
    """The legend's entries for a car that does nothing, and for one that is not there."""
    return [Patch(facecolor=_IDLE_COLOR, label="idle"), Patch(facecolor="white", edgecolor="0.6", label="absent")]


def _row_order(day: Scenario) -> Ints:
    """By number while single cars can be made out. Beyond that, cars with like stays go together."""
    if day.n_evs <= MOST_MARKED_CARS or "charger" in site_fields(day):
        return np.arange(count_places(day))
    cars = day.table
    return np.argsort(cars[["arrival_step", "desired_departure_step"]], kind="stable")


def _rows(day: Scenario, schedule: Schedule, now: int) -> tuple[Floats, Floats]:
    """(rows, steps) twice: the mean power of a row's cars that are present, and their share of the row.

    A row is one place, unless there are more places than rows.
    """
    steps = np.arange(day.n_steps)
    arrived = steps >= day.table["arrival_step"][:, None]
    not_gone = steps < schedule.departure_step[:, None]
    present = arrived & not_gone & (steps < now)
    n_places = count_places(day)
    by_place = np.zeros((2, n_places, day.n_steps))
    for sums, values in zip(by_place, (schedule.power_kw, present), strict=True):
        np.add.at(sums, site_of(day).cars["place"], values)
    n_rows = min(n_places, _MOST_ROWS)
    rows = np.split(_row_order(day), np.arange(1, n_rows) * n_places // n_rows)
    total_kw, n_present = np.stack([by_place[:, places].sum(axis=1) for places in rows], axis=1)
    return total_kw / np.maximum(n_present, 1), n_present / np.array([[len(places)] for places in rows])


def _mark_departures(axes: Any, day: Scenario, schedule: Schedule, now: int) -> None:
    hours = step_edges(day)
    cars = day.table
    size = min(7, 170 / count_places(day))  # The panel is about 170 points high.
    rows = site_of(day).cars["place"]
    style = {"color": "black", "markeredgewidth": 0.8, "clip_on": False}
    arrived = np.flatnonzero(cars["arrival_step"] <= now)
    axes.plot(hours[cars["desired_departure_step"][arrived]], rows[arrived], markersize=size, **WANTED, **style)
    left = np.flatnonzero(has_left(day, schedule, now))
    axes.plot(hours[schedule.departure_step[left]], rows[left], markersize=0.75 * size, **ACTUAL, **style)
