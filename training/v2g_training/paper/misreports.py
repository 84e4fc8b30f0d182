"""Misreports without payments, and VCG payments against reports (Figures 7 and 8)."""

from typing import Any

import numpy as np

from v2g_baselines import solve, vcg
from v2g_env import Scenario, evaluate
from v2g_env._support.arrays import Floats
from v2g_training.pages.charts import heat_map, new_figure
from v2g_training.paper.claims import direction_claim
from v2g_training.paper.study import CONGESTED_KW, Finding, Study, estimate_rows, step_at

_WEIGHTS = (20, 25, 30, 35, 40)
_LIE_HOURS = (17, 18, 19, 20, 21)
_PAYMENT_HOURS = (16, 17, 18, 19, 20)
_TRUE_WEIGHT = 30
_TRUE_HOUR = 19


def misreport(study: Study) -> Finding:
    """Figure 7."""
    utilities = study.each_day("misreport", _utilities, study.days(bus_kw=CONGESTED_KW))
    true_row = _WEIGHTS.index(_TRUE_WEIGHT)
    true_column = _LIE_HOURS.index(_TRUE_HOUR)
    truthful = utilities[:, true_row, true_column]
    gains = utilities - truthful.reshape(-1, 1, 1)  # (days, weights, hours)
    figure, (axes,) = new_figure()
    _draw_means(axes, gains, _LIE_HOURS, "Mean gain over the truth (framed), without payments", (true_row, true_column))
    overstating = gains[:, _WEIGHTS.index(40), true_column]
    claims = [direction_claim("Gain from reporting a delay weight of 40 for 30", overstating, "")]
    text = (
        "At 10 kW, the first driver truly wants to leave at 19:00 with a delay weight of 30, the middle of the "
        "study's ranges, and reports otherwise. The others tell the truth."
    )
    both = np.stack([utilities, gains], axis=1)
    rows = estimate_rows(both, measure=("utility", "gain"), delay_weight=_WEIGHTS, hour=_LIE_HOURS)
    return Finding("The misreport map (Figure 7)", text, claims, rows, {"figure-7-misreport": figure})


def payments(study: Study) -> Finding:
    """Figure 8."""
    results = study.each_day("payments", _payments, study.days(bus_kw=CONGESTED_KW))
    paid = results[..., 0]  # (days, weights, hours)
    balance = results[..., 1]
    figure, (left, right) = new_figure(2)
    _draw_means(left, paid, _PAYMENT_HOURS, "The first car's mean VCG payment")
    _draw_means(right, balance, _PAYMENT_HOURS, "The station's mean balance")
    for_haste = paid[:, :, _PAYMENT_HOURS.index(16)] - paid[:, :, _PAYMENT_HOURS.index(20)]
    for_weight = paid[:, _WEIGHTS.index(40), :] - paid[:, _WEIGHTS.index(20), :]
    claims = [
        direction_claim("Extra payment for leaving at 16:00 over 20:00", for_haste.mean(axis=1), ""),
        direction_claim("Extra payment for a delay weight of 40 over 20", for_weight.mean(axis=1), ""),
        direction_claim("The station's balance", balance.mean(axis=(1, 2)), ""),
    ]
    text = (
        "At 10 kW. As in the authors' code, every car's departure and delay weight move together, though the "
        f"paper's text speaks of one driver. The balance is negative in {np.mean(balance < -1e-6):.1%} of the cases."
    )
    both = np.stack([paid, balance], axis=1)
    rows = estimate_rows(both, measure=("payment", "balance"), delay_weight=_WEIGHTS, hour=_PAYMENT_HOURS)
    return Finding("Payments against reports (Figure 8)", text, claims, rows, {"figure-8-payments": figure})


def _driver_type(hour: int, weight: float) -> dict[str, float]:
    return {"desired_departure_step": step_at(hour), "delay_weight": weight}


def _utilities(day: Scenario) -> list[list[float]]:
    """(weights, hours): the first driver's true utility after each report."""
    true_day = day.replace_ev(0, **_driver_type(_TRUE_HOUR, _TRUE_WEIGHT))

    def utility(hour: int, weight: float) -> float:
        reported_day = day.replace_ev(0, **_driver_type(hour, weight))
        costs = evaluate(true_day, solve(reported_day).schedule)
        return float(-costs.driver[0])

    return [[utility(hour, weight) for hour in _LIE_HOURS] for weight in _WEIGHTS]


def _payments(day: Scenario) -> list[list[list[float]]]:
    """(weights, hours, 2): the first car's payment and the station's balance, when all cars make each report."""

    def payment_and_balance(hour: int, weight: float) -> list[float]:
        cars = [ev.replace(**_driver_type(hour, weight)) for ev in day.evs]
        outcome = vcg(day.replace(evs=cars))
        return [float(outcome.payments[0]), outcome.station_balance]

    return [[payment_and_balance(hour, weight) for hour in _PAYMENT_HOURS] for weight in _WEIGHTS]


def _draw_means(
    axes: Any, values: Floats, hours: tuple[int, ...], title: str, marked: tuple[int, int] | None = None
) -> None:
    columns = [f"{hour}:00" for hour in hours]
    rows = [str(weight) for weight in _WEIGHTS]
    heat_map(axes, values.mean(axis=0), columns, rows, marked)
    axes.set(xlabel="reported departure", ylabel="reported delay weight", title=title)
