"""Making a site's energies feasible, and what they then cost."""

import numpy as np

from v2g_baselines.solvers.cars import delay_cost, linked_kernel
from v2g_baselines.solvers.plans import Feasible
from v2g_baselines.solvers.site.problem import PlainProblem, SiteProblem, step_bill
from v2g_env._support.arrays import Array, Floats, Ints, Record, borrowing
from v2g_env.model.site.table import BUS

_TRACE = 1e-10  # A share of a car's power that is only rounding, and would keep the car from leaving.


class _NodeFlow(Record):
    into: float  # what the node's cars and children draw in one step
    out: float  # and what they give
    of_into: float  # the factors that make those fit
    of_out: float
    net: float


def feasible_site_plan(problem: SiteProblem, energy: Floats, windows: Ints) -> Feasible:
    """Make the energies feasible in place, and give them the earliest departures that they allow."""
    departures = np.empty(len(windows), np.int64)
    space = (np.zeros(len(windows)), np.empty(len(problem.parents), _NodeFlow.dtype))
    return Feasible(energy, departures, _make_plan(problem[:], windows, energy, departures, *space))


@linked_kernel
def _make_plan(
    given: PlainProblem, windows: Ints, energy: Floats, departures: Ints, gained: Floats, flows: Array
) -> float:
    """Powers shrink, step by step, until every limit holds. A feasible plan does not change."""
    problem = SiteProblem(*given)
    cars = problem.cars
    cost = problem.constant
    highest = problem.peak
    for t in range(len(problem.steps)):
        moves = False
        for n in range(len(cars)):
            if energy[n, t] != 0:
                car = cars[n]
                low = min(0.0, max(-car.discharge, (car.floor - gained[n]) / car.drain))
                high = max(0.0, min(car.charge, car.taper * (car.ceiling - gained[n])))
                x = min(max(energy[n, t], low), high)
                is_real = abs(x) > _TRACE * (car.charge + car.discharge) and car.first <= t < windows[n, 1]
                energy[n, t] = x if is_real else 0.0
                moves |= is_real
        drawn = 0.0
        if moves:
            _keep_limits(problem, t, energy, flows)
            for n in range(len(cars)):
                x = energy[n, t]
                drawn += x
                gained[n] += x if x > 0 else cars[n].drain * x
                cost += cars[n].wear * abs(x)
        cost += step_bill(problem.steps[t], drawn)
        highest = max(highest, drawn - problem.steps[t].bought_from)

    for n in range(len(cars)):
        car = cars[n]
        departures[n] = windows[n, 1]
        while departures[n] > windows[n, 0] and energy[n, departures[n] - 1] == 0:
            departures[n] -= 1
        cost += delay_cost(car, departures[n])
        cost += car.shortfall * max(0.0, car.need - gained[n]) ** 2
    return cost + problem.demand_charge * (highest - problem.peak)


@borrowing
def _keep_limits(problem: SiteProblem, t: int, energy: Floats, flows: Array) -> None:
    """Shrink the cars and the children that overload a node. A child moves towards zero, so it still fits."""
    cars = problem.cars
    for node in range(len(flows)):
        flows[node].into = flows[node].out = 0.0
    for n in range(len(cars)):
        _add(flows[cars[n].node], energy[n, t])
    for node in range(len(flows) - 1, -1, -1):
        flow = flows[node]
        most_in = problem.steps[t].high if node == BUS else problem.limits[node]
        most_out = -problem.steps[t].low if node == BUS else problem.limits[node]
        flow.net = min(max(flow.into - flow.out, -most_out), most_in)
        if node != BUS:
            _add(flows[problem.parents[node]], flow.net)
    for node in range(len(flows)):
        flow = flows[node]
        net = flow.net if node == BUS else flow.net * _factor(flows[problem.parents[node]], flow.net)
        flow.of_into = (net + flow.out) / flow.into if flow.into - flow.out > net else 1.0
        flow.of_out = (flow.into - net) / flow.out if flow.into - flow.out < net else 1.0
    for n in range(len(cars)):
        energy[n, t] *= _factor(flows[cars[n].node], energy[n, t])


@borrowing
def _add(flow: _NodeFlow, amount: float) -> None:
    flow.into += max(amount, 0.0)
    flow.out -= min(amount, 0.0)


@borrowing
def _factor(flow: _NodeFlow, amount: float) -> float:
    """The factor by which a car or a child of this node must shrink this amount."""
    return flow.of_into if amount > 0 else flow.of_out
