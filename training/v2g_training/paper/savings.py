"""What discharge, delays, known weights and an optimal schedule save, and ADMM's gap (Figures 4, 6 and 10)."""

import zlib

import numpy as np
from matplotlib.figure import Figure

from v2g_baselines import AdmmSolution, Estimate, make_policy, solve, vcg
from v2g_baselines.solvers.admm.rounds import STUDY_PENALTY, STUDY_TOLERANCE
from v2g_baselines.sweeps.estimates import mean_estimate
from v2g_env import Scenario, evaluate, rollout
from v2g_env._support.arrays import Floats
from v2g_env.days import study_data
from v2g_env.days.random_numbers import pcg64
from v2g_training.pages.charts import error_bars, new_figure
from v2g_training.paper.claims import direction_claim, repeated, sampled_claim
from v2g_training.paper.study import CONGESTED_KW, Finding, Study, estimate_row, estimate_rows, saving_percent, varied

_WEARS = (0.1, 0.25, 0.5, 1.0)
_WEAR_DELAYS = (0.1, 1.0)
_BUSES = (10.0, 15.0, 30.0)
_BUS_DELAYS = (0.1, 0.25, 1.0)
_ADMM_BUSES = (10.0, 15.0)
_USUAL_KW = 15.0
_ADMM_MEASURES = ("raw_excess_percent", "repaired_excess_percent", "raw_overload_kw")


def wear(study: Study) -> Finding:
    """Figure 4."""
    results = study.each_day("wear", _discharge_savings, study.days())  # (days, delay factors, wear factors, 2)
    saved = results[..., 0]
    extra_delay = results[..., 1]
    at_low_wear = saved[:, _WEAR_DELAYS.index(1.0), _WEARS.index(0.1)]
    at_full_wear = saved[:, _WEAR_DELAYS.index(1.0), _WEARS.index(1.0)]
    adds_delay = np.where(extra_delay[:, _WEAR_DELAYS.index(0.1), _WEARS.index(0.1)] > 0, 100.0, 0.0)
    why = "A likely cause is one car feeding another on crowded days."
    claims = [
        direction_claim("Extra saving from discharge at a tenth of the wear", at_low_wear - at_full_wear, " points"),
        sampled_claim("Days on which discharge adds delay, at a tenth of wear and weights", "0", adds_delay, "%", why),
    ]
    wear_costs = [factor * study_data.WEAR_COST for factor in _WEARS]
    rows = estimate_rows(saved, delay_scale=_WEAR_DELAYS, wear_cost=wear_costs)
    figure = _saving_chart(rows, "wear_cost", "wear cost per kWh", "Saved by allowing discharge", "%")
    text = "The optimum against the optimum without discharge, at 15 kW."
    return Finding("Discharge against wear (Figure 4)", text, claims, rows, {"figure-4-wear": figure})


def flexibility(study: Study) -> Finding:
    """Figure 6."""
    saved = study.each_day("flexibility", _delay_savings, study.days())
    extra = _at_bus(saved, 10) - _at_bus(saved, 15)
    claims = [
        direction_claim("Extra saving from delays at 10 kW over 15 kW", extra, " points"),
        direction_claim("Saving from delays at 30 kW", _at_bus(saved, 30), "%"),
    ]
    rows = estimate_rows(saved, delay_scale=_BUS_DELAYS, bus_kw=_BUSES)
    figure = _saving_chart(rows, "bus_kw", "bus limit (kW)", "Saved by allowing delays", "%")
    text = "The optimum against the optimum without delays."
    return Finding("Flexibility against the bus limit (Figure 6)", text, claims, rows, {"figure-6-flexibility": figure})


def information(study: Study) -> Finding:
    """The value of knowing each delay weight."""
    saved = study.each_day("information", _information_savings, study.days(bus_kw=CONGESTED_KW))
    with_survey = saved[:, 0]
    with_split = saved[:, 1]
    why = "The paper's own days cannot be recovered, and its code uses other weights than its equations."
    claims = [
        sampled_claim("Saved by knowing each delay weight", "0.15", with_survey, "%", why),
        sampled_claim("The same when half are 0 and half doubled", "33.95", with_split, "%", why),
    ]
    rows = estimate_rows(saved, weights=("survey", "zero or doubled"))
    text = "A schedule planned with each driver's weight, against one planned with the mean weight, at 10 kW."
    return Finding("Knowing the delay weights", text, claims, rows)


def admm(study: Study) -> Finding:
    """ADMM's gap."""
    gaps = study.each_day("admm", _admm_gaps, study.days())  # (days, buses, measures)
    by_day = {}
    rows = []
    for measure_index, measure in enumerate(_ADMM_MEASURES):
        for bus_index, bus_kw in enumerate(_ADMM_BUSES):
            by_day[measure, bus_kw] = gaps[:, bus_index, measure_index]
            rows.append(estimate_row(by_day[measure, bus_kw], bus_kw=bus_kw, measure=measure))
    why = "The paper does not say at which bus limit it measured this, and ties can send ADMM down other paths."
    claims = []
    repaired = []
    for bus_kw in _ADMM_BUSES:
        raw_excess = by_day["raw_excess_percent", bus_kw]
        claim = sampled_claim(f"ADMM above the optimum at {bus_kw:g} kW", "2.4", raw_excess, "%", why)
        claims.append(claim if bus_kw == _USUAL_KW else repeated(claim))
        repaired_excess = mean_estimate(by_day["repaired_excess_percent", bus_kw])
        repaired.append(f"{repaired_excess.text(2, '%')} at {bus_kw:g} kW")
    text = (
        "The paper's last iterate, which is not repaired. "
        f"Its one number is counted at its usual bus limit, {_USUAL_KW:g} kW. "
        f"After this package's repair, the excess is {' and '.join(repaired)}."
    )
    return Finding("ADMM's gap", text, claims, rows)


def driver_savings(study: Study) -> Finding:
    """Figure 10."""
    results = study.each_day("driver-savings", _driver_costs, study.days())
    naive_cost = results[..., 0]
    vcg_cost = results[..., 1]
    saved = naive_cost - vcg_cost
    claims = [
        direction_claim("A driver's saving against the naive schedule at 10 kW", _at_bus(saved, 10), ""),
        direction_claim("Extra saving at 10 kW over 30 kW", _at_bus(saved, 10) - _at_bus(saved, 30), ""),
    ]
    rows = estimate_rows(saved, delay_scale=_BUS_DELAYS, bus_kw=_BUSES)
    figure = _saving_chart(rows, "bus_kw", "bus limit (kW)", "Saved by a driver under VCG", "USD")
    text = "A driver's own cost and VCG payment, against its own cost and energy under the naive schedule."
    return Finding("Drivers' savings (Figure 10)", text, claims, rows, {"figure-10-driver-savings": figure})


def _discharge_savings(day: Scenario) -> list[list[list[float]]]:
    """(delay factors, wear factors, 2): the percent that discharge saves, and the steps of delay that it adds."""

    def saving_and_delay(changed: Scenario) -> list[float]:
        two_way = solve(changed)
        one_way = solve(changed, discharge=False)
        extra_steps = two_way.schedule.departure_step.sum() - one_way.schedule.departure_step.sum()
        return [saving_percent(one_way.cost, two_way.cost), float(extra_steps)]

    return [[saving_and_delay(varied(day, wear=wear, delay=delay)) for wear in _WEARS] for delay in _WEAR_DELAYS]


def _delay_savings(day: Scenario) -> list[list[float]]:
    """(delay factors, buses): the percent that delays save."""

    def saving(changed: Scenario) -> float:
        on_time = solve(changed, delays=False)
        flexible = solve(changed)
        return saving_percent(on_time.cost, flexible.cost)

    return [[saving(varied(day, bus_kw=bus_kw, delay=delay)) for bus_kw in _BUSES] for delay in _BUS_DELAYS]


def _driver_costs(day: Scenario) -> list[list[list[float]]]:
    """(delay factors, buses, 2): a driver's mean cost under the naive schedule, and under VCG."""
    naive_cost = {}
    for bus_kw in _BUSES:  # The naive schedule delays nobody, so the delay weights do not matter to it.
        changed = varied(day, bus_kw=bus_kw)
        naive = rollout(make_policy("naive"), changed)
        naive_cost[bus_kw] = evaluate(changed, naive).total / day.n_evs

    def both_costs(bus_kw: float, delay: float) -> list[float]:
        outcome = vcg(varied(day, bus_kw=bus_kw, delay=delay))
        return [naive_cost[bus_kw], float(-outcome.utilities.mean())]

    return [[both_costs(bus_kw, delay) for bus_kw in _BUSES] for delay in _BUS_DELAYS]


def _information_savings(day: Scenario) -> list[float]:
    """The percent saved with the survey's weights, and with each of them set to 0 or doubled."""
    mean_weight = study_data.survey_delay_weights().mean()
    average_cars = [ev.replace(delay_weight=mean_weight) for ev in day.evs]
    uninformed = solve(day.replace(evs=average_cars)).schedule
    rng = pcg64(zlib.crc32(day.name.encode()))
    factors = rng.choice([0, 2], day.n_evs)
    split_cars = [
        ev.replace(delay_weight=factor * ev.delay_weight) for ev, factor in zip(day.evs, factors, strict=True)
    ]
    true_days = (day, day.replace(evs=split_cars))
    return [saving_percent(evaluate(true, uninformed).total, solve(true).cost) for true in true_days]


def _admm_gaps(day: Scenario) -> list[list[float]]:
    """(buses, measures): the `_ADMM_MEASURES` at each bus limit."""
    gaps = []
    for bus_kw in _ADMM_BUSES:
        changed = varied(day, bus_kw=bus_kw)
        optimum = solve(changed).cost
        found = solve(changed, "admm", penalty=STUDY_PENALTY, tolerance=STUDY_TOLERANCE)
        assert isinstance(found, AdmmSolution)
        raw_excess = -saving_percent(optimum, found.raw_cost)
        repaired_excess = -saving_percent(optimum, found.cost)
        gaps.append([raw_excess, repaired_excess, found.raw_overload_kw])
    return gaps


def _at_bus(saved: Floats, bus_kw: float) -> Floats:
    """Each day's saving at the survey's own delay weights, from (days, delay factors, buses)."""
    return saved[:, _BUS_DELAYS.index(1.0), _BUSES.index(bus_kw)]


def _saving_chart(rows: list[dict[str, float]], setting: str, xlabel: str, title: str, unit: str) -> Figure:
    """The mean saving against a setting, with a line for each delay factor."""
    figure, (axes,) = new_figure()
    for delay in sorted({row["delay_scale"] for row in rows}):
        line = [row for row in rows if row["delay_scale"] == delay]
        levels = [row[setting] for row in line]
        estimates = [Estimate(row["mean"], row["low"], row["high"]) for row in line]
        error_bars(axes, levels, estimates, f"delay weights × {delay:g}")
    axes.set_xticks(sorted({row[setting] for row in rows}))
    axes.set(xlabel=xlabel, ylabel=f"mean saving ({unit}), with 95% interval", title=title)
    axes.legend(frameon=False)
    return figure
