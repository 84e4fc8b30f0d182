"""Best-first branch and bound over mixes, by windows and by counts."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.exact.best import Best
from v2g_baselines.solvers.exact.mixes.counts import NEARLY_WHOLE, WHOLE, Count, Lessons, Split, splits_of
from v2g_baselines.solvers.exact.mixes.relaxation import Mix, Relaxation
from v2g_baselines.solvers.exact.mixes.rounding import rounded
from v2g_baselines.solvers.exact.mixes.sample import SAMPLED_FROM, sampled_prices
from v2g_baselines.solvers.exact.mixes.stays import Stays
from v2g_baselines.solvers.exact.narrowing import narrow
from v2g_baselines.solvers.exact.pricing import Priced, price_cars
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.problem import Problem
from v2g_baselines.solvers.scales import Scales
from v2g_env._support.arrays import Floats, Ints

_MOST_BYTES = 400e6  # of warm starts in the queue; further subproblems start from the root's


class _Subproblem(NamedTuple):
    """An entry of the queue, which compares by its first two fields."""

    bound: float
    serial: int  # It breaks ties, so that arrays are never compared.
    windows: Ints  # by kind
    counts: tuple[Count, ...]
    warm: Mix
    origin: tuple[Split, int] | None = None  # the split and the half that made it, until it is solved


class MixTree:
    """`try_departures` finds the best powers for some departures, and offers them to `best`."""

    def __init__(
        self, problem: Problem, scales: Scales, best: Best, limit: Limit, try_departures: Callable[[Ints], None]
    ) -> None:
        _, firsts, self._kind_of, copies = np.unique(
            problem.cars, return_index=True, return_inverse=True, return_counts=True
        )
        kinds = Problem(problem.cars[firsts], problem.price, problem.bus, problem.windows[firsts])
        self._relaxation = Relaxation(kinds, copies, scales, best, limit)
        self._relaxation.hear_bound = lambda bound: limit.report(lower_bound=min(bound, self.bound))
        self.solved = 0
        self._scales = scales
        self._best = best
        self._limit = limit
        self._try_departures = try_departures
        self._tried: set[bytes] = set()
        self._least_closed = math.inf  # the least bound among all that was set aside
        self._lessons = Lessons()
        self._serials = itertools.count()
        self._root = self._plan_as_mix()
        self._queue = [_Subproblem(-math.inf, next(self._serials), kinds.windows.copy(), (), self._root)]

    @property
    def bound(self) -> float:
        """No plan costs less."""
        return min(self._least_closed, self._queue[0].bound if self._queue else math.inf)

    @property
    def is_open(self) -> bool:
        """Whether a subproblem is left that could beat the best plan."""
        return bool(self._queue) and self._queue[0].bound < self._best.cutoff

    def grow(self) -> float:
        """Solve the subproblem of least bound, round its mix, and queue its halves. Returns the work, in seconds."""
        seconds_before = self._relaxation.seconds
        inherited, serial, windows, counts, mix, origin = heapq.heappop(self._queue)
        if self.solved == 0 and len(windows) >= SAMPLED_FROM:
            mix = self._from_a_sample(mix)
        priced = self._relaxation.price(mix, windows, counts)
        is_alive = self._narrow(windows, *priced)
        if is_alive:
            mix, priced = self._relaxation.solve(windows, counts, mix, priced, self._round)
            self.solved += 1
        bound = max(inherited, priced.offset)
        if origin is not None:
            self._lessons.learn(*origin, gain=min(bound, self._best.plan.cost) - inherited)
        if is_alive:
            self._settle(_Subproblem(bound, serial, windows, counts, mix), priced)
        return self._relaxation.seconds - seconds_before

    def _settle(self, solved: _Subproblem, priced: Priced) -> None:
        """Close a subproblem that has its mix, or queue what is left of it."""
        cost_before = self._best.plan.cost
        if solved.bound < self._best.cutoff and not self._limit.is_up():
            self._round(solved.warm)
        split = None
        if solved.bound < self._best.cutoff:
            split = self._choose_split(solved, NEARLY_WHOLE)
            # A mix that has become the best plan needs a more exact bound, and no branch.
            if self._limit.is_up() or (split is None and self._best.plan.cost < cost_before):
                heapq.heappush(self._queue, solved)
                return
            split = split or self._choose_split(solved, WHOLE)
        if split is None:
            self._least_closed = min(self._least_closed, solved.bound)
        elif self._narrow(solved.windows, *priced):
            self._enqueue(solved, split)

    def _choose_split(self, solved: _Subproblem, whole: float) -> Split | None:
        copies = self._relaxation.copies
        gone = np.cumsum(solved.warm.by_departure(), axis=1)
        staying = gone[:, -1:] - gone
        splits = sorted(splits_of(self._relaxation.kinds.cars, staying, whole), key=self._lessons.promise, reverse=True)
        for split in splits:
            # A mix can miss a count by a trace, and asking again would not end.
            if not any(half.repeats(count) for half in split.halves(copies) for count in solved.counts):
                return split
        return None

    def _from_a_sample(self, mix: Mix) -> Mix:
        """The mix with a sample's bus prices, and with the departures that are best at those, which are tried too."""
        kinds = self._relaxation.kinds
        mu = sampled_prices(self._relaxation, mix, self._best, self._scales, self._limit)
        self._try_departures(price_cars(kinds, mu, kinds.windows).table.argmin(axis=1)[self._kind_of])
        self._limit.report(self._best.plan.cost)
        return self._plan_as_mix()._replace(mu=mu)

    def _plan_as_mix(self) -> Mix:
        plan = self._best.plan
        keys = self._kind_of * (len(plan.flow.mu) + 1) + plan.departures
        _, cars, weight = np.unique(keys, return_index=True, return_counts=True)
        stays = Stays(self._kind_of[cars], plan.departures[cars], self._relaxation.copies)
        return Mix(stays, weight.astype(float), plan.flow.value[cars], plan.flow.mu, np.zeros(0))

    def _narrow(self, windows: Ints, offset: float, table: Floats) -> bool:
        """Cut from the windows, in place, what cannot beat the best plan. Returns whether anything is left."""
        bound, least_cut = narrow(windows, offset, table, self._best.cutoff)
        self._least_closed = min(self._least_closed, least_cut)
        return bound < self._best.cutoff

    def _round(self, mix: Mix) -> None:
        shares = mix.by_departure() / self._relaxation.copies[:, None]
        departures = rounded(shares[self._kind_of])
        if departures.tobytes() in self._tried:
            return
        self._tried.add(departures.tobytes())
        kinds = self._relaxation.kinds
        offset, table = price_cars(kinds, mix.mu, kinds.windows)
        if offset + table[self._kind_of, departures].sum() < self._best.cutoff:
            self._try_departures(departures)
            self._limit.report(self._best.plan.cost)

    def _enqueue(self, parent: _Subproblem, split: Split) -> None:
        copies = self._relaxation.copies
        roomy = len(self._queue) * parent.warm.value.nbytes < _MOST_BYTES
        warm = parent.warm if roomy else self._root
        for half, count in enumerate(split.halves(copies)):
            windows = parent.windows.copy()
            counts = parent.counts
            # A count of none or of all is a limit on the windows, which is cheaper.
            if count.high == 0:
                windows[count.kinds, 1] = np.minimum(windows[count.kinds, 1], count.step)
            elif count.low == copies[count.kinds].sum():
                windows[count.kinds, 0] = np.maximum(windows[count.kinds, 0], count.step + 1)
            else:
                counts = (*counts, count)
            if (windows[:, 0] <= windows[:, 1]).all():
                entry = _Subproblem(parent.bound, next(self._serials), windows, counts, warm, origin=(split, half))
                heapq.heappush(self._queue, entry)
