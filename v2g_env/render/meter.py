"""The panel of a site's meter: sun, other load, what passes the meter, and its limits."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from v2g_env.model.costs import Schedule
from v2g_env.model.scenario import Scenario
from v2g_env.model.site.bill import meter_kw
from v2g_env.model.site.table import site_of
from v2g_env.render.time_axis import step_edges

LIMIT: dict[str, Any] = {"color": "tab:red", "linestyle": "--", "linewidth": 1}
_SUN: dict[str, Any] = {"color": "#f6d365", "linewidth": 0, "label": "sun"}
_LOAD: dict[str, Any] = {"color": "tab:purple", "linewidth": 1, "label": "load"}
_METER: dict[str, Any] = {"color": "0.1", "linewidth": 1.2, "label": "meter"}
_PEAK: dict[str, Any] = {"color": "0.1", "linestyle": ":", "linewidth": 1, "label": "peak"}


def draw_meter(axes: Any, day: Scenario, schedule: Schedule, now: int) -> None:
    """The meter up to step ``now``, where imports are positive, beside the whole day's sun, load and limits."""
    series = site_of(day).truth
    hours = step_edges(day)
    bought_kw, sold_kw = meter_kw(series, schedule.power_kw.sum(axis=0))
    axes.axhline(0, color="0.8", linewidth=0.8)
    axes.stairs(series.sun_kw, hours, fill=True, **_SUN)
    if series.site_load_kw.any():
        axes.stairs(series.site_load_kw, hours, baseline=None, **_LOAD)
    for limit_kw in (series.import_limit_kw, -series.export_limit_kw):
        if np.isfinite(limit_kw).all():
            axes.stairs(limit_kw, hours, baseline=None, **LIMIT)
    if now:
        axes.stairs((bought_kw - sold_kw)[:now], hours[: now + 1], baseline=None, **_METER)
    if day.demand_charge_per_kw:
        axes.axhline(bought_kw[:now].max(initial=day.peak_kw), **_PEAK)
    axes.set_ylim(*_span_kw(day))


def meter_keys(day: Scenario) -> list[Artist]:
    """The legend's entries for what the panel shows."""
    series = site_of(day).truth
    keys: list[Artist] = [Line2D([], [], **_METER)]
    keys += [Patch(**_SUN)] if series.sun_kw.any() else []
    keys += [Line2D([], [], **_LOAD)] if series.site_load_kw.any() else []
    keys += [Line2D([], [], **_PEAK)] if day.demand_charge_per_kw else []
    return keys


def _span_kw(day: Scenario) -> tuple[float, float]:
    """All that any schedule could make the meter show, and the sun. So frames and columns share one scale."""
    series = site_of(day).truth
    cars = day.table
    steps = np.arange(day.n_steps)
    may_be_here = (cars["arrival_step"][:, None] <= steps) & (steps < site_of(day).cars["latest_step"][:, None])
    most_kw, least_kw = (
        np.minimum(cars[name] @ may_be_here, day.bus_kw) for name in ("max_charge_kw", "max_discharge_kw")
    )
    imports_kw = np.minimum(series.site_load_kw + most_kw, series.import_limit_kw)
    exports_kw = np.minimum(series.sun_kw + least_kw - series.site_load_kw, series.export_limit_kw)
    high_kw = max(imports_kw.max(), series.sun_kw.max()) or 1.0
    low_kw = -max(exports_kw.max(), 0.0)
    margin_kw = 0.08 * (high_kw - low_kw)
    return low_kw - margin_kw, high_kw + margin_kw
