"""Better prices for a crowded site, from a mix: each car is split into parts that leave at different steps.

A relaxation lets a car that gets little power pay little of its delay, so on a crowded site its prices are poor. The
best mix has the best prices. With fixed shares, a mix is a problem with more and smaller cars. The shares then move
towards the departures that are cheapest at its prices, as in the method of Frank and Wolfe. Similar cars would
all move alike and overshoot, so a move that raises the cost is taken back, and fewer cars make the next.
"""

import math

import numpy as np

from v2g_baselines.solvers.exact.mixes.rounding import rounded
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.site.best import SiteBest
from v2g_baselines.solvers.site.convex.relaxation import Goal, Relaxation
from v2g_baselines.solvers.site.pricing import Prices
from v2g_baselines.solvers.site.problem import SiteProblem
from v2g_env._support.arrays import Floats, Ints

_ROUNDS = 100
_PATIENCE = 10  # mixes without progress
_PROGRESS = 0.98  # of the distance from the bound to the cost of the mix, which is above any that prices can prove
_MIXES_A_TRIAL = 4
_LEAST_SHARE = 0.02
_FIRST_MOVE = 0.5
_NEW_WEIGHT = 0.3  # the weight of a mix's own prices, which swing, beside those so far
_FASTER = 1.2  # for a car whose cheapest departure stays
_FEWER = 0.25  # of the cars, after a move that was taken back
_SLOWER = 0.5  # for one whose cheapest departure changes


def improve_by_mixing(best: SiteBest, limit: Limit) -> None:
    """Raise the bound by the prices of mixes, and try their roundings."""
    mixing = _Mixing(best.problem, best.proving_prices, best.plan.departures)
    least_distance = math.inf
    last_gain = 0
    for turn in range(_ROUNDS):
        is_over = limit.is_up() or best.bound >= best.cutoff or turn > last_gain + _PATIENCE
        if is_over or not mixing.solve(limit, best.small_cost):
            return
        priced = best.learn(mixing.prices)
        if mixing.cost - best.bound < _PROGRESS * least_distance:
            least_distance = mixing.cost - best.bound
            last_gain = turn
        if turn % _MIXES_A_TRIAL == _MIXES_A_TRIAL - 1 and mixing.cost < best.cutoff:
            best.try_departures(rounded(mixing.shares))
        mixing.move(priced.table)


class _Mixing:
    """`shares` is (N, T + 1): the part of each car that leaves at each step. It starts from some departures."""

    def __init__(self, problem: SiteProblem, prices: Prices, departures: Ints) -> None:
        self.prices = prices
        self.cost = math.inf  # of the shares
        self._problem = problem
        self._cars = np.arange(len(departures))
        self._cheapest = departures
        self._moves = np.full(len(departures), _FIRST_MOVE)
        self._moving = 1.0  # the share of the cars that could gain by a move
        self.shares = np.zeros((len(departures), len(problem.steps) + 1))
        self.shares[self._cars, departures] = 1.0
        self._shares_before = self.shares

    def solve(self, limit: Limit, small_cost: float) -> bool:
        """Move the prices towards those of the present shares. False if that cannot be afforded."""
        parts = self._as_problem()
        directions = np.zeros((len(parts.cars), len(parts.steps)), np.int8)
        relaxed = Relaxation(parts, limit).solve(parts.windows, directions, Goal(math.inf, 1e-4, small_cost))
        if relaxed is None:
            return False
        if relaxed.estimate < self.cost:
            self.cost = relaxed.estimate
            self._moving = min(2 * self._moving, 1.0)
        else:
            self.shares = self._shares_before
            self._moving *= _FEWER
        self.prices = self.prices.towards(relaxed.prices, _NEW_WEIGHT)
        return True

    def _as_problem(self) -> SiteProblem:
        """The mix as a problem with fixed departures, in which each part of a car is a smaller car."""
        car, departure = self.shares.nonzero()
        share = self.shares[car, departure]
        parts = self._problem.cars[car]
        for name in ("charge", "discharge", "floor", "ceiling", "need", "delay"):
            parts[name] *= share
        parts["shortfall"] /= share
        return self._problem._replace(cars=parts, windows=np.column_stack([departure, departure]))

    def move(self, table: Floats) -> None:
        """Take a share of each car from its dearest departure in use, and give it to its cheapest."""
        cheapest = table.argmin(axis=1)
        dearest = np.where(self.shares > 0, table, -np.inf).argmax(axis=1)
        is_open = dearest != cheapest
        factors = np.where(cheapest == self._cheapest, _FASTER, _SLOWER)
        self._moves = np.clip(self._moves * np.where(is_open, factors, 1.0), _LEAST_SHARE, _FIRST_MOVE)
        self._cheapest = cheapest
        held = self.shares[self._cars, dearest]
        moved = np.where(held - self._moves < _LEAST_SHARE, held, self._moves)
        gains = table[self._cars, dearest] - table[self._cars, cheapest]
        moved[np.argsort(-gains, kind="stable")[math.ceil(self._moving * is_open.sum()) :]] = 0.0
        self._shares_before = self.shares.copy()
        self.shares[self._cars, dearest] -= moved
        self.shares[self._cars, cheapest] += moved
