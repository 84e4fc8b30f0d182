"""The optimum of one day for many types of a few of its drivers.

A type changes only what a car's outcome costs its driver. So every earlier plan stays feasible, and the best of them is
the start. An earlier proof carries over if the new type costs more than the old one in every outcome by at least as
much as in that plan's. Otherwise the bus prices of the last proof still give bounds.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from v2g_baselines.solvers.exact.best import Candidate, Flow, as_candidate
from v2g_baselines.solvers.exact.search import Search
from v2g_baselines.solvers.limit import limit_of
from v2g_baselines.solvers.problem import Clock, Problem, convert, fixed_windows
from v2g_env import EV, Scenario
from v2g_env._support.arrays import Floats
from v2g_env.model import formulas

_VARIED = ("desired_departure_step", "delay_weight", "desired_soc_kwh", "shortfall_weight", "arrival_step")
_MOST_STARTS = 512


class Optimum(NamedTuple):
    """For one choice of types."""

    cost: float
    outcomes: list[tuple[int, float]]  # each varied car's departure and final charge
    proved: bool


class Variants:
    """For a day of the paper's model, and the cars whose drivers vary."""

    def __init__(self, day: Scenario, cars: Sequence[int], gap: float, time_limit: float | None) -> None:
        self._cars = cars
        self._gap = gap
        self._time_limit = time_limit
        self._table = day.table
        self._clock = Clock(0, day.n_steps, day.step_hours)
        self._price = np.array(day.price_per_kwh)
        self._bus = day.bus_kw * day.step_hours
        self._bus_prices: Floats | None = None
        # By what the types say of charge and arrival: the types, and their optimum.
        self._solved: dict[tuple[Any, ...], list[tuple[Sequence[EV], Optimum]]] = {}
        self._plans: list[Candidate] = []
        self._outcomes = np.zeros((len(cars), 2, _MOST_STARTS))
        self._costs_of_the_rest = np.zeros(_MOST_STARTS)

    def optimum(self, types: Sequence[EV]) -> Optimum:
        """With these in place of the varied cars."""
        # Without a weight, outcomes tie that differ in truth, and the solver's choice among them counts.
        may_tie = any(0 in (ev.delay_weight, ev.shortfall_weight) for ev in types)
        key = tuple((ev.desired_soc_kwh, ev.shortfall_weight, ev.arrival_step) for ev in types)
        alike = self._solved.setdefault(key, [])
        for earlier, optimum in alike:
            if all(map(self._carries_over, earlier, types, optimum.outcomes)):
                cost = (
                    optimum.cost + self._own_costs(types, optimum.outcomes) - self._own_costs(earlier, optimum.outcomes)
                )
                return optimum._replace(cost=cost)
        optimum = self._solve(types, may_tie)
        alike.append((types, optimum))
        return optimum

    def _carries_over(self, earlier: EV, now: EV, outcome: tuple[int, float]) -> bool:
        """For types that differ in their delay cost alone. The difference is a parabola in the departure."""
        steeper = now.delay_weight - earlier.delay_weight
        if steeper < 0 or (steeper == 0 and now.desired_departure_step != earlier.desired_departure_step):
            return False
        pull = now.delay_weight * now.desired_departure_step - earlier.delay_weight * earlier.desired_departure_step
        return abs(pull - steeper * outcome[0]) <= steeper / 2

    def _solve(self, types: Sequence[EV], may_tie: bool) -> Optimum:
        table = self._table
        for car, ev in zip(self._cars, types, strict=True):
            record = table[car]
            for name in _VARIED:
                record[name] = getattr(ev, name)
        cars, windows = convert(table, table["initial_soc_kwh"].copy(), self._clock, True, True)
        problem = Problem(cars, self._price, self._bus, windows)
        search = Search(problem, self._gap, limit_of(self._time_limit))
        search.run(near=self._start(problem, types), prices=self._bus_prices, polish=may_tie)
        self._bus_prices = search.useful_prices()
        outcomes = [
            (int(search.departures[car]), ev.initial_soc_kwh + ev.efficiency * float(search.flow.energy[car].sum()))
            for car, ev in zip(self._cars, types, strict=True)
        ]
        if len(self._plans) < _MOST_STARTS:
            self._outcomes[:, :, len(self._plans)] = outcomes
            self._costs_of_the_rest[len(self._plans)] = search.cost - self._own_costs(types, outcomes)
            self._plans.append(search.plan)
        return Optimum(search.cost, outcomes, search.status == "optimal")

    def _start(self, problem: Problem, types: Sequence[EV]) -> Candidate | None:
        count = len(self._plans)
        if not count:
            return None
        costs = self._costs_of_the_rest[:count] + self._own_costs(types, self._outcomes[:, :, :count])
        best = self._plans[costs.argmin()]
        flow = Flow(best.flow.energy.copy(), best.flow.value, best.flow.mu)
        return as_candidate(problem, flow, fixed_windows(np.maximum(best.departures, problem.windows[:, 0])))

    def _own_costs(self, types: Sequence[EV], outcomes: Any) -> Any:
        pairs = zip(types, outcomes, strict=True)
        return sum(own_cost(ev, step, soc_kwh, self._clock.step_hours) for ev, (step, soc_kwh) in pairs)


def own_cost(driver: EV, departure_step: Any, soc_kwh: Any, step_hours: float) -> Any:
    """What an outcome costs a driver, without wear, which is the same for every type."""
    delay = formulas.delay_cost(driver.delay_weight, departure_step - driver.desired_departure_step, step_hours)
    return delay + formulas.shortfall_cost(driver.shortfall_weight, driver.desired_soc_kwh - soc_kwh)
