"""The optimum of one day for many types of a few of its drivers.

A type changes only what a car's outcome costs its driver. So every earlier plan stays feasible, and the best of them is
the start. An earlier proof carries over if the new type costs more than the old one in every outcome by at least as
much as in that plan's. Otherwise the bus prices that proved the start still give bounds.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import Clock, convert, fixed_windows
from v2g_baselines.solvers.exact.best import Candidate, Flow, as_candidate
from v2g_baselines.solvers.exact.search import Search
from v2g_baselines.solvers.limit import limit_of
from v2g_baselines.solvers.problem import Problem
from v2g_env import EV, Scenario
from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel, formula
from v2g_env.model import formulas

_VARIED = ("desired_departure_step", "delay_weight", "desired_soc_kwh", "shortfall_weight", "arrival_step")
_MOST_STARTS = 512


class Optimum(NamedTuple):
    """The optimal plan for one choice of the drivers' types."""

    cost: float
    cost_of_the_rest: float  # without the varied drivers' `own_costs`
    outcomes: list[tuple[int, float]]  # each varied car's departure and final charge
    proved: bool


class Variants:
    """Solves a day of the paper's model repeatedly, as the types of some of its drivers vary."""

    def __init__(self, day: Scenario, cars: Sequence[int], gap: float, time_limit: float | None) -> None:
        self._cars = np.array(cars)
        self._gap = gap
        self._time_limit = time_limit
        self._table = day.table
        self._records = [self._table[car] for car in cars]  # views, which `_solve` writes to
        self._clock = Clock(0, day.n_steps, day.step_hours)
        self._price = np.array(day.price_per_kwh)
        self._bus = day.bus_kw * day.step_hours
        # By what the types say of charge and arrival: the types, and their optimum.
        self._solved: dict[tuple[tuple[float, ...], ...], list[tuple[Sequence[EV], Optimum]]] = {}
        self._starts: list[tuple[Candidate, Floats | None]] = []  # each with the bus prices of its proof
        self._outcomes = np.zeros((_MOST_STARTS, len(cars), 2))
        self._costs_of_the_rest = np.zeros(_MOST_STARTS)

    def optimum(self, types: Sequence[EV]) -> Optimum:
        """The optimum with these cars in place of the varied ones."""
        # Without a weight, outcomes tie that differ in truth, and the solver's choice among them counts.
        may_tie = any(0 in (ev.delay_weight, ev.shortfall_weight) for ev in types)
        alike = self._solved.setdefault(tuple(map(_all_but_the_delay, types)), [])
        for earlier, optimum in alike:
            if all(map(self._carries_over, earlier, types, optimum.outcomes)):
                return optimum._replace(cost=optimum.cost_of_the_rest + self.own_costs(types, optimum.outcomes))
        optimum = self._solve(types, may_tie)
        alike.append((types, optimum))
        return optimum

    def own_costs(self, types: Sequence[EV], outcomes: list[tuple[int, float]]) -> float:
        """What the outcomes cost drivers of these types together."""
        pairs = zip(types, outcomes, strict=True)
        return sum(_own_cost(ev, step, soc_kwh, self._clock.step_hours) for ev, (step, soc_kwh) in pairs)

    def _carries_over(self, earlier: EV, now: EV, outcome: tuple[int, float]) -> bool:
        """Whether an optimum survives a change of the delay cost: the added parabola must be least at its departure."""
        steeper = now.delay_weight - earlier.delay_weight
        if steeper < 0 or (steeper == 0 and now.desired_departure_step != earlier.desired_departure_step):
            return False
        pull = now.delay_weight * now.desired_departure_step - earlier.delay_weight * earlier.desired_departure_step
        return abs(pull - steeper * outcome[0]) <= steeper / 2

    def _solve(self, types: Sequence[EV], may_tie: bool) -> Optimum:
        table = self._table
        for record, ev in zip(self._records, types, strict=True):
            for name in _VARIED:
                record[name] = getattr(ev, name)
        cars, windows = convert(table, table["initial_soc_kwh"].copy(), self._clock, True, True)
        problem = Problem(cars, self._price, self._bus, windows)
        near, prices = self._start(problem)
        search = Search(problem, self._gap, limit_of(self._time_limit)).run(near=near, prices=prices, polish=may_tie)
        plan = search.plan
        outcomes = [
            (int(plan.departures[car]), ev.initial_soc_kwh + ev.efficiency * float(plan.flow.energy[car].sum()))
            for car, ev in zip(self._cars.tolist(), types, strict=True)
        ]
        cost_of_the_rest = plan.cost - self.own_costs(types, outcomes)
        if (count := len(self._starts)) < _MOST_STARTS:
            self._outcomes[count] = outcomes
            self._costs_of_the_rest[count] = cost_of_the_rest
            self._starts.append((plan, search.useful_prices()))
        return Optimum(plan.cost, cost_of_the_rest, outcomes, search.status == "optimal")

    def _start(self, problem: Problem) -> tuple[Candidate | None, Floats | None]:
        """The earlier plan that is best for the types in the table, and the bus prices of its proof."""
        if not self._starts:
            return None, None
        costs = self._costs_of_the_rest[: len(self._starts)]
        best, prices = self._starts[_cheapest(self._table, self._cars, self._clock.step_hours, self._outcomes, costs)]
        flow = Flow(best.flow.energy.copy(), best.flow.value, best.flow.mu)
        near = as_candidate(problem, flow, fixed_windows(np.maximum(best.departures, problem.windows[:, 0])))
        # The later prices of a proof rule out more, which shortens the tables of those that follow.
        return near, None if prices is None else prices[::-1]


def _all_but_the_delay(ev: EV) -> tuple[float, ...]:
    """The wanted charge means nothing without its weight."""
    return ev.desired_soc_kwh if ev.shortfall_weight else 0.0, ev.shortfall_weight, ev.arrival_step


@formula
def _own_cost(driver: Any, departure_step: float, soc_kwh: float, step_hours: float) -> Any:
    """What an outcome costs a driver, without wear, which is the same for every type. `driver` is a car or its row."""
    delay = formulas.delay_cost(driver.delay_weight, departure_step - driver.desired_departure_step, step_hours)
    return delay + formulas.shortfall_cost(driver.shortfall_weight, driver.desired_soc_kwh - soc_kwh)


@borrowing_kernel
def _cheapest(table: Array, cars: Ints, step_hours: float, outcomes: Floats, costs_of_the_rest: Floats) -> int:
    """The last of the plans that cost the least."""
    best = 0
    least = np.inf
    for plan in range(len(costs_of_the_rest)):
        cost = costs_of_the_rest[plan]
        for k in range(len(cars)):
            cost += _own_cost(table[cars[k]], outcomes[plan, k, 0], outcomes[plan, k, 1], step_hours)
        if cost <= least:
            best = plan
            least = cost
    return best
