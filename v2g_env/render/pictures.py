"""Pictures of a schedule: charge per car, bus load and price. No pyplot, so no window and no global state."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from PIL import Image

from v2g_env._support.arrays import Array
from v2g_env._support.checks import choice
from v2g_env._support.exports import exported
from v2g_env._support.files import PathLike, atomic
from v2g_env._support.text import printable
from v2g_env.model.costs import Schedule, evaluate, soc_kwh
from v2g_env.model.scenario import Scenario, clock_hours

_MOST_CARS = 50
_MOST_FRAMES = 100
_FRAME_MS = 140
_LAST_FRAME_MS = 2500
PICTURE_ENDINGS = (".png", ".svg", ".pdf")


@exported
def plot_schedule(day: Scenario, schedule: Schedule | Mapping[str, Schedule]) -> Figure:
    """A matplotlib figure of a schedule, or of several by name, side by side."""
    named = schedule if isinstance(schedule, Mapping) else {day.name or "schedule": schedule}
    titled = {f"{name}: cost {evaluate(day, one).total:,.2f}": one for name, one in named.items()}
    return _figure(day, titled, day.n_steps)


@exported
def save_animation(day: Scenario, schedule: Schedule, path: PathLike) -> None:
    """Write a GIF of the day unfolding, in at most 100 frames."""
    choice("animation file ending", Path(path).suffix.lower(), [".gif"])
    evaluate(day, schedule)
    n_frames = min(day.n_steps + 1, _MOST_FRAMES)
    steps = np.linspace(0, day.n_steps, n_frames).round()
    frames = [Image.fromarray(draw_frame(day, schedule, int(step))) for step in steps]
    palette = frames[-1].quantize(128)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations_ms = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    with atomic(path) as scratch:
        first.save(scratch, save_all=True, append_images=rest, duration=durations_ms, loop=0)


def draw_frame(day: Scenario, schedule: Schedule, now: int) -> Array:
    """(height, width, 3) bytes: the day up to step ``now``."""
    canvas: Any = FigureCanvasAgg(_figure(day, {day.name: schedule}, now))
    canvas.draw()
    rgba = np.array(canvas.buffer_rgba())
    return rgba[..., :3].copy()


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically."""
    choice("picture file ending", Path(path).suffix.lower(), PICTURE_ENDINGS)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=110)


def label(text: str, most: int = 60) -> str:
    """A user's text for a plot: short, and with its dollar signs kept from starting mathematics."""
    text = printable(text)
    if len(text) > most:
        text = "…" + text[-most:]
    return text.replace("$", r"\$")


def _figure(day: Scenario, schedules: Mapping[str, Schedule], now: int) -> Figure:
    width = 1.0 + 5.4 * len(schedules)
    figure = Figure(figsize=(width, 5.6), dpi=100)
    margins = {"left": 0.85 / width, "right": 1 - 0.25 / width, "top": 0.94, "bottom": 0.11}
    grid = figure.subplots(
        3,
        len(schedules),
        sharex=True,
        sharey="row",
        squeeze=False,
        gridspec_kw={"height_ratios": [3, 1.3, 1], "hspace": 0.12, "wspace": 0.1, **margins},
    )
    hours = clock_hours("start", day.start) + day.step_hours * np.arange(day.n_steps + 1)
    for (title, schedule), (charge, bus, price) in zip(schedules.items(), grid.T, strict=True):
        more = f" (first {_MOST_CARS} cars)" if day.n_evs > _MOST_CARS else ""
        charge.set_title(label(title) + more, fontsize=11)
        _draw_cars(charge, day, schedule, hours, now)
        _draw_bus(bus, day, schedule, hours, now)
        price.stairs(day.price_per_kwh, hours, baseline=None, color="0.2")
        price.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 3, 5, 10]))
        price.xaxis.set_major_formatter(FuncFormatter(lambda h, _: f"{int(h) % 24:02}:{int(h * 60) % 60:02}"))
        price.set_xlim(hours[0], hours[-1])
        for axes in (charge, bus, price):
            axes.spines[["top", "right"]].set_visible(False)
            if now < day.n_steps:
                axes.axvline(hours[now], color="0.75", linewidth=1)
    for axes, text in zip(grid[:, 0], ("charge (kWh)", "bus (kW)", "price per kWh"), strict=True):
        axes.set_ylabel(text)
    keys = [
        Line2D([], [], color="0.3", marker="o", markerfacecolor="none", linestyle="", label="wanted"),
        Line2D([], [], color="0.3", marker="x", linestyle="", label="actual departure"),
        Line2D([], [], color="tab:red", linestyle="--", label="bus limit"),
    ]
    figure.legend(handles=keys, loc="lower center", ncols=3, frameon=False)
    return figure


def _draw_cars(axes: Any, day: Scenario, schedule: Schedule, hours: Array, now: int) -> None:
    soc = soc_kwh(day, schedule)
    for n, ev in enumerate(day.evs[:_MOST_CARS]):
        if ev.arrival_step > now:
            continue
        leaves = schedule.departure_step[n]
        style = {"color": colormaps["tab10"](n % 10), "clip_on": False}
        stay = slice(ev.arrival_step, min(leaves, now) + 1)
        axes.plot(hours[stay], soc[n, stay], **style)
        wish = hours[ev.desired_departure_step], ev.desired_soc_kwh
        axes.plot(*wish, "o", markerfacecolor="none", markersize=9, **style)
        if leaves < now or now == day.n_steps:
            axes.plot(hours[leaves], soc[n, leaves], "x", markersize=7, markeredgewidth=1.8, **style)
    axes.set_ylim(0, 1.05 * max(ev.capacity_kwh for ev in day.evs) or 1)


def _draw_bus(axes: Any, day: Scenario, schedule: Schedule, hours: Array, now: int) -> None:
    if now:
        axes.stairs(schedule.power_kw[:, :now].sum(axis=0), hours[: now + 1], fill=True, color="0.65")
    for limit in (day.bus_kw, -day.bus_kw):
        axes.axhline(limit, color="tab:red", linestyle="--", linewidth=1)
    cars = day.table
    reach = min(day.bus_kw, 2 * max(cars["max_charge_kw"].sum(), cars["max_discharge_kw"].sum())) or 1
    axes.set_ylim(-1.15 * reach, 1.15 * reach)
