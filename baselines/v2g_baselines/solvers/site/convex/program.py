"""A `SiteProblem` within some windows, as a convex program whose variables all have two bounds.

    minimise  sum (cost v + square v^2)    subject to  A v = sides,  low <= v <= high

Within its window, a car is present by a share that never rises, pays that share of each step's delay, and has that
share of its power. It may charge and discharge at once. With fixed departures and directions, it is exact.

Each row has terms of one step or of two neighbours, so the normal equations are sparse. For that, the peak has a copy
in each step, and a car on a feeder appears only in the row of the nearest feeder that can be overloaded.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import delay_cost, holding_cost, linked_kernel
from v2g_baselines.solvers.site.pricing import CHARGING, DISCHARGING
from v2g_baselines.solvers.site.problem import PIECES, PlainProblem, SiteCar, SiteProblem, piece_of
from v2g_env._support.arrays import Array, Floats, Int32, Ints, Record, borrowing
from v2g_env.model.site.table import BUS

WIDTH = 4  # the most rows that a variable is in
NONE = -1
OTHER, PEAK_RISE, CHARGE, DISCHARGE, PRESENCE, SPARE_POWER = range(6)
# A row of a car's one step alone, one that joins two of its steps, and one that cars share.
LOCAL, CHAINED, SHARED = range(3)
NARROWEST = 1e-11  # in the units of the problem, in which a car's power is about 1


class Variable(Record, align=True):
    low: float
    high: float
    cost: float
    square: float
    kind: Int32
    car: Int32
    step: Int32


class Row(Record, align=True):
    side: float
    reach: Int32  # LOCAL, CHAINED or SHARED
    car: Int32
    step: Int32


class Sizes(Record):
    variables: int
    rows: int
    constant: float  # of the objective


class Program(NamedTuple):
    """The convex program in sparse form. While it is built, its arrays have spare capacity."""

    variables: Array  # of Variable
    counts: Array  # (variables,): of its entries in A
    rows_of: Array  # (variables, WIDTH)
    entries: Floats  # (variables, WIDTH)
    rows: Array  # of Row
    node_rows: Ints  # (nodes, T): the row that a car on the node draws from, or NONE in a step without cars
    peak_rows: Ints  # (T,)
    sizes: Array  # (1,) of Sizes


def build_grid(problem: SiteProblem, windows: Ints) -> Program:
    """The shared rows and their variables, without the cars'."""
    return build(problem, windows, np.zeros((0, 0), np.int8), may_waste=False)


def build(problem: SiteProblem, windows: Ints, directions: Array, may_waste: bool) -> Program:
    """The program of the cars that have a row in `directions`.

    With `may_waste`, it has rows that limit the energy that a car can waste by charging and discharging at once.
    """
    n_nodes, n_steps = shape = (len(problem.parents), len(problem.steps))
    car_steps = int((windows[:, 1] - problem.cars["first"])[: len(directions)].sum())
    most_variables = 7 * car_steps + len(windows) + (n_nodes + 5) * n_steps
    program = Program(
        variables=np.empty(most_variables, Variable.dtype),
        counts=np.empty(most_variables, np.uint32),
        rows_of=np.empty((most_variables, WIDTH), np.uint32),
        entries=np.empty((most_variables, WIDTH)),
        rows=np.empty(4 * car_steps + (n_nodes + 2) * n_steps, Row.dtype),
        node_rows=np.full(shape, NONE),
        peak_rows=np.full(n_steps, NONE),
        sizes=np.zeros(1, Sizes.dtype),
    )
    _fill(problem[:], windows, directions, may_waste, tuple(program), np.zeros(shape))
    n_variables, n_rows, _ = program.sizes.item(0)
    used = {name: getattr(program, name)[:n_variables] for name in ("variables", "counts", "rows_of", "entries")}
    return program._replace(**used, rows=program.rows[:n_rows])


@linked_kernel
def _fill(
    given: PlainProblem, windows: Ints, directions: Array, may_waste: bool, arrays: tuple[Array, ...], powers: Floats
) -> None:
    problem = SiteProblem(*given)
    program = Program(*arrays)
    cars = problem.cars
    program.sizes[0].constant = problem.constant
    for n in range(len(cars)):
        for t in range(cars[n].first, windows[n, 1]):
            powers[cars[n].node, t] += max(cars[n].charge, cars[n].discharge)
    for node in range(len(powers) - 1, BUS, -1):
        for t in range(powers.shape[1]):
            powers[problem.parents[node], t] += powers[node, t]
    _add_grid(program, problem, powers)
    for n in range(len(directions)):
        _add_car(program, cars[n], n, windows[n], directions[n], may_waste)


@borrowing
def _add_grid(program: Program, problem: SiteProblem, powers: Floats) -> None:
    """`powers` is (nodes, T): the most that the cars on or below each node can move."""
    steps = problem.steps
    # Of the steps without cars, only the one with the highest import can matter.
    idle_step = NONE
    most_rise = 0.0
    for t in range(len(steps)):
        highest = problem.peak if idle_step == NONE else -steps[idle_step].bought_from
        if powers[BUS, t] == 0 and -steps[t].bought_from > highest:
            idle_step = t
        most_rise = max(most_rise, 2 * (steps[t].high - steps[t].bought_from - problem.peak))

    rise = NONE
    for t in range(len(steps)):
        if powers[BUS, t] == 0 and t != idle_step:
            continue
        step = steps[t]
        program.node_rows[BUS, t] = meter = _row(program, SHARED, NONE, t, 0.0)
        for node in range(BUS + 1, len(powers)):
            program.node_rows[node, t] = above = program.node_rows[problem.parents[node], t]
            if problem.limits[node] < powers[node, t]:
                program.node_rows[node, t] = _row(program, SHARED, NONE, t, 0.0)
                flow = _variable(program, -problem.limits[node], problem.limits[node], 0.0)
                _enter(program, flow, above, 1.0)
                _enter(program, flow, program.node_rows[node, t], -1.0)
        part = NONE
        for piece in range(PIECES):  # Each is counted from where the cars draw nothing.
            start, end, slope = piece_of(step, piece)
            idle = min(max(0.0, start), end)
            part = _variable(program, start - idle, end - idle, slope)
            _enter(program, part, meter, -1.0)
        if problem.demand_charge > 0 and step.high - step.bought_from > problem.peak:
            free = problem.peak - max(-step.bought_from, 0.0)
            program.peak_rows[t] = peak = _row(program, SHARED, NONE, t, free)
            _enter(program, part, peak, 1.0)  # The last piece is what is bought.
            _enter(program, _variable(program, 0.0, 2 * (problem.peak + most_rise), 0.0), peak, 1.0)
            rise_before = rise
            rise = _variable(program, 0.0, most_rise, problem.demand_charge if rise == NONE else 0.0)
            _name(program, rise, PEAK_RISE, NONE, t)
            _enter(program, rise, peak, -1.0)
            if rise_before != NONE:
                same = _row(program, SHARED, NONE, t - 1, 0.0)
                _enter(program, rise_before, same, 1.0)
                _enter(program, rise, same, -1.0)


@borrowing
def _add_car(program: Program, car: SiteCar, n: int, window: Ints, directions: Array, may_waste: bool) -> None:
    earliest = window[0]
    latest = window[1]
    size = program.sizes[0]
    size.constant += delay_cost(car, earliest)
    if car.first >= latest or max(car.charge, car.discharge) <= NARROWEST:
        size.constant += car.shortfall * max(car.need, 0.0) ** 2
        return
    can_waste = may_waste and car.drain > 1 and min(car.charge, car.discharge) > 0
    gained = presence = NONE
    for t in range(car.first, latest):
        taken = t - car.first
        charge = _variable(program, 0.0, car.charge * (directions[t] != DISCHARGING), car.wear)
        discharge = _variable(program, 0.0, car.discharge * (directions[t] != CHARGING), car.wear)
        _name(program, charge, CHARGE, n, t)
        _name(program, discharge, DISCHARGE, n, t)
        _enter(program, charge, program.node_rows[car.node, t], 1.0)
        _enter(program, discharge, program.node_rows[car.node, t], -1.0)

        may_taper = car.taper * (car.ceiling - taken * car.charge) < car.charge
        if charge != NONE and may_taper and (car.taper < 1 or can_waste):
            lowest = max(car.floor, -taken * car.drain * car.discharge)
            taper = _row(program, LOCAL, n, t, car.taper * car.ceiling)
            _enter(program, charge, taper, 1.0)
            _enter(program, gained, taper, car.taper)
            _enter(program, _variable(program, 0.0, car.taper * (car.ceiling - lowest) + car.charge, 0.0), taper, 1.0)
        if t >= earliest or can_waste:
            power = _row(program, LOCAL, n, t, 0.0 if t >= earliest else 1.0)
            _enter(program, charge, power, 1 / car.charge)
            _enter(program, discharge, power, 1 / car.discharge)
            spare = _variable(program, 0.0, 2.0, 0.0)
            _enter(program, spare, power, 1.0)
            if can_waste:
                _name(program, spare, SPARE_POWER, n, t)
            if t >= earliest:
                presence = _add_presence(program, car, n, t, power, presence)

        battery = _row(program, CHAINED, n, t, 0.0 if t + 1 < latest else car.need)
        _enter(program, gained, battery, 1.0)
        _enter(program, charge, battery, 1.0)
        _enter(program, discharge, battery, -car.drain)
        reach = 2 * (taken + 1) * (car.charge + car.drain * car.discharge)  # It keeps a huge battery's bounds near.
        low = max(car.floor, -reach)
        high = min(car.ceiling, reach)
        if t + 1 < latest:
            gained = _variable(program, low, high, 0.0)
            _enter(program, gained, battery, -1.0)
        else:
            shortfall = _variable(program, max(car.need - high, 0.0), max(car.need - low, 0.0), 0.0)
            surplus = _variable(program, max(low - car.need, 0.0), max(high - car.need, 0.0), 0.0)
            _enter(program, shortfall, battery, 1.0)
            _enter(program, surplus, battery, -1.0)
            if shortfall != NONE:
                program.variables[shortfall].square = car.shortfall


@borrowing
def _add_presence(program: Program, car: SiteCar, n: int, t: int, power: int, before: int) -> int:
    presence = _variable(program, 0.0, 1.0, holding_cost(car, t))
    _name(program, presence, PRESENCE, n, t)
    _enter(program, presence, power, -1.0)
    if before != NONE:
        never_rises = _row(program, CHAINED, n, t - 1, 0.0)
        _enter(program, before, never_rises, 1.0)
        _enter(program, presence, never_rises, -1.0)
        _enter(program, _variable(program, 0.0, 2.0, 0.0), never_rises, -1.0)
    return presence


@borrowing
def _row(program: Program, reach: int, car: int, step: int, side: float) -> int:
    index: int = program.sizes[0].rows
    row = program.rows[index]
    row.reach = reach
    row.car = car
    row.step = step
    row.side = side
    program.sizes[0].rows += 1
    return index


@borrowing
def _variable(program: Program, low: float, high: float, cost: float) -> int:
    """Add a variable and return its index. One whose bounds coincide is zero, and is left out."""
    if high - low <= NARROWEST:
        return NONE
    index: int = program.sizes[0].variables
    variable = program.variables[index]
    variable.low = low
    variable.high = high
    variable.cost = cost
    variable.square = 0.0
    variable.kind = OTHER
    program.counts[index] = 0
    program.sizes[0].variables += 1
    return index


@borrowing
def _name(program: Program, index: int, kind: int, car: int, step: int) -> None:
    if index != NONE:
        program.variables[index].kind = kind
        program.variables[index].car = car
        program.variables[index].step = step


@borrowing
def _enter(program: Program, index: int, row: int, entry: float) -> None:
    if index != NONE:
        program.rows_of[index, program.counts[index]] = row
        program.entries[index, program.counts[index]] = entry
        program.counts[index] += 1
