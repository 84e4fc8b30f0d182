"""The input data and the 17 January schedules (Figures 1, 2, 3, 5 and 9, and Table I)."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from v2g_baselines import solve, vcg
from v2g_baselines.sweeps.estimates import mean_estimate
from v2g_env import Scenario, evaluate, plot_schedule, sample_days
from v2g_env._support.arrays import Floats
from v2g_training.evaluation.measures import measure
from v2g_training.pages.charts import new_figure
from v2g_training.paper.claims import Claim, input_claim, number_claim, only_with, repeated
from v2g_training.paper.study import VALUES, Finding, Study, clock_hour

_SCATTERED_CARS = 2000
_FITTED = "The preset draws from a fitted distribution, not from the log's own rows."
_STUDY_CODE = "The authors' code halves the shortfall weight and charges wear on the battery's side."
_AUTHORS_BUS = "The table prints 15 kW, but the authors' configuration for this row has 30 kW."
_TABLE_I = {  # The published delay in minutes, and discharge in kWh. The low-wear row is tried at two bus limits.
    "regular": {"delay_minutes": "0", "discharged_kwh": "0"},
    "low-wear-15kw": {"delay_minutes": "0", "discharged_kwh": "5.0"},
    "low-wear-30kw": {"delay_minutes": "0", "discharged_kwh": "5.0"},
    "congested": {"delay_minutes": "24", "discharged_kwh": "0"},
}
_TABLE_I_COLUMNS = {"delay_minutes": ("mean delay", " min"), "discharged_kwh": ("discharged per car", " kWh")}


def inputs(study: Study) -> Finding:
    """Figure 2, from the preset's draws."""
    days = sample_days(max(400, study.n_days), seed=study.seed)
    cars = np.concatenate([day.table for day in days])
    initial = 100 * cars["initial_soc_kwh"] / cars["capacity_kwh"]
    desired = 100 * cars["desired_soc_kwh"] / cars["capacity_kwh"]
    price_days = sorted({tuple(day.price_per_kwh) for day in days})
    january = study.january("regular").price_per_kwh
    claims = [
        input_claim("Price days", "18", len(price_days), "", "Not every day was drawn."),
        input_claim("Lowest price on 17 January, per kWh", "0.13", min(january), "", "Prices were read off a figure."),
        input_claim("Highest price on 17 January, per kWh", "0.22", max(january), "", "Prices were read off a figure."),
        input_claim("Mean delay weight", "31", mean_estimate(cars["delay_weight"]), "", "It was read off a figure."),
        input_claim("Mean charge on arrival (DESL log)", "33.7", mean_estimate(initial), "%", _FITTED),
        input_claim("Mean charge wanted (DESL log)", "79.1", mean_estimate(desired), "%", _FITTED),
    ]
    columns = {
        "departure_hour": clock_hour(cars["desired_departure_step"]),
        "initial_percent": initial,
        "desired_percent": desired,
        "delay_weight": cars["delay_weight"],
    }
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    figure = _inputs_chart(price_days, columns)
    text = f"What the preset draws, over {len(cars):,} cars. Data: ISO New England, ACN-Data, EPFL DESL, Suel et al."
    return Finding("Input data (Figure 2)", text, claims, rows, {"figure-2-inputs": figure})


def schedules(study: Study) -> Finding:
    """Table I and Figures 1, 3 and 5."""
    best = {}
    rows = {}
    for name in _TABLE_I:
        for values in VALUES:
            day = study.january(name, values)
            best[name, values] = solve(day).schedule
            station = {"day": name, "values": values, "bus_kw": day.bus_kw, "wear": day.evs[0].wear_cost}
            rows[name, values] = station | measure(day, best[name, values])
    claims = _table_claims(rows, study.values)

    def picture(name: str, title: str) -> Figure:
        return plot_schedule(study.january(name), {title: best[name, study.values]})

    departures = best["congested", study.values].departure_step.tolist()
    figures = {
        "figure-1-connections": _connections_chart(study.january("congested"), departures),
        "figure-3a-5a-regular": picture("regular", "Figures 3a and 5a, 15 kW"),
        "figure-3b-low-wear-15kw": picture("low-wear-15kw", "Figure 3b, low wear, 15 kW"),
        "figure-3b-low-wear-30kw": picture("low-wear-30kw", "Figure 3b, low wear, 30 kW"),
        "figure-5b-congested": picture("congested", "Figure 5b, 10 kW"),
    }
    text = (
        "Optimal schedules on the prices of 17 January 2024. Optima tie, so powers can differ from the paper's curves."
    )
    return Finding("17 January (Table I, Figures 1, 3 and 5)", text, claims, list(rows.values()), figures)


def negative_payment(study: Study) -> Finding:
    """Figure 9."""
    rows = {}
    best = {}
    for values in VALUES:
        day = study.january("full-battery", values)
        outcome = vcg(day)
        best[values] = outcome.schedule
        costs = evaluate(day, outcome.schedule)
        payment = outcome.payments[0]
        as_coded = payment - costs.energy[0] + costs.wear[0]
        rows[values] = {"values": values, "payment": payment, "utility": outcome.utilities[0], "as_coded": as_coded}
    why = f"{_STUDY_CODE} It also leaves energy out of the payment and adds the car's wear, as the next row does."
    ties = "Optimal schedules tie, and share the same wear and energy differently among the cars."
    as_printed = number_claim("Payment of the full battery", "-104", rows[study.values]["payment"], "", why)
    by_authors = number_claim(
        "The same by the authors' values and formula", "-104", rows["study"]["as_coded"], "", ties
    )
    if by_authors.agrees and not as_printed.agrees:
        as_printed = only_with(as_printed, "the authors' values and payment formula")
    claims = [as_printed, repeated(by_authors)]
    figure = plot_schedule(study.january("full-battery"), {"Car 0 lends its charge": best[study.values]})
    text = "A car that arrives with the charge that it wants feeds three cars in a hurry, and is paid for it."
    figures = {"figure-9-negative-payment": figure}
    return Finding("The negative payment (Figure 9)", text, claims, list(rows.values()), figures)


def _table_claims(rows: dict[tuple[str, str], dict[str, Any]], values: str) -> list[Claim]:
    """Table I, from the measures of each day under each set of values."""

    def cell(name: str, column: str, values: str) -> Claim:
        row = rows[name, values]
        heading, unit = _TABLE_I_COLUMNS[column]
        wear = "low" if "low" in name else "full"
        quantity = f"Table I, {row['bus_kw']:g} kW, {wear} wear: {heading}"
        why = _AUTHORS_BUS if name == "low-wear-15kw" else _STUDY_CODE
        return number_claim(quantity, _TABLE_I[name][column], row[column], unit, why)

    claims = []
    for name in _TABLE_I:
        for column in _TABLE_I_COLUMNS:
            claim = cell(name, column, values)
            if name == "low-wear-30kw":
                claim = repeated(claim)
            elif name == "low-wear-15kw" and not claim.agrees and cell("low-wear-30kw", column, values).agrees:
                claim = only_with(claim, "the authors' bus limit of 30 kW")
            elif cell(name, column, "study").agrees and not cell(name, column, "equations").agrees:
                claim = only_with(claim, "the authors' values")
            claims.append(claim)
    return claims


def _inputs_chart(price_days: list[tuple[float, ...]], cars: dict[str, Floats]) -> Figure:
    figure, (prices, departures, charges, weights) = new_figure(2, 2, height=3.2)
    for price in price_days:
        edges = clock_hour(np.arange(len(price) + 1))
        prices.stairs(price, edges, baseline=None, linewidth=1)
    prices.set(title="(a) The price days", xlabel="hour of day", ylabel="USD per kWh")
    around_whole_hours = np.arange(10.5, 23)
    departures.hist(cars["departure_hour"], around_whole_hours, rwidth=0.9)
    departures.set(title="(b) Desired departure", xlabel="hour of day", ylabel="cars")
    initial = cars["initial_percent"][:_SCATTERED_CARS]
    desired = cars["desired_percent"][:_SCATTERED_CARS]
    charges.scatter(initial, desired, s=5, alpha=0.4)
    charges.set(title="(c) Charge", xlabel="on arrival (%)", ylabel="wanted (%)")
    levels, counts = np.unique(cars["delay_weight"], return_counts=True)
    weights.bar(levels, counts, width=0.45)
    weights.set(title="(d) Delay weight", xlabel="USD for one hour", ylabel="cars")
    return figure


def _connections_chart(day: Scenario, departures: list[int]) -> Figure:
    figure, (axes,) = new_figure(height=2.6)
    desired = day.table["desired_departure_step"]
    cars = range(day.n_evs)
    axes.barh(cars, day.n_steps, color="0.88", label="gone")
    axes.barh(cars, departures, color="tab:orange", label="held")
    axes.barh(cars, desired, color="tab:green", label="connected")
    axes.set(title="Figure 1: connections on the congested day", xlabel="step", ylabel="car", yticks=cars)
    figure.legend(loc="outside right center", frameon=False)
    return figure
