"""Estimates of the cost still to come, for every copy in a batch of stations. Each is 0 at the day's end."""

from collections.abc import Callable
from typing import Any

import numpy as np

from v2g_baselines.solvers.admm import rounds as admm
from v2g_baselines.solvers.methods import check_for_admm
from v2g_baselines.solvers.problem import problem_of_batch
from v2g_baselines.solvers.proofs import warn_of_unproved
from v2g_baselines.solvers.replanning import Replanner
from v2g_baselines.solvers.search import Effort
from v2g_env._support.arrays import Array, Floats, Ints, inline, kernel
from v2g_env.dispatch.batch import DispatchBatch
from v2g_env.envs.batch import Batch
from v2g_env.model import formulas
from v2g_env.model.records import FORECAST, NOT_LEFT, TRUE, Day, Place

Potential = Callable[[Batch, Ints], Floats]


class OraclePotential:
    """The optimal cost-to-go. Each copy keeps its plan, so a step that follows it needs no solve."""

    def __init__(self, copies: int, time_limit: float) -> None:
        self.proved = np.ones(copies, np.bool_)  # of each copy's last value
        self._time_limit = time_limit
        self._replanners: dict[int, Replanner] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of version 0.2.0 has other `_planners`. They only spare work, so they are dropped."""
        vars(self).update({"_replanners": {}} | state)
        vars(self).pop("_planners", None)

    def forget(self, rows: Ints) -> None:
        """These copies have begun another day."""
        for row in rows.tolist():
            self._replanners.pop(row, None)

    def __call__(self, batch: Batch, rows: Ints) -> Floats:
        return np.array([self._cost_to_go(batch, row) for row in rows.tolist()])

    def _cost_to_go(self, batch: Batch, row: int) -> float:
        if row not in self._replanners:
            self._replanners[row] = Replanner(Effort(gap=0.0, polish=False), self._time_limit)
        cost, self.proved[row] = self._replanners[row].cost_to_go(batch, row)
        if not self.proved[row]:
            warn_of_unproved("the oracle's cost-to-go", self._time_limit)
        return cost


def _admm_cost(batch: Batch, rows: Ints) -> Floats:
    values = np.zeros(len(rows))
    for k, row in enumerate(rows.tolist()):
        check_for_admm(batch.scenario(row), "use the shaping oracle")
        problem, cars = problem_of_batch(batch, row)
        if len(cars):
            iterates = admm.iterate(problem, float(batch.days["step_hours"][row]), admm.AdmmOptions())
            values[k] = admm.repair(problem, iterates).cost
    return values


def _unavoidable_cost(batch: Batch, rows: Ints) -> Floats:
    if isinstance(batch, DispatchBatch):  # Its observations come with an estimate that allows for the bus too.
        return batch.costs_ahead[rows]
    return _alone(batch.days, batch.places, batch.prices, rows)


POTENTIALS: dict[str, Potential] = {"admm": _admm_cost, "cheap": _unavoidable_cost}
"""Those that keep nothing between steps."""


@kernel
def _alone(days: Array, places: Array, prices: Floats, rows: Ints) -> Floats:
    """What the cars present would still cost if each had the bus to itself and paid the lowest price ahead."""
    values = np.zeros(len(rows))
    for k in range(len(rows)):
        b = rows[k]
        day = days[b]
        if day.now == day.n_steps:
            continue
        lowest_price = prices[b, TRUE, day.now]
        for t in range(day.now + 1, day.n_steps):
            lowest_price = min(lowest_price, prices[b, FORECAST, t])
        for n in range(day.n_evs):
            car = places[b, n]
            if car.departure_step == NOT_LEFT and car.arrival_step <= day.now:
                values[k] += _least_cost(car, day, lowest_price)
    return values


@inline
def _least_cost(car: Place, day: Day, price: float) -> float:
    """The car charges at full power, and leaves at the step that makes its cost least."""
    due = car.desired_departure_step
    needed_kwh = max(0.0, car.desired_soc_kwh - car.soc_kwh)
    kwh_a_step = car.max_charge_kw * day.step_hours * car.efficiency
    delay_paid = formulas.delay_cost(car.delay_weight, max(day.now - due, 0), day.step_hours)
    least = np.inf
    for leaves in range(max(due, day.now), day.n_steps + 1):
        received_kwh = min(needed_kwh, (leaves - day.now) * kwh_a_step)
        cost = formulas.delay_cost(car.delay_weight, leaves - due, day.step_hours) - delay_paid
        cost += max(0.0, formulas.charging_cost(price, car.wear_cost, received_kwh / car.efficiency))
        cost += formulas.shortfall_cost(car.shortfall_weight, needed_kwh - received_kwh)
        if cost >= least:  # The cost is convex in the departure.
            break
        least = cost
    return least
