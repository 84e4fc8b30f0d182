"""``solve``: one entrance to the three solvers."""

import dataclasses
import math
import time
from functools import cache
from typing import Any

import numpy as np

from v2g_baselines.solvers.admm import rounds as admm
from v2g_baselines.solvers.exact.graph import build, idle_flow
from v2g_baselines.solvers.exact.interior import balance_roughly
from v2g_baselines.solvers.exact.search import Search
from v2g_baselines.solvers.problem import make_problem, to_schedule
from v2g_baselines.solvers.solution import AdmmSolution, Solution, status_of
from v2g_env import Scenario, State
from v2g_env._support.checks import choice, listing, number
from v2g_env._support.exports import exported
from v2g_env.days.january import january_day
from v2g_env.model.scenario import require_scenario

_OPTIONS = {
    "exact": [],
    "miqp": ["solver"],
    "admm": [field.name for field in dataclasses.fields(admm.AdmmOptions)],
}
METHODS = tuple(_OPTIONS)
_SHARE_FOR_ROUNDS = 0.8  # of ADMM's time; the rest is left for the repair


@exported
def solve(
    day: Scenario,
    method: str = "exact",
    time_limit: float | None = None,
    gap: float = 1e-6,
    *,
    start: State | None = None,
    discharge: bool = True,
    delays: bool = True,
    **options: Any,
) -> Solution:
    """Schedule a day at least social cost.

    Args:
        day: The day.
        method: ``"exact"`` (the compiled solver), ``"miqp"`` (cvxpy) or ``"admm"`` (the paper's heuristic).
        time_limit: Seconds, compilation excluded, after which the best schedule so far is returned.
        gap: Stop once ``(cost - lower_bound) / max(1, |cost|)`` is at most this.
        start: A state from ``env.unwrapped.state()``. The cost is then the cost-to-go. Not for the MIQP.
        discharge: Whether cars may discharge.
        delays: Whether cars may leave after their desired step.
        **options: For the MIQP, ``solver``. For ADMM, ``penalty``, ``penalty_growth``, ``max_rounds`` and
            ``tolerance``.
    """
    require_scenario(day)
    _check_method(method, options)
    gap = number("gap", gap, 0, 1)
    seconds = math.inf if time_limit is None else number("time_limit", time_limit, 0, math.inf)
    if method == "miqp":
        from v2g_baselines.solvers.miqp import Miqp

        if start is not None:
            raise ValueError("the MIQP always starts at step 0; use method='exact' or 'admm' with start")
        return Miqp(day, discharge=discharge, delays=delays).solve(time_limit=seconds, gap=gap, **options)
    compile_kernels(method, time_limit is not None)
    began = time.perf_counter()
    problem = make_problem(day, start, discharge, delays)
    if method == "exact":
        search = Search(problem, gap, began + seconds).run()
        return Solution(**_outcome(day, start, search, gap), method=method, seconds=time.perf_counter() - began)
    iterates = admm.iterate(problem, day.step_hours, admm.AdmmOptions(**options), began + _SHARE_FOR_ROUNDS * seconds)
    search = admm.repair(problem, iterates, began + seconds)
    return AdmmSolution(
        **_outcome(day, start, search, gap),
        round_costs=iterates.costs,
        round_overloads_kw=iterates.overloads_kw,
        raw_schedule=to_schedule(day, start, iterates.energy, iterates.departures),
        method=method,
        seconds=time.perf_counter() - began,
    )


def _check_method(method: str, options: dict[str, Any]) -> None:
    choice("method", method, METHODS)
    for option in options:
        if option not in _OPTIONS[method]:
            raise ValueError(f"{method} has no option {option!r}; it has: {listing(_OPTIONS[method]) or 'none'}")


def _outcome(day: Scenario, start: State | None, search: Search, gap: float) -> dict[str, Any]:
    """The fields of a `Solution` that a finished search decides."""
    steps_past = day.n_steps - len(search.problem.price)
    return {
        "schedule": to_schedule(day, start, search.flow.energy, search.departures),
        "cost": float(search.cost),
        "lower_bound": float(search.lower_bound),
        "status": status_of(search.cost, search.lower_bound, gap, search.timed_out()),
        "shadow_price_per_kwh": np.concatenate([np.zeros(steps_past), search.flow.mu]),
    }


@cache
def compile_kernels(method: str, timed: bool) -> None:
    """Compile or load a method's kernels, so that no clock runs meanwhile."""
    problem = make_problem(january_day("jan17-congested"))
    Search(problem, 0.0, time.perf_counter() + 1e6 if timed else math.inf).run()
    if timed:
        cold = idle_flow(len(problem.cars), len(problem.price))
        nodes, arcs, boundaries, _ = build(problem.cars, problem.price, problem.bus, problem.windows, tuple(cold))
        balance_roughly(nodes, arcs, len(boundaries) - 1, math.inf)
    if method == "admm":
        admm.iterate(problem, 0.25, admm.AdmmOptions(max_rounds=1))
