"""The least cost of honouring all contracts beside one more, as a linear program that HiGHS solves again and again.

It is the site solver's program with fixed departures, in which no car may end above or below its need. The last car is
the one that arrives. What it gains is a variable, which earns a given value. Each solve thus finds a corner of the cost
as a function of that gain, and none can be infeasible, since the last car may stay idle.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from v2g_baselines.solvers.scales import scales_for
from v2g_baselines.solvers.site.convex.program import CHAINED, CHARGE, DISCHARGE, WIDTH, Program, build
from v2g_baselines.solvers.site.pricing import CHARGING, DISCHARGING
from v2g_baselines.solvers.site.problem import SiteProblem
from v2g_env._support.arrays import Array, Floats, Ints

_LEAST_WEAR = 1e-6  # in the units of the program. It keeps free batteries from cycling for nothing.
_DEAREST = 1e5  # A kWh that costs more than so many usual ones is not on offer.
_HURRY = 1e-4  # the most that a step's wait adds to a kWh's cost, to choose among equal plans
_TOLERANCES = (1e-9, 1e-8, 1e-7)  # A contract can fill a limit to the last digit, and then seem infeasible.


class Corner(NamedTuple):
    """The best plan if a kWh that the arriving car gains is worth `value`. Energies are on the grid side."""

    gain: float
    cost: float
    value: float


class ContractCosts:
    """The linear program that costs an arriving car's contracts. Nothing in it depends on that driver's report.

    Args:
        problem: Its windows are the contracts' departures, and the end of the day for the last car. No car has weights.
        surcharge: (T,), on each kWh that the cars draw through the bus.
        planned: (N, T), the energies that honour the contracts so far.
    """

    def __init__(self, problem: SiteProblem, surcharge: Floats, planned: Floats) -> None:
        self.scales = scales_for(problem.cars, np.abs(problem.steps["price"]) + surcharge, problem.demand_charge)
        problem = problem.in_units(self.scales.kwh, self.scales.price)
        problem.cars["wear"] = np.maximum(problem.cars["wear"], _LEAST_WEAR)
        program = build(problem, problem.windows, _directions(problem, planned), may_waste=False)
        variables = program.variables
        self.dearest = _DEAREST * self.scales.price
        self._problem = problem
        self._shape = planned.shape
        self._powers = np.flatnonzero(np.isin(variables["kind"], (CHARGE, DISCHARGE)))
        powers = variables[self._powers]
        self._signs = np.where(powers["kind"] == CHARGE, 1.0, -1.0)
        self._cells = powers["car"] * self._shape[1] + powers["step"]
        is_own = powers["car"] == len(problem.cars) - 1
        self._own = self._powers[is_own].astype(np.int32)
        self._own_steps = powers["step"][is_own]
        self._own_limits = powers["high"][is_own]

        self._highs = highspy.Highs()
        for name, value in {"output_flag": False, "presolve": "off", "solver": "simplex", "threads": 0}.items():
            self._highs.setOptionValue(name, value)
        self._highs.setOptionValue("simplex_strategy", 0)  # primal after a new value, and dual after a new departure
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self._gain = len(variables)
        self._costs = self._load(program, problem, surcharge / self.scales.price)
        self._departure: int | None = None

    def corner(self, departure: int, value: float) -> Corner:
        """The `Corner` for this value of a kWh, if the arriving car leaves after so many steps."""
        self._offer(departure, value)
        variables = self._solve()
        cost = float(self._costs @ variables) * self.scales.kwh * self.scales.price
        return Corner(float(variables[self._gain]) * self.scales.kwh, cost, value)

    def plan(self, departure: int, gain: float, surcharge: Floats | None) -> Floats:
        """(N, T): the cheapest energies with this contract too. No corner can be asked for afterwards.

        A `surcharge` takes the posted one's place. Of equal plans it takes the one that serves the earliest departures
        first, which leaves more headroom to later cars.
        """
        if surcharge is not None:
            draws = self._gain + 1 + np.arange(len(surcharge), dtype=np.int32)
            self._highs.changeColsCost(len(draws), draws, surcharge / self.scales.price)
        gain /= self.scales.kwh
        departures = np.append(self._problem.windows[:-1, 1], departure)
        urgency = 1 / (1 + departures)
        owners, steps = np.divmod(self._cells, self._shape[1])
        waiting = _HURRY * self._signs * steps * urgency[owners]
        costs = self._costs[self._powers] + waiting
        self._highs.changeColsCost(len(costs), self._powers.astype(np.int32), costs)
        self._highs.changeColBounds(self._gain, min(self._problem.cars["floor"][-1], gain), gain)
        self._offer(departure, self.dearest)
        amounts = self._signs * self._solve()[self._powers] * self.scales.kwh
        return np.bincount(self._cells, amounts, self._shape[0] * self._shape[1]).reshape(self._shape).astype(float)

    def _offer(self, departure: int, value: float) -> None:
        if departure != self._departure:
            limits = self._own_limits * (self._own_steps < departure)
            self._highs.changeColsBounds(len(limits), self._own, np.zeros(len(limits)), limits)
            self._departure = departure
        self._highs.changeColCost(self._gain, -value / self.scales.price)

    def _solve(self) -> Floats:
        for tolerance in _TOLERANCES:
            self._highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            self._highs.run()
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return np.array(self._highs.getSolution().col_value)
            self._highs.clearSolver()
        raise ValueError("rounding keeps the menu from being priced; bring the day's sizes and prices nearer together")

    def _load(self, program: Program, problem: SiteProblem, surcharge: Floats) -> Floats:
        """Give HiGHS the program, with a column for the gain and one for each step's draw. Returns the costs."""
        n_steps = len(surcharge)
        n_rows = len(program.rows)
        is_entry = np.arange(WIDTH) < program.counts[:, None]
        gain_rows = _last_battery_row(program, len(problem.cars) - 1)
        draws = np.arange(n_steps)
        blocks = [  # each with its values, rows and columns
            (program.entries[is_entry], program.rows_of[is_entry], is_entry.nonzero()[0]),
            (-np.ones(len(gain_rows)), gain_rows, np.full(len(gain_rows), self._gain)),
            (self._signs, n_rows + self._cells % n_steps, self._powers),
            (-np.ones(n_steps), n_rows + draws, self._gain + 1 + draws),
        ]
        values, rows, columns = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), shape=(n_rows + n_steps, self._gain + 1 + n_steps))

        # A car's shortfall and surplus are the only variables that stand in a battery's row and in no other.
        first_rows = program.rows_of[:, 0] * (program.counts > 0)
        may_move = ~((program.counts == 1) & (program.rows["reach"][first_rows] == CHAINED))
        car = problem.cars[-1]
        least_gain, most_gain = (car["floor"], car["ceiling"]) if len(gain_rows) else (0.0, 0.0)
        costs = np.concatenate([program.variables["cost"], [0.0], surcharge])
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_ = costs
        lp.col_lower_ = np.concatenate([program.variables["low"] * may_move, [least_gain], np.zeros(n_steps)])
        lp.col_upper_ = np.concatenate([program.variables["high"] * may_move, [most_gain], np.full(n_steps, np.inf)])
        lp.row_lower_ = np.append(program.rows["side"], np.full(n_steps, -np.inf))
        lp.row_upper_ = np.append(program.rows["side"], np.zeros(n_steps))
        lp.a_matrix_.start_ = matrix.indptr
        lp.a_matrix_.index_ = matrix.indices
        lp.a_matrix_.value_ = matrix.data
        self._highs.passModel(lp)
        return costs


def _last_battery_row(program: Program, car: int) -> Ints:
    """The index of the car's last battery balance, in an array that is empty if the car cannot move any energy."""
    return np.flatnonzero((program.rows["reach"] == CHAINED) & (program.rows["car"] == car))[-1:]


def _directions(problem: SiteProblem, planned: Floats) -> Array:
    """Where wasting energy could pay, a car with losses keeps the directions of its plan, or else it charges.

    The program would have it charge and discharge at once, which no schedule can.
    """
    cars = problem.cars
    most_earned = -2 * problem.steps["sell"].min(initial=0.0)  # for a kWh that is wasted, with a margin
    may_waste = most_earned * (cars["drain"] - 1) > cars["wear"] * (cars["drain"] + 1)
    directions: Array = np.where(planned < 0, DISCHARGING, CHARGING) * may_waste[:, None]
    return directions.astype(np.int8)
