"""Estimates of the cost still to come, for every copy in a batch of stations. Each is 0 at the day's end."""

from collections.abc import Callable

import numpy as np

from v2g_baselines.solvers.admm import rounds as admm
from v2g_baselines.solvers.exact.search import Search
from v2g_baselines.solvers.problem import Problem, make_problem
from v2g_env._support.arrays import Array, Floats, Ints, kernel
from v2g_env.envs.batch import Batch

Potential = Callable[[Batch, Ints], Floats]


def _by_solver(cost: Callable[[Problem, float], float]) -> Potential:
    def potential(batch: Batch, rows: Ints) -> Floats:
        values = np.zeros(len(rows))
        for k, row in enumerate(rows):
            day, state = batch.scenario(row), batch.state(row)
            if (state.departure_step < 0).any():
                values[k] = cost(make_problem(day, state), day.step_hours)
        return values

    return potential


def _optimal_cost(problem: Problem, _: float) -> float:
    return Search(problem, gap=0.0).run().cost


def _admm_cost(problem: Problem, step_hours: float) -> float:
    return admm.repair(problem, admm.iterate(problem, step_hours, admm.AdmmOptions())).cost


def _unavoidable_cost(batch: Batch, rows: Ints) -> Floats:
    return _alone(batch.days, batch.places, batch.prices, rows)


POTENTIALS: dict[str, Potential] = {
    "oracle": _by_solver(_optimal_cost),
    "admm": _by_solver(_admm_cost),
    "cheap": _unavoidable_cost,
}


@kernel
def _alone(days: Array, places: Array, prices: Floats, rows: Ints) -> Floats:
    """What the cars present would still cost if each had the bus to itself and paid the lowest price ahead.

    A car charges at full power until it leaves, and leaves at the step that makes delay plus shortfall least.
    """
    values = np.zeros(len(rows))
    for k in range(len(rows)):
        b = rows[k]
        now, end, dt = days[b].now, days[b].n_steps, days[b].step_hours
        if now == end:
            continue
        lowest = prices[b, 0, now]
        for t in range(now + 1, end):
            lowest = min(lowest, prices[b, 1, t])
        for n in range(days[b].n_evs):
            car = places[b, n]
            if car.departure_step >= 0 or car.arrival_step > now:
                continue
            needed, due = max(0.0, car.desired_soc_kwh - car.soc_kwh), car.desired_departure_step
            per_kwh, least = max(0.0, lowest + car.wear_cost) / car.efficiency, np.inf
            for leaves in range(max(due, now), end + 1):
                received = min(needed, (leaves - now) * car.max_charge_kw * dt * car.efficiency)
                cost = car.delay_weight * dt**2 * ((leaves - due) ** 2 - max(now - due, 0) ** 2)
                cost += per_kwh * received + car.shortfall_weight * (needed - received) ** 2
                if cost >= least:
                    break
                least = cost
            values[k] += least
    return values
