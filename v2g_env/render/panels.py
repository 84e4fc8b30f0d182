"""The layout of a schedule's figure: a column for each schedule, with its cars, its bus load and the price.

A site has its meter too.
"""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from v2g_env.model.costs import Schedule
from v2g_env.model.scenario import Scenario
from v2g_env.model.site.table import site_fields, site_of
from v2g_env.render import car_lines, car_map, meter
from v2g_env.render.departures import ACTUAL, WANTED
from v2g_env.render.time_axis import draw_time_axis, step_edges

# One column makes the 640 by 560 pixels of a frame. The margins are fixed, so that frames do not jump.
_DPI = 100
_HEIGHT_INCHES = 5.6
_COLUMN_INCHES = 5.4
_EXTRA_INCHES = 1.0
_LEFT_INCHES = 0.85
_RIGHT_INCHES = 0.95
_BUS_LIMIT: dict[str, Any] = meter.LIMIT | {"label": "bus limit"}
_SELLING: dict[str, Any] = {"color": "tab:green", "linewidth": 1}


def schedule_figure(day: Scenario, columns: Sequence[tuple[str, Schedule]], now: int, scale_kw: float) -> Figure:
    """Titled schedules side by side, up to step ``now``. Heat maps share the colour scale ``scale_kw``."""
    is_site = bool(site_fields(day))
    figure, grid = _empty_figure(len(columns), [2.4, 1, 1.7, 0.9] if is_site else [3, 1.3, 1])
    hours = step_edges(day)
    as_lines = day.n_evs <= car_lines.MOST_LINES
    for (title, schedule), (cars, bus, *meters, price) in zip(columns, grid.T, strict=True):
        cars.set_title(title, fontsize=11)
        if as_lines:
            car_lines.draw_car_lines(cars, day, schedule, now)
        else:
            car_map.draw_car_map(cars, day, schedule, now, scale_kw or 1)
        _draw_bus(bus, day, schedule, now)
        for axes in meters:
            meter.draw_meter(axes, day, schedule, now)
        if "sell_price_per_kwh" in site_fields(day):
            price.stairs(site_of(day).truth.sell_price_per_kwh, hours, baseline=None, **_SELLING)
        price.stairs(day.price_per_kwh, hours, baseline=None, color="0.2")
        draw_time_axis(price, day)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.yaxis.set_major_formatter(_tick_text)
        if now < day.n_steps:
            axes.axvline(hours[now], color="0.75", linewidth=1)
    cars_label = "charge (kWh)" if as_lines else car_map.row_label(day)
    labels = (cars_label, "bus (kW)", "meter (kW)", "per kWh") if is_site else (cars_label, "bus (kW)", "price per kWh")
    for axes, text in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(text, fontsize=9)
    figure.align_ylabels(grid[:, 0])
    top_right = grid[0, -1]
    if as_lines:
        _draw_legend(top_right, car_lines.car_keys(day))
    else:
        _draw_color_bar(figure, top_right, car_map.scale_label(day))
    if is_site:
        _draw_legend(grid[2, -1], meter.meter_keys(day))
        selling = [Line2D([], [], label="selling", **_SELLING)] if "sell_price_per_kwh" in site_fields(day) else []
        _draw_legend(grid[3, -1], [Line2D([], [], color="0.2", linewidth=1, label="price"), *selling])
    keys = _keys(day)
    figure.legend(handles=keys, loc="lower center", ncols=len(keys), frameon=False, fontsize=9, columnspacing=1.2)
    return figure


def _empty_figure(n_columns: int, heights: list[float]) -> tuple[Figure, Any]:
    width = _EXTRA_INCHES + _COLUMN_INCHES * n_columns
    figure = Figure(figsize=(width, _HEIGHT_INCHES), dpi=_DPI)
    margins = {"left": _LEFT_INCHES / width, "right": 1 - _RIGHT_INCHES / width, "top": 0.94, "bottom": 0.135}
    layout = {"height_ratios": heights, "hspace": 0.12, "wspace": 0.14, **margins}
    grid = figure.subplots(len(heights), n_columns, sharex=True, sharey="row", squeeze=False, gridspec_kw=layout)
    return figure, grid


def _draw_bus(axes: Any, day: Scenario, schedule: Schedule, now: int) -> None:
    if now:
        load_kw = schedule.power_kw[:, :now].sum(axis=0)
        edges = step_edges(day)[: now + 1]
        axes.stairs(load_kw, edges, fill=True, color="0.65")
    axes.axhline(day.bus_kw, **_BUS_LIMIT)
    axes.axhline(-day.bus_kw, **_BUS_LIMIT)
    # A limit far beyond what the cars can draw would flatten the load, so it is left outside the panel.
    cars = day.table
    most_kw = max(cars["max_charge_kw"].sum(), cars["max_discharge_kw"].sum())
    reach_kw = min(day.bus_kw, 2 * most_kw) or 1
    axes.set_ylim(-1.15 * reach_kw, 1.15 * reach_kw)


def _draw_legend(axes: Any, keys: Sequence[Artist]) -> None:
    axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9, handlelength=1.2)


def _draw_color_bar(figure: Figure, beside: Any, text: str) -> None:
    panel = beside.get_position()
    inch = 1 / figure.get_figwidth()
    axes = figure.add_axes((panel.x1 + 0.1 * inch, panel.y0, 0.12 * inch, panel.height))
    figure.colorbar(beside.images[0], cax=axes)
    axes.yaxis.set_major_formatter(_tick_text)
    axes.tick_params(labelsize=8)
    axes.set_ylabel(text, fontsize=9)


def _keys(day: Scenario) -> list[Artist]:
    keys: list[Artist] = []
    if day.n_evs <= car_map.MOST_MARKED_CARS:
        keys += [Line2D([], [], color="0.3", **mark) for mark in (WANTED, ACTUAL)]
    if day.n_evs > car_lines.MOST_LINES:
        keys += car_map.presence_keys()
    limits = meter.LIMIT | {"label": "limits"} if site_fields(day) else _BUS_LIMIT
    return [*keys, Line2D([], [], **limits)]


def _tick_text(value: float, _position: object) -> str:
    """A number that fits the margin and needs no factor above its axis: 0.15, 2,500, 25k, 1.5M."""
    text = f"{round(value, 12):z,g}"
    for least, unit, suffix in ((1e4, 1e3, "k"), (1e6, 1e6, "M"), (1e9, 1e9, "G")):
        if abs(value) >= least:
            text = f"{value / unit:g}{suffix}"
    return text.replace("-", "−")
