"""The picture of a menu."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from v2g_env import Scenario
from v2g_env._support.arrays import Floats
from v2g_env.render.time_axis import draw_time_axis, step_edges

_CHARGES = 200  # rows of the map


def menu_figure(
    day: Scenario,
    car: int,
    curves: dict[int, tuple[list[float], list[float]]],
    chosen: dict[str, Any],
    surcharge_per_kwh: Floats,
) -> Figure:
    """`curves` has the charges and the prices of each departure's corners."""
    ev = day.evs[car]
    figure = Figure(figsize=(8, 6), layout="constrained")
    offers, posted = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    hours = step_edges(day)
    charge_edges = np.linspace(0, max(ev.capacity_kwh, 1e-3), _CHARGES + 1)
    charges = (charge_edges[:-1] + charge_edges[1:]) / 2
    prices = np.array([np.interp(charges, *curve, left=np.nan, right=np.nan) for curve in curves.values()])
    departure_edges = np.append(hours[list(curves)], hours[max(curves)] + day.step_hours) - day.step_hours / 2
    mesh = offers.pcolormesh(departure_edges, charge_edges, np.ma.masked_invalid(prices.T), cmap="viridis")
    figure.colorbar(mesh, ax=offers, label="price")
    marks: dict[str, Any] = {"linestyle": "none", "markersize": 10, "markeredgecolor": "black", "clip_on": False}
    offers.plot(hours[ev.arrival_step], ev.initial_soc_kwh, marker=">", color="0.7", label="arrival", **marks)
    offers.plot(hours[ev.desired_departure_step], ev.desired_soc_kwh, marker="o", color="white", label="wish", **marks)
    label = f"contract, at {chosen['price']:z,.2f}"
    offers.plot(hours[chosen["departure_step"]], chosen["soc_kwh"], marker="*", color="tab:red", label=label, **marks)
    offers.set(ylabel="charge on leaving (kWh)", title=f"The contracts that car {car} is offered")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)

    posted.stairs(surcharge_per_kwh[ev.arrival_step :], hours[ev.arrival_step :], baseline=None)
    posted.set(xlabel="time of the departure, and of the surcharge", ylabel="surcharge a kWh", ylim=(0, None))
    draw_time_axis(posted, day)
    return figure
