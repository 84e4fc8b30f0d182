"""The best mix within some windows and counts. Stays join its graph as their prices call for them."""

import math
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.exact.best import Best, Candidate, Flow
from v2g_baselines.solvers.exact.mixes.counts import Count, Kinds, with_counts
from v2g_baselines.solvers.exact.mixes.interior import Interior
from v2g_baselines.solvers.exact.mixes.rounding import IN_USE
from v2g_baselines.solvers.exact.mixes.stays import StayGraph, Stays, block_boundaries
from v2g_baselines.solvers.exact.mixes.tree import AnyRelaxation
from v2g_baselines.solvers.exact.pricing import Priced, price_cars
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.problem import Problem
from v2g_baselines.solvers.scales import Scales
from v2g_env._support.arrays import Bools, Floats, Ints

_MOST_ROUNDS = 30  # of adding stays
_FIRST_STAYS = 2  # of a kind, beside those in use and their neighbours
_NEW_STAYS = 3  # of a kind in each round
_PENALTY = 1e4  # for missing a count by one car, as a multiple of the distance from the bound to the best plan
_LEAST_DISTANCE = 0.01  # of the cost. An iterate that starts nearer the boundary than this takes short steps.
_WEIGHT_TO_SPARE = 0.2  # that every stay starts with, for the same reason
_CARS_AT_STAKE = 10
_FAR = 0.03  # of the cost
_FEWEST_STEPS = 8  # that are worth building a graph for


class Mix(NamedTuple):
    """A station's `AnyMix`."""

    stays: Stays
    weight: Floats  # (K,)
    value: Floats  # (K, T + 1), as in a `Flow`
    mu: Floats  # (T,)
    count_prices: Floats  # one a count

    @property
    def nbytes(self) -> int:
        return self.value.nbytes

    def by_departure(self) -> Floats:
        leaving = np.zeros((len(self.stays.copies), len(self.mu) + 1))
        leaving[self.stays.kind, self.stays.departure] = self.weight
        return leaving


class Relaxation(AnyRelaxation):
    """Finds the best mix of these kinds of cars, at the prices and on the bus of a problem."""

    best: Best

    def __init__(self, problem: Problem, kinds: Kinds, scales: Scales, best: Best, limit: Limit) -> None:
        super().__init__(kinds, best, limit)
        self.problem = Problem(kinds.cars, problem.price, problem.bus, kinds.windows)
        self.scales = scales

    def best_plan_as_mix(self) -> Mix:
        """The incumbent as a mix, to warm-start `solve`."""
        plan = self.best.plan
        kind_of = self.kinds.kind_of
        keys = kind_of * (len(plan.flow.mu) + 1) + plan.departures
        _, cars, weight = np.unique(keys, return_index=True, return_counts=True)
        stays = Stays(kind_of[cars], plan.departures[cars], self.kinds.copies)
        return Mix(stays, weight.astype(float), plan.flow.value[cars], plan.flow.mu, np.zeros(0))

    def price(self, mix: Mix, windows: Ints, counts: tuple[Count, ...]) -> Priced:
        return with_counts(price_cars(self.problem, mix.mu, windows), self.kinds.copies, counts, mix.count_prices)

    def solve(self, windows: Ints, counts: tuple[Count, ...], mix: Mix, priced: Priced) -> tuple[Mix, Priced]:
        steps = np.arange(len(mix.mu) + 1)
        inside = (steps >= windows[:, :1]) & (steps <= windows[:, 1:])
        table = np.where(inside, priced.table, np.inf)
        priced = Priced(priced.offset, table)
        chosen = self._promising(mix, priced, counts) & inside
        for _ in range(_MOST_ROUNDS):
            kind, departure = np.nonzero(chosen)
            stays = Stays(kind, departure, self.kinds.copies)
            if not _has_time_for(self.problem, stays, self.limit):
                break
            distance = min(self.best.plan.cost - priced.offset, 10 * self.best.size + self.scales.money)
            mix, cost = self._best_mix(stays, counts, mix, distance)
            latest = self.price(mix, windows, counts)
            priced = max(latest, priced, key=lambda each: each.offset)
            self.hear_bound(priced.offset)
            missed = np.where(chosen, latest.table, np.inf).min(axis=1)  # by each kind, for lack of its best stay
            if priced.offset >= self.best.cutoff or self.kinds.copies @ missed <= self._tolerance(cost):
                break
            if cost < self.best.plan.cost - _FAR * self.best.size:
                self.hear_mix(mix)
            chosen |= _least_few(latest.table < missed[:, None] / 2, latest.table, _NEW_STAYS)
        return mix, priced

    def _best_mix(self, stays: Stays, counts: tuple[Count, ...], warm: Mix, distance: float) -> tuple[Mix, float]:
        """The best mix of these stays, and its cost. `distance` is from the bound so far to the best plan."""
        graph = StayGraph(self.problem, self.scales, stays, counts, penalty=_PENALTY * distance + self.best.size)
        interior = _started(graph, warm, distance=max(distance, _LEAST_DISTANCE * self.best.size))
        while not self.limit.is_up() and interior.step(self._tolerance(interior.cost)):
            pass
        self.seconds += (interior.steps + 3) * _seconds_a_step(len(graph.arcs), graph.blocks)
        potential = interior.potential
        prices = (graph.bus_prices(potential), graph.count_prices(potential))
        return Mix(stays, stays.normalised(interior.weight[:-1]), graph.values(potential), *prices), interior.cost

    def _promising(self, mix: Mix, priced: Priced, counts: tuple[Count, ...]) -> Bools:
        """(kinds, T + 1): the stays to begin with."""
        in_use = mix.by_departure() > IN_USE
        beside = np.roll(in_use, 1, axis=1) | np.roll(in_use, -1, axis=1)
        if len(counts) > len(mix.count_prices):  # The cheapest way to meet a new count is often to just meet it.
            count = counts[-1]
            by_then = in_use[:, : count.step + 1].any(axis=1)
            after = in_use[:, count.step + 1 :].any(axis=1)
            in_use[count.kinds & by_then & after, count.step + (count.low > 0)] = True
        table = priced.table - priced.table.min(axis=1, keepdims=True)
        # Among very many cars, none accounts for much of the distance from the bound to the best plan.
        hopeful = table <= (self.best.cutoff - priced.offset) * min(1.0, _CARS_AT_STAKE / len(table))
        chosen: Bools = in_use | (beside & hopeful) | _least_few(hopeful, table, _FIRST_STAYS)
        return chosen

    def _tolerance(self, cost: float) -> float:
        """A bound need only be exact beside its distance from the cutoff, and beside the gap."""
        rough = min(0.05 * abs(self.best.cutoff - cost), 1e-3 * min(self.best.size, abs(cost)))
        return max(rough, 0.1 * self.best.gap * self.best.size)


def best_flow(problem: Problem, scales: Scales, departures: Ints, near: Candidate, limit: Limit) -> Flow | None:
    """The best powers for fixed departures, starting from a plan's prices. ``None`` if there is no time to begin."""
    cars = np.arange(len(departures))
    stays = Stays(cars, departures, np.ones_like(cars))
    if not _has_time_for(problem, stays, limit):
        return None
    graph = StayGraph(problem, scales, stays)
    warm = Mix(stays, np.ones(len(cars)), near.flow.value, near.flow.mu, np.zeros(0))
    distance = 100 * scales.money if near.cost == math.inf else scales.money + 0.1 * abs(near.cost)
    interior = _started(graph, warm, distance)
    while not limit.is_up() and interior.step(1e-11 * max(scales.small_cost, abs(interior.cost))):
        pass
    return graph.as_flow(interior.rounded_flow(), interior.potential)


def _has_time_for(problem: Problem, stays: Stays, limit: Limit) -> bool:
    """A graph cannot be interrupted while it is built or factored, so a hopeless one is not begun."""
    boundaries = block_boundaries(problem, stays.departure)
    first_blocks = np.searchsorted(boundaries, problem.cars["first"][stays.kind])
    blocks_of_each = np.searchsorted(boundaries, stays.departure) - first_blocks
    return limit.allows(_FEWEST_STEPS * _seconds_a_step(3 * int(blocks_of_each.sum()), len(boundaries)))


def _seconds_a_step(arcs: int, blocks: int) -> float:
    """Roughly what a step of the interior-point method takes."""
    return 1e-4 + arcs * (6e-8 + 1e-10 * blocks) + 4e-11 * blocks**3


def _started(graph: StayGraph, mix: Mix, distance: float) -> Interior:
    """An iterate near a mix. A stay that it lacks takes the values of its kind's nearest."""
    stays = graph.stays
    spacing = 3 * len(mix.mu) + 3  # It keeps another kind's stays further away than any of the own.
    known = mix.stays.kind * spacing + mix.stays.departure
    wanted = stays.kind * spacing + stays.departure
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, wanted)
    weight = np.where(known[nearest] == wanted, mix.weight[nearest], 0.0) + _WEIGHT_TO_SPARE * stays.copies[stays.kind]
    potential = graph.potentials(mix.value[nearest], mix.mu, mix.count_prices)
    return Interior(graph, potential, stays.normalised(weight), distance)


def _least_few(allowed: Bools, table: Floats, most: int) -> Bools:
    """Of the allowed entries, those among each row's least few."""
    most = min(most, table.shape[1])
    least = np.zeros_like(allowed)
    np.put_along_axis(least, np.argpartition(table, most - 1, axis=1)[:, :most], True, axis=1)
    return allowed & least
