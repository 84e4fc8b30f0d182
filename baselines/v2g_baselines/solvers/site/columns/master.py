"""The master program of column generation: the best mix of the stays that are known so far.

Its rows are the grid's, as in `convex.program`, then one a kind, whose stays add up to its copies, and one a count.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import linked_kernel
from v2g_baselines.solvers.exact.mixes.counts import Count, Kinds
from v2g_baselines.solvers.scales import scattered
from v2g_baselines.solvers.site.columns.simplex import Simplex, crash, optimise, simplex_space
from v2g_baselines.solvers.site.convex.program import NONE, PEAK_RISE, Program, build_grid
from v2g_baselines.solvers.site.pricing import Prices, idle_prices, walk_back
from v2g_baselines.solvers.site.problem import SiteProblem
from v2g_env._support.arrays import Array, Bools, Floats, Ints, Record

_WIDENING = 1e-8  # of each of the grid's limits, by up to so much and all differently, so that no pivot is degenerate
_PIVOTS_A_ROW = 10  # in one call


class Stay(Record):
    kind: int
    departure: int
    cost: float  # the driver's


class Stays(NamedTuple):
    """The master's columns: each is a departure and the energies until then, for one car of a kind."""

    facts: Array  # (K,) of Stay
    energy: Floats  # (K, T)

    def take(self, chosen: Bools | Ints) -> "Stays":
        """The stays at these indices."""
        return Stays(self.facts[chosen], self.energy[chosen])


def best_stays(kinds: Kinds, offers: Array, table: Floats) -> Stays:
    """The cheapest stay of each kind, from the offers and the table that `price_cars` has just written."""
    facts = np.empty(len(table), Stay.dtype)
    facts["kind"] = np.arange(len(table))
    facts["departure"] = table.argmin(axis=1)
    energy = np.zeros((len(table), offers.shape[1] - 1))
    _walk_all_back(kinds.cars, offers, facts, energy)
    return Stays(facts, energy)


def grid_rows(program: Program) -> Bools:
    """Which of the program's rows a master has: all but those that equate the peak's copies."""
    return np.isin(np.arange(len(program.rows)), np.append(program.node_rows, program.peak_rows))


class Grid:
    """The rows and columns that all masters of a problem share."""

    def __init__(self, problem: SiteProblem, windows: Ints) -> None:
        program = build_grid(problem, windows)
        variables = program.variables
        matrix = np.zeros((len(variables), len(program.rows)))
        column, at = np.nonzero(np.arange(program.entries.shape[1]) < program.counts[:, None])
        matrix[column, program.rows_of[column, at]] = program.entries[column, at]
        # The peak's copies keep a factor sparse. Here one column serves.
        copies = np.flatnonzero(variables["kind"] == PEAK_RISE)
        matrix[copies[:1]] = matrix[copies].sum(axis=0)
        matrix = np.delete(matrix, copies[1:], axis=0)
        variables = np.delete(variables, copies[1:])
        is_kept = grid_rows(program)
        ranks = np.append(np.cumsum(is_kept) - 1, NONE)
        matrix = matrix[:, is_kept]

        self.sides = program.rows["side"][is_kept]
        self.node_rows = ranks[program.node_rows]
        self.peak_rows = ranks[program.peak_rows]
        self.counts = np.count_nonzero(matrix, axis=1)
        self.rows_of = np.argsort(matrix == 0, axis=1, kind="stable")[:, : self.counts.max(initial=0)]
        self.entries = np.take_along_axis(matrix, self.rows_of, axis=1)
        widening = _WIDENING * (1 + scattered(len(variables))) / 2
        self.low = variables["low"] - widening
        self.high = variables["high"] + widening
        self.costs = variables["cost"]
        self.constant = float(program.sizes[0]["constant"])
        self.idle_prices = idle_prices(problem).at_nodes


class Penalties(NamedTuple):
    """The costs of violating a row by one unit, which also bound its dual."""

    of_energy: float
    of_count: float
    of_car: float


class Master:
    """The restricted master problem, warm-started from weighted stays and these values of the grid's columns."""

    def __init__(
        self,
        grid: Grid,
        kinds: Kinds,
        counts: tuple[Count, ...],
        penalties: Penalties,
        start: tuple[Stays, Floats, Floats],
    ) -> None:
        stays, weight, grid_values = start
        self._grid = grid
        self._nodes = kinds.cars["node"].copy()
        self._count_steps = np.full((len(kinds.cars), len(counts)), np.iinfo(np.int64).max)
        for index, count in enumerate(counts):
            self._count_steps[count.kinds, index] = count.step
        sizes = (len(grid.sides), len(counts), len(kinds.cars))
        self.n_rows = m = sum(sizes)
        capacity = len(weight) + m + 2 * len(kinds.cars)
        n_steps = stays.energy.shape[1]
        sides = np.concatenate([grid.sides, np.zeros(len(counts)), kinds.copies])
        n_others = len(grid.costs) + len(counts)
        self._lp = simplex_space(sides, np.repeat(penalties, sizes), n_others + capacity, n_steps + len(counts) + 2)
        self._arrays = tuple(self._lp)
        self._of_grid = slice(2 * m, 2 * m + len(grid.costs))
        self._first_stay = self.n_columns = 2 * m + n_others
        self._stays = Stays(np.empty(capacity, Stay.dtype), np.empty((capacity, n_steps)))
        self._write_grid(grid_values)
        self.add(stays, tolerance=-np.inf)
        self._lp.columns["value"][self._first_stay : self.n_columns] = weight
        is_counted = stays.facts["departure"][:, None] > self._count_steps[stays.facts["kind"]]
        self._write_counts(counts, weight @ is_counted)
        crash(self._arrays, self.n_columns)

    @property
    def spare_capacity(self) -> int:
        """How many more stays it can take."""
        return len(self._lp.columns) - self.n_columns

    def add(self, stays: Stays, tolerance: float) -> int:
        """Add the stays whose reduced cost is below minus the tolerance, and return their number."""
        rows = (self._grid.node_rows, self._nodes, self._count_steps, len(self._grid.sides))
        before = self.n_columns
        kept = (*self._stays, self._first_stay)
        self.n_columns = _add_columns(self._arrays, before, stays[:], rows, kept, tolerance)
        return self.n_columns - before

    def optimise(self, tolerance: float) -> tuple[float, int]:
        """Returns the cost of its best mix, and the pivots that it took."""
        cost, pivots = optimise(self._arrays, self.n_columns, _PIVOTS_A_ROW * self.n_rows, tolerance)
        return cost + self._grid.constant, pivots

    def prices(self) -> tuple[Prices, Floats]:
        """The multipliers of the shared limits, and those of the counts."""
        grid = self._grid
        multipliers = -self._lp.duals
        at_nodes = np.where(grid.node_rows == NONE, grid.idle_prices, multipliers[grid.node_rows])
        of_peak = np.where(grid.peak_rows == NONE, 0.0, multipliers[grid.peak_rows])
        return Prices(at_nodes, of_peak), multipliers[len(grid.sides) :][: self._count_steps.shape[1]]

    def solution(self) -> tuple[Stays, Floats, Floats]:
        """The stays in use and as many of the next best, their weights, and the values of the grid's columns."""
        columns = self._lp.columns[self._first_stay : self.n_columns]
        in_use = (columns["is_basic"] > 0) | (columns["value"] > 0)
        kept = np.argsort(np.where(in_use, -np.inf, columns["reduced_cost"]), kind="stable")[: 2 * in_use.sum()]
        weight = np.maximum(columns["value"][kept], 0.0)
        return self._stays.take(kept), weight, self._lp.columns["value"][self._of_grid].copy()

    def _write_grid(self, values: Floats) -> None:
        grid = self._grid
        columns = self._lp.columns[self._of_grid]
        columns["low"] = grid.low
        columns["high"] = grid.high
        columns["cost"] = grid.costs
        columns["count"] = grid.counts
        columns["value"] = np.clip(values, grid.low, grid.high)
        self._lp.rows_of[self._of_grid, : grid.rows_of.shape[1]] = grid.rows_of
        self._lp.entries[self._of_grid, : grid.rows_of.shape[1]] = grid.entries

    def _write_counts(self, counts: tuple[Count, ...], numbers: Floats) -> None:
        """Give each count a column, whose value is its number of cars."""
        of_counts = slice(self._of_grid.stop, self._first_stay)
        columns = self._lp.columns[of_counts]
        columns["low"] = [count.low - _WIDENING for count in counts]
        columns["high"] = [count.high + _WIDENING for count in counts]
        columns["count"] = 1
        columns["value"] = np.clip(numbers, columns["low"], columns["high"])
        self._lp.rows_of[of_counts, 0] = len(self._grid.sides) + np.arange(len(counts))
        self._lp.entries[of_counts, 0] = -1.0


@linked_kernel
def _walk_all_back(cars: Array, offers: Array, facts: Array, energy: Floats) -> None:
    for k in range(len(facts)):
        stay = facts[k]
        stay.cost = walk_back(cars[stay.kind], offers[stay.kind], stay.departure, energy[k])


@linked_kernel
def _add_columns(
    arrays: tuple[Array, ...],
    n_columns: int,
    new: tuple[Array, Floats],
    rows: tuple[Ints, Ints, Ints, int],
    kept: tuple[Array, Floats, int],
    tolerance: float,
) -> int:
    lp = Simplex(*arrays)
    facts, energy = new
    node_rows, nodes, count_steps, first_count = rows
    kept_facts, kept_energy, first_stay = kept
    n_counts = count_steps.shape[1]
    for k in range(len(facts)):
        stay = facts[k]
        rows_of = lp.rows_of[n_columns]
        entries = lp.entries[n_columns]
        rows_of[0] = first_count + n_counts + stay.kind
        entries[0] = 1.0
        count = 1
        for index in range(n_counts):
            rows_of[count] = first_count + index
            entries[count] = 1.0
            count += stay.departure > count_steps[stay.kind, index]
        for t in range(stay.departure):
            rows_of[count] = node_rows[nodes[stay.kind], t]
            entries[count] = energy[k, t]
            count += energy[k, t] != 0
        reduced_cost = stay.cost
        for i in range(count):
            reduced_cost -= entries[i] * lp.duals[rows_of[i]]
        if reduced_cost < -tolerance:
            lp.columns[n_columns].cost = stay.cost
            lp.columns[n_columns].count = count
            kept_facts[n_columns - first_stay] = stay
            for t in range(energy.shape[1]):
                kept_energy[n_columns - first_stay, t] = energy[k, t]
            n_columns += 1
    return n_columns
