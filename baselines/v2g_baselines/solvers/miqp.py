"""The time-indexed mixed-integer quadratic program in cvxpy: an independent check, and a model to extend.

One binary a car and step says that the car is still here. It never rises again after the arrival, it bounds
the step's power, and it makes the squared delay linear: staying for step t >= desired adds 2 (t - desired) + 1.
"""

import math
import time
import warnings
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from v2g_baselines.solvers.problem import last_needed, make_feasible, make_problem, to_schedule
from v2g_baselines.solvers.solution import Solution, relative_gap, status_of
from v2g_env import Scenario, Schedule, evaluate
from v2g_env._support.checks import choice
from v2g_env._support.exports import exported
from v2g_env.model.costs import idle_schedule
from v2g_env.model.scenario import require_scenario

_ADVICE = "check its licence, which may limit a model's size, or use HIGHS or SCIP, or the exact method"
_MOST_REFINEMENTS = 60
_AROUND = (0.9, 0.96, 0.99, 1, 1.01, 1.04, 1.1)


class _NoSolutionError(Exception):
    """A solver returned no values. One that is merely out of time does that too, but it does not crash."""

    def __init__(self, reason: str, is_crash: bool = False) -> None:
        super().__init__(reason)
        self.is_crash = is_crash


@exported
class Miqp:
    """A day's program. Append to `constraints` or add to `linear_cost`, then call `solve`.

    Attributes:
        power_kw: (cars, steps) expression.
        soc_kwh: (cars, steps) expression: the charge after each step.
        present: (cars, steps) binaries.
        shortfall_kwh: (cars,) variable, whose weighted square is the objective's quadratic part.
        linear_cost: Energy, wear and delay.
        constraints: The model's constraints.
    """

    def __init__(self, day: Scenario, *, discharge: bool = True, delays: bool = True) -> None:
        self.day = require_scenario(day)
        cars = day.table
        dt = day.step_hours
        self._problem = make_problem(day, None, discharge, delays)
        shape = (day.n_evs, day.n_steps)
        steps = np.arange(day.n_steps)
        arrived = steps >= cars["arrival_step"][:, None]
        late = steps - cars["desired_departure_step"][:, None]

        def by_step(name: str) -> Any:
            return np.broadcast_to(cars[name][:, None], shape)

        self.present = cp.Variable(shape, boolean=True)
        into = cp.Variable(shape, nonneg=True)
        out = cp.Variable(shape, nonneg=True)
        self.shortfall_kwh = cp.Variable(day.n_evs, nonneg=True)
        self.power_kw = into - out
        stored = cp.multiply(by_step("efficiency") * dt, cp.cumsum(self.power_kw, axis=1))
        self.soc_kwh = by_step("initial_soc_kwh") + stored
        load = cp.sum(self.power_kw, axis=0)
        self.constraints = [
            self.present >= (arrived & (late < 0)).astype(float),
            self.present <= (arrived & ((late < 0) | bool(delays))).astype(float),
            into <= cp.multiply(by_step("max_charge_kw"), self.present),
            out <= cp.multiply(by_step("max_discharge_kw") * bool(discharge), self.present),
            self.soc_kwh >= 0,
            self.soc_kwh <= by_step("capacity_kwh"),
            load <= day.bus_kw,
            load >= -day.bus_kw,
            self.shortfall_kwh >= cars["desired_soc_kwh"] - self.soc_kwh[:, -1],
        ]
        if day.n_steps > 1:
            self.constraints.append(self.present[:, 1:] <= self.present[:, :-1] + ~arrived[:, :-1] * 1.0)
        delay = by_step("delay_weight") * dt**2 * np.where(late >= 0, 2 * late + 1, 0)
        self.linear_cost = self._own_linear_cost = (
            dt * load @ np.array(day.price_per_kwh)
            + dt * cp.sum(cp.multiply(by_step("wear_cost"), into + out))
            + cp.sum(cp.multiply(delay, self.present))
        )
        self._own_constraints = len(self.constraints)

    def solve(self, solver: str = "HIGHS", time_limit: float | None = None, gap: float = 1e-6) -> Solution:
        """Solve with HiGHS, SCIP, or another installed solver of mixed-integer quadratic programs.

        HiGHS takes no quadratic term with binaries, so it gets tangents of the square, refined until the
        bound closes. Where SCIP fails on a day, HiGHS takes over, and the result's ``method`` says so.
        A solver that fails, other than by running out of time, raises ``ValueError`` with its reason.
        """
        solver = choice("installed cvxpy solver", str(solver).upper(), cp.installed_solvers())
        began = time.perf_counter()
        deadline = began + (math.inf if time_limit is None else time_limit)
        extended = len(self.constraints) > self._own_constraints or self.linear_cost is not self._own_linear_cost
        best = None if extended else self._idle()
        bound = -math.inf
        found = False
        failure = None
        attempts = [solver, "HIGHS"] if solver == "SCIP" else [solver]
        for solver in attempts:
            runs = self._by_tangents(deadline, gap) if solver == "HIGHS" else self._directly(solver, deadline, gap)
            try:
                for run_bound in runs:
                    found = True
                    bound = max(bound, run_bound)
                    candidate = self._read(extended)
                    if best is None or candidate[0] <= best[0]:
                        best = candidate
                    if relative_gap(best[0], bound) <= gap:
                        break
            except _NoSolutionError as error:
                failure = error
            if found or time.perf_counter() > deadline:
                break
        out_of_time = time.perf_counter() > deadline and not (failure and failure.is_crash)
        if best is None or not (found or out_of_time):
            advice = "check the added constraints, or raise time_limit" if extended else _ADVICE
            raise ValueError(f"{solver} found no schedule ({failure}); {advice}")
        cost = best[0]
        bound = min(bound, best[0])
        return Solution(
            schedule=best[1],
            cost=cost,
            lower_bound=bound,
            status=status_of(cost, bound, gap, time.perf_counter() > deadline),
            method=f"miqp ({solver})",
            seconds=time.perf_counter() - began,
        )

    def _directly(self, solver: str, deadline: float, gap: float) -> Iterable[float]:
        program = cp.Problem(self._objective(), self.constraints)
        seconds = min(max(deadline - time.perf_counter(), 0.01), 1e9)
        settings = {
            "SCIP": {"scip_params": {"limits/time": seconds, "limits/gap": gap / 2, "numerics/feastol": 1e-7}},
            "GUROBI": {"TimeLimit": seconds, "MIPGap": gap / 2},
            "CPLEX": {"cplex_params": {"timelimit": seconds, "mip.tolerances.mipgap": gap / 2}},
        }
        _run(program, solver, settings.get(solver, {}))
        stats = program.solver_stats.extra_stats
        if solver == "SCIP":  # Its bounds leave out the objective's constant, so only their distance counts.
            yield program.solution.opt_val - (stats["model"].getPrimalbound() - stats["model"].getDualbound())
        elif solver == "GUROBI":
            yield program.solution.opt_val - (stats.ObjVal - stats.ObjBound)
        else:  # Only a solver whose gap was set here is known to have reached it.
            proved = solver in settings and program.status == cp.OPTIMAL
            yield program.value - gap / 2 * abs(program.value) if proved else -math.inf

    def _by_tangents(self, deadline: float, gap: float) -> Iterable[float]:
        cars = self.day.table
        weights = cars["shortfall_weight"]
        square = cp.Variable(self.day.n_evs, nonneg=True)
        points = [share * cars["desired_soc_kwh"] for share in np.geomspace(1e-4, 1, 60)]
        for _ in range(_MOST_REFINEMENTS):
            tangents = [square >= cp.multiply(2 * weights * p, self.shortfall_kwh) - weights * p**2 for p in points]
            program = cp.Problem(cp.Minimize(self.linear_cost + cp.sum(square)), self.constraints + tangents)
            seconds = min(max(deadline - time.perf_counter(), 0.01), 1e9)
            limits = {"time_limit": seconds, "mip_rel_gap": gap / 4, "mip_abs_gap": gap / 4}
            _run(program, "HIGHS", {**limits, "mip_feasibility_tolerance": 1e-8})
            info = program.solver_stats.extra_stats
            if info.primal_solution_status != 2:  # At a limit without a solution, HiGHS returns zeros.
                raise _NoSolutionError(f"its status is {program.status}")
            yield program.solution.opt_val - (info.objective_function_value - info.mip_dual_bound)
            if time.perf_counter() > deadline:
                return
            # A tangent at the best shortfall for these departures makes the next run exact for them.
            points.append(np.maximum(self.shortfall_kwh.value, 0))
            if self._solve_convex(cp.Constant(np.rint(self.present.value))):
                yield -math.inf
                points += [np.maximum(self.shortfall_kwh.value, 0) * share for share in _AROUND]

    def _solve_convex(self, present: Any) -> bool:
        """Solve with a continuous stand-in for the binaries."""
        swap = {id(self.present): present}
        program = cp.Problem(self._objective().tree_copy(swap), [c.tree_copy(swap) for c in self.constraints])
        try:
            _run(program, "CLARABEL", {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10})
        except _NoSolutionError:
            return False
        return True

    def _objective(self) -> Any:
        return cp.Minimize(self.linear_cost + self.day.table["shortfall_weight"] @ cp.square(self.shortfall_kwh))

    def _read(self, extended: bool) -> tuple[float, Schedule]:
        """The solver's values as a schedule, rid of its tolerances, and that schedule's true cost."""
        day = self.day
        problem = self._problem
        present = np.asarray(self.present.value) > 0.5
        energy = np.ascontiguousarray(self.power_kw.value * present * day.step_hours)
        make_feasible(problem.cars, problem.bus, energy)
        departures = problem.cars["first"] + present.sum(axis=1)
        if not extended:
            departures = last_needed(energy, np.column_stack([problem.windows[:, 0], departures]))
        schedule = to_schedule(day, None, energy, departures)
        added = float(self.linear_cost.value - self._own_linear_cost.value)
        return evaluate(day, schedule).total + added, schedule

    def _idle(self) -> tuple[float, Schedule]:
        idle = idle_schedule(self.day)
        return evaluate(self.day, idle).total, idle


def _run(program: Any, solver: str, settings: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # cvxpy says so of any limit.
        try:
            program.solve(solver=solver, canon_backend=cp.SCIPY_CANON_BACKEND, **settings)
        except Exception as error:  # Each solver has errors of its own, as for its licence.
            # cvxpy raises one of these two when a limit is reached before the first solution.
            is_crash = not isinstance(error, cp.SolverError | KeyError)
            raise _NoSolutionError(f"{type(error).__name__}: {error}", is_crash) from error
    if program.status not in cp.settings.SOLUTION_PRESENT:
        raise _NoSolutionError(f"its status is {program.status}")
