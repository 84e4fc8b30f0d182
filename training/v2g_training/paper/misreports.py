"""Misreports without payments, and VCG payments against reports (Figures 7 and 8)."""

from typing import Any

import numpy as np

from v2g_baselines import solve, vcg
from v2g_env import Scenario, evaluate
from v2g_env._support.arrays import Floats
from v2g_training.pages.charts import heat_map, new_figure
from v2g_training.paper.study import CONGESTED_KW, Finding, Study, direction_claim, estimate_row

_WEIGHTS = (20, 25, 30, 35, 40)
_LIE_HOURS = (17, 18, 19, 20, 21)
_PAYMENT_HOURS = (16, 17, 18, 19, 20)
_TRUTH = 2  # the middle of both axes


def misreport(study: Study) -> Finding:
    """Figure 7."""
    utilities = study.each_day("misreport", _utilities, study.days(bus_kw=CONGESTED_KW))
    gains = utilities - utilities[:, _TRUTH, _TRUTH, None, None]
    figure, (axes,) = new_figure()
    _map(axes, gains, _LIE_HOURS, "Mean gain over the truth (framed), without payments", (_TRUTH, _TRUTH))
    claims = [direction_claim("Gain from reporting a delay weight of 40 for 30", gains[:, -1, _TRUTH], "")]
    text = (
        "At 10 kW, the first driver truly wants to leave at 19:00 with a delay weight of 30, the middle of the "
        "study's ranges, and reports otherwise. The others tell the truth."
    )
    rows = _rows(utilities, _LIE_HOURS, "utility") + _rows(gains, _LIE_HOURS, "gain")
    return Finding("The misreport map (Figure 7)", text, claims, rows, {"figure-7-misreport": figure})


def payments(study: Study) -> Finding:
    """Figure 8."""
    results = study.each_day("payments", _payments, study.days(bus_kw=CONGESTED_KW))
    paid = results[..., 0]
    balance = results[..., 1]
    figure, (left, right) = new_figure(2)
    _map(left, paid, _PAYMENT_HOURS, "The first car's mean VCG payment")
    _map(right, balance, _PAYMENT_HOURS, "The station's mean balance")
    claims = [
        direction_claim(
            "Extra payment for leaving at 16:00 over 20:00", (paid[:, :, 0] - paid[:, :, -1]).mean(axis=1), ""
        ),
        direction_claim("Extra payment for a delay weight of 40 over 20", (paid[:, -1] - paid[:, 0]).mean(axis=1), ""),
        direction_claim("The station's balance", balance.mean(axis=(1, 2)), ""),
    ]
    text = (
        "At 10 kW. As in the authors' code, every car's departure and delay weight move together, though the "
        f"paper's text speaks of one driver. The balance is negative in {np.mean(balance < -1e-6):.1%} of the cases."
    )
    rows = _rows(paid, _PAYMENT_HOURS, "payment") + _rows(balance, _PAYMENT_HOURS, "balance")
    return Finding("Payments against reports (Figure 8)", text, claims, rows, {"figure-8-payments": figure})


def _type(hour: int, weight: float) -> dict[str, float]:
    return {"desired_departure_step": 4 * (hour - 10), "delay_weight": weight}


def _utilities(day: Scenario) -> list[list[float]]:
    true = day.replace_ev(0, **_type(_LIE_HOURS[_TRUTH], _WEIGHTS[_TRUTH]))
    reports = [[day.replace_ev(0, **_type(hour, weight)) for hour in _LIE_HOURS] for weight in _WEIGHTS]
    return [[float(-evaluate(true, solve(reported).schedule).driver[0]) for reported in row] for row in reports]


def _payments(day: Scenario) -> list[list[list[float]]]:
    def one(hour: int, weight: float) -> list[float]:
        result = vcg(day.replace(evs=[ev.replace(**_type(hour, weight)) for ev in day.evs]))
        return [float(result.payments[0]), result.station_balance]

    return [[one(hour, weight) for hour in _PAYMENT_HOURS] for weight in _WEIGHTS]


def _map(axes: Any, values: Floats, hours: tuple[int, ...], title: str, marked: tuple[int, int] | None = None) -> None:
    heat_map(axes, values.mean(axis=0), [f"{hour}:00" for hour in hours], [str(w) for w in _WEIGHTS], marked)
    axes.set(xlabel="reported departure", ylabel="reported delay weight", title=title)


def _rows(values: Floats, hours: tuple[int, ...], name: str) -> list[dict[str, Any]]:
    cells = np.ndindex(len(_WEIGHTS), len(hours))
    return [estimate_row(values[:, i, j], measure=name, delay_weight=_WEIGHTS[i], hour=hours[j]) for i, j in cells]
