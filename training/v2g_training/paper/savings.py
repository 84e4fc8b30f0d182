"""What discharge, delays, known weights and an optimal schedule save, and ADMM's gap (Figures 4, 6 and 10)."""

import itertools
import zlib
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from v2g_baselines import AdmmSolution, make_policy, solve, vcg
from v2g_baselines.sweeps.estimates import mean_estimate
from v2g_env import Scenario, evaluate, rollout
from v2g_env._support.arrays import Floats
from v2g_env.days import study_data
from v2g_training.pages.charts import new_figure
from v2g_training.paper.study import (
    CONGESTED_KW,
    Finding,
    Study,
    direction_claim,
    estimate_row,
    number_claim,
    sampled_claim,
    saving_percent,
    varied,
)

_WEARS = (0.1, 0.25, 0.5, 1.0)
_WEAR_DELAYS = (0.1, 1.0)
_BUSES = (10.0, 15.0, 30.0)
_BUS_DELAYS = (0.1, 0.25, 1.0)


def wear(study: Study) -> Finding:
    """Figure 4."""
    results = study.each_day("wear", _discharge_savings, study.days())
    saved = results[..., 0]
    extra_delay = results[..., 1]
    why = "Small enough to be missed in 20 days. A likely cause is one car feeding another on crowded days."
    claims = [
        direction_claim(
            "Extra saving from discharge at a tenth of the wear", saved[:, 1, 0] - saved[:, 1, -1], " points"
        ),
        number_claim(
            "Days on which discharge adds delay, at a tenth of wear and weights",
            "0",
            mean_estimate(100.0 * (extra_delay[:, 0, 0] > 0)),
            "%",
            why,
        ),
    ]
    wears = [factor * study_data.WEAR_COST for factor in _WEARS]
    rows, figure = _sweep(saved, "wear_cost", wears, _WEAR_DELAYS, "wear cost per kWh", "Saved by allowing discharge")
    text = "The optimum against the optimum without discharge, at 15 kW."
    return Finding("Discharge against wear (Figure 4)", text, claims, rows, {"figure-4-wear": figure})


def flexibility(study: Study) -> Finding:
    """Figure 6."""
    saved = study.each_day("flexibility", _delay_savings, study.days())
    claims = [
        direction_claim("Extra saving from delays at 10 kW over 15 kW", saved[:, -1, 0] - saved[:, -1, 1], " points"),
        direction_claim("Saving from delays at 30 kW", saved[:, -1, 2], "%"),
    ]
    rows, figure = _sweep(saved, "bus_kw", _BUSES, _BUS_DELAYS, "bus limit (kW)", "Saved by allowing delays")
    text = "The optimum against the optimum without delays."
    return Finding("Flexibility against the bus limit (Figure 6)", text, claims, rows, {"figure-6-flexibility": figure})


def information(study: Study) -> Finding:
    """The value of knowing each delay weight."""
    saved = study.each_day("information", _information_savings, study.days(bus_kw=CONGESTED_KW))
    why = "The paper's own days cannot be recovered, and its code uses other weights than its equations."
    claims = [
        sampled_claim("Saved by knowing each delay weight", "0.15", saved[:, 0], "%", why),
        sampled_claim("The same when half are 0 and half doubled", "33.95", saved[:, 1], "%", why),
    ]
    rows = [estimate_row(saved[:, k], weights=name) for k, name in enumerate(("survey", "zero or doubled"))]
    text = "A schedule planned with each driver's weight, against one planned with the mean weight, at 10 kW."
    return Finding("Knowing the delay weights", text, claims, rows)


def admm(study: Study) -> Finding:
    """ADMM's gap."""
    gaps = study.each_day("admm", _admm_gaps, study.days())
    why = "The paper does not say at which bus limit it measured this, and ties can send ADMM down other paths."
    claims = [
        sampled_claim(f"ADMM above the optimum at {_BUSES[k]:g} kW", "2.4", gaps[:, k, 0], "%", why) for k in (0, 1)
    ]
    measures = enumerate(("raw_excess_percent", "repaired_excess_percent", "raw_overload_kw"))
    rows = [estimate_row(gaps[:, k, m], bus_kw=_BUSES[k], measure=name) for m, name in measures for k in (0, 1)]
    text = (
        "The paper's last iterate, which is not repaired. After this package's repair, the excess is "
        + " and ".join(f"{mean_estimate(gaps[:, k, 1]).text(2, '%')} at {_BUSES[k]:g} kW" for k in (0, 1))
    )
    return Finding("ADMM's gap", text + ".", claims, rows)


def driver_savings(study: Study) -> Finding:
    """Figure 10."""
    results = study.each_day("driver-savings", _driver_savings, study.days())
    saved = results[..., 0] - results[..., 1]
    claims = [
        direction_claim("A driver's saving against the naive schedule at 10 kW", saved[:, -1, 0], ""),
        direction_claim("Extra saving at 10 kW over 30 kW", saved[:, -1, 0] - saved[:, -1, 2], ""),
    ]
    rows, figure = _sweep(saved, "bus_kw", _BUSES, _BUS_DELAYS, "bus limit (kW)", "Saved by a driver under VCG", "USD")
    text = "A driver's own cost and VCG payment, against its own cost and energy under the naive schedule."
    return Finding("Drivers' savings (Figure 10)", text, claims, rows, {"figure-10-driver-savings": figure})


def _discharge_savings(day: Scenario) -> list[list[list[float]]]:
    def one(changed: Scenario) -> list[float]:
        both = solve(changed)
        one_way = solve(changed, discharge=False)
        extra = both.schedule.departure_step.sum() - one_way.schedule.departure_step.sum()
        return [saving_percent(one_way.cost, both.cost), float(extra)]

    return [[one(varied(day, wear=wear, delay=delay)) for wear in _WEARS] for delay in _WEAR_DELAYS]


def _bus_grid(day: Scenario) -> list[list[Scenario]]:
    return [[varied(day, bus_kw=bus, delay=delay) for bus in _BUSES] for delay in _BUS_DELAYS]


def _delay_savings(day: Scenario) -> list[list[float]]:
    return [[saving_percent(solve(d, delays=False).cost, solve(d).cost) for d in row] for row in _bus_grid(day)]


def _driver_savings(day: Scenario) -> list[list[list[float]]]:
    naive = {d.bus_kw: evaluate(d, rollout(make_policy("naive"), d)).total / d.n_evs for d in _bus_grid(day)[0]}
    return [[[naive[d.bus_kw], float(-vcg(d).utilities.mean())] for d in row] for row in _bus_grid(day)]


def _information_savings(day: Scenario) -> list[float]:
    mean = study_data.survey_delay_weights().mean()
    planned = solve(day.replace(evs=[ev.replace(delay_weight=mean) for ev in day.evs])).schedule
    factors = np.random.default_rng(zlib.crc32(day.name.encode())).choice([0, 2], day.n_evs)
    split = day.replace(
        evs=[ev.replace(delay_weight=f * ev.delay_weight) for ev, f in zip(day.evs, factors, strict=True)]
    )
    return [saving_percent(evaluate(true, planned).total, solve(true).cost) for true in (day, split)]


def _admm_gaps(day: Scenario) -> list[list[float]]:
    gaps = []
    for changed in (varied(day, bus_kw=bus) for bus in _BUSES[:2]):
        best = solve(changed).cost
        found = solve(changed, "admm")
        assert isinstance(found, AdmmSolution)
        gaps.append([-saving_percent(best, found.raw_cost), -saving_percent(best, found.cost), found.raw_overload_kw])
    return gaps


def _sweep(
    saved: Floats,
    name: str,
    levels: Sequence[float],
    delays: Sequence[float],
    axis: str,
    title: str,
    unit: str = "%",
) -> tuple[list[dict[str, float]], Figure]:
    """Rows and a chart for savings of shape (days, delay factors, levels)."""
    cells = itertools.product(enumerate(delays), enumerate(levels))
    rows = [estimate_row(saved[:, i, j], delay_scale=delay, **{name: level}) for (i, delay), (j, level) in cells]
    figure, (axes,) = new_figure()
    for delay in delays:
        line = [row for row in rows if row["delay_scale"] == delay]
        margins = [(row["high"] or row["mean"]) - row["mean"] for row in line]
        axes.errorbar(
            levels,
            [row["mean"] for row in line],
            margins,
            marker="o",
            capsize=4,
            label=f"delay weights × {delay:g}",
        )
    axes.set(xlabel=axis, ylabel=f"mean saving ({unit}), with 95% interval", title=title, xticks=levels)
    axes.legend(frameon=False)
    return rows, figure
