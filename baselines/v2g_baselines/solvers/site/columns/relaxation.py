"""The best mix of a site within some windows and counts, by column generation.

The master's duals price the cars, and each car's best stays at those prices join the master. Its duals swing widely,
so the cars are priced most of the way towards the best prices so far, as Wentges proposed.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.exact.mixes.counts import Count, kinds_of, with_counts
from v2g_baselines.solvers.exact.mixes.tree import AnyRelaxation
from v2g_baselines.solvers.exact.pricing import Priced
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.site.best import SiteBest
from v2g_baselines.solvers.site.columns.master import Grid, Master, Penalties, Stay, Stays, best_stays, grid_rows
from v2g_baselines.solvers.site.convex.program import build_grid
from v2g_baselines.solvers.site.pricing import Offer, Prices, price_cars
from v2g_baselines.solvers.site.problem import car_steps
from v2g_env._support.arrays import Floats, Ints

_STEADINESS = 0.8  # the weight of the best prices so far
_ROUNDS_A_ROW = 5
_PENALTY = 100  # for missing a count by one car, as a multiple of the distance from the bound to the best plan
_MOST_ROWS = 800  # The inverse of the master's basis is dense.


class SiteMix(NamedTuple):
    """A site's `AnyMix`."""

    stays: Stays
    weight: Floats  # (K,)
    grid_values: Floats
    prices: Prices
    count_prices: Floats
    n_kinds: int

    @property
    def nbytes(self) -> int:
        return self.stays.energy.nbytes

    def by_departure(self) -> Floats:
        leaving = np.zeros((self.n_kinds, self.stays.energy.shape[1] + 1))
        np.add.at(leaving, (self.stays.facts["kind"], self.stays.facts["departure"]), self.weight)
        return leaving


def fits_a_master(best: SiteBest) -> bool:
    """Whether the site has few enough cars, and few enough limits in its steps."""
    return len(best.windows) + int(grid_rows(build_grid(best.problem, best.windows)).sum()) <= _MOST_ROWS


class ColumnRelaxation(AnyRelaxation):
    """Finds a site's best mix by column generation, within the windows that can still beat the incumbent."""

    best: SiteBest

    def __init__(self, best: SiteBest, limit: Limit) -> None:
        super().__init__(kinds_of(best.problem.cars, best.windows), best, limit)
        self._grid = Grid(best.problem, best.windows)
        self._problem = best.problem._replace(cars=self.kinds.cars, windows=self.kinds.windows)
        self._offers = np.empty((len(self.kinds.cars), len(best.problem.steps) + 1), Offer.dtype)

    def first_mix(self) -> SiteMix:
        """A mix without stays, at the prices that have given the best bound."""
        no_stays = Stays(np.empty(0, Stay.dtype), np.empty((0, len(self._problem.steps))))
        idle = np.zeros(len(self._grid.costs))
        return SiteMix(no_stays, np.zeros(0), idle, self.best.proving_prices, np.zeros(0), len(self.kinds.cars))

    def price(self, mix: SiteMix, windows: Ints, counts: tuple[Count, ...]) -> Priced:
        priced = price_cars(self._problem, mix.prices, windows, offers=self._offers)
        return with_counts(priced, self.kinds.copies, counts, mix.count_prices)

    def solve(self, windows: Ints, counts: tuple[Count, ...], mix: SiteMix, priced: Priced) -> tuple[SiteMix, Priced]:
        penalties = self._penalties(self.best.cost - priced.offset, len(counts))
        mix = self._within(mix, windows, counts)
        master = Master(self._grid, self.kinds, counts, penalties, (mix.stays, mix.weight, mix.grid_values))
        least_gain = 0.01 * self.best.gap * self.best.size / len(self.kinds.kind_of)
        steadiness = _STEADINESS
        priced_steps = car_steps(self._problem, windows[:, 1])
        for _ in range(_ROUNDS_A_ROW * master.n_rows):
            cost, pivots = master.optimise(least_gain)
            self.seconds += _seconds_a_round(priced_steps, pivots, master)
            if cost - priced.offset <= self._tolerance(cost) or self.limit.is_up():
                break
            prices, count_prices = master.prices()
            count_prices = mix.count_prices + (1 - steadiness) * (count_prices - mix.count_prices)
            trial = mix._replace(prices=mix.prices.towards(prices, 1 - steadiness), count_prices=count_prices)
            latest = self.price(trial, windows, counts)
            if latest.offset > priced.offset:
                mix, priced = trial, latest
                self.hear_bound(min(priced.offset, self.best.least_cut))
            if priced.offset >= self.best.cutoff:
                break
            stays = best_stays(self.kinds, self._offers, latest.table)
            if master.spare_capacity < len(stays.facts):
                master = Master(self._grid, self.kinds, counts, penalties, master.solution())
                master.optimise(least_gain)
            has_added = master.add(stays, least_gain) > 0
            if not (has_added or steadiness):
                break
            steadiness = _STEADINESS if has_added else max(steadiness - (1 - _STEADINESS), 0.0)
        return SiteMix(*master.solution(), mix.prices, mix.count_prices, mix.n_kinds), priced

    def _within(self, mix: SiteMix, windows: Ints, counts: tuple[Count, ...]) -> SiteMix:
        """The mix without the stays that the windows forbid, and with a price for each count and some new stays."""
        kind, departure = mix.stays.facts["kind"], mix.stays.facts["departure"]
        allowed = (windows[kind, 0] <= departure) & (departure <= windows[kind, 1])
        new = best_stays(self.kinds, self._offers, self.price(mix, windows, counts).table)
        stays = Stays(*map(np.concatenate, zip(mix.stays.take(allowed), new, strict=True)))
        weight = np.append(mix.weight[allowed], np.zeros(len(new.facts)))
        count_prices = np.append(mix.count_prices, np.zeros(len(counts) - len(mix.count_prices)))
        return mix._replace(stays=stays, weight=weight, count_prices=count_prices)

    def _penalties(self, distance: float, n_counts: int) -> Penalties:
        """Penalties that are too high to be worth paying. `distance` is from the bound to the best plan."""
        cars = self.kinds.cars
        steps = self._problem.steps
        of_count = _PENALTY * distance + self.best.size
        worth_to_a_driver = 2 * cars["shortfall"] * (cars["need"] - cars["floor"]) * cars["drain"] + cars["wear"]
        largest_price = np.abs([steps["price"], steps["sell"]]).max() + self._problem.demand_charge
        of_energy = 2 * (max(worth_to_a_driver.max(), 0.0) + largest_price)
        of_car = (n_counts + 1) * of_count + of_energy * (cars["ceiling"] - cars["floor"]).max()
        return Penalties(of_energy, of_count, of_car)

    def _tolerance(self, cost: float) -> float:
        """A bound need only be exact beside its distance from the cutoff, and beside the gap."""
        size = self.best.size
        return max(min(0.05 * abs(self.best.cutoff - cost), 1e-3 * size), 0.1 * self.best.gap * size)


def _seconds_a_round(priced_steps: int, pivots: int, master: Master) -> float:
    """Roughly what pricing the cars and solving the master take."""
    return 1e-4 + 3e-7 * priced_steps + (pivots + 3) * (2e-10 * master.n_rows**2 + 1e-8 * master.n_columns)
