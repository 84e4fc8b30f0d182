"""Best-first branch and bound over mixes, by windows and by counts. Stations and sites each bring their relaxation."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from v2g_baselines.solvers.exact.best import Incumbent
from v2g_baselines.solvers.exact.mixes.counts import NEARLY_WHOLE, WHOLE, Count, Kinds, Pseudocosts, Split, splits_of
from v2g_baselines.solvers.exact.mixes.rounding import rounded
from v2g_baselines.solvers.exact.pricing import Priced, narrow
from v2g_baselines.solvers.limit import Limit
from v2g_env._support.arrays import Floats, Ints

_MOST_BYTES = 400e6  # of warm starts in the queue; further subproblems start from the root's


class AnyMix(Protocol):
    """A relaxation's solution, which also warm-starts any other windows and counts."""

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""

    def by_departure(self) -> Floats:
        """(kinds, T + 1): how many cars leave at each step."""


class AnyRelaxation(ABC):
    """The best mix within some windows and counts. Its `Priced` have the bound as their offset; see `with_counts`."""

    def __init__(self, kinds: Kinds, best: Incumbent[Any], limit: Limit) -> None:
        self.kinds = kinds
        self.best = best
        self.limit = limit
        self.seconds = 0.0  # that its work is estimated to have taken. Unlike a clock's, they repeat.
        self.hear_bound: Callable[[float], None] = lambda _: None  # gets each bound on the way
        self.hear_mix: Callable[[AnyMix], None] = lambda _: None  # may get mixes far cheaper than the best plan

    @abstractmethod
    def price(self, mix: Any, windows: Ints, counts: tuple[Count, ...]) -> Priced:
        """The Lagrangian bound at a mix's prices."""

    @abstractmethod
    def solve(self, windows: Ints, counts: tuple[Count, ...], mix: Any, priced: Priced) -> tuple[AnyMix, Priced]:
        """Improve on a mix and what it proves, until the bound reaches the cutoff or can gain little more."""


class _Subproblem(NamedTuple):
    """An entry of the queue, which compares by its first two fields."""

    bound: float
    serial: int  # It breaks ties, so that arrays are never compared.
    windows: Ints  # by kind
    counts: tuple[Count, ...]
    warm: AnyMix
    origin: tuple[Split, int] | None = None  # the split and the half that made it, until it is solved


class MixTree:
    """It starts from `root`. `try_departures` offers the incumbent the best powers for some departures."""

    def __init__(self, relaxation: AnyRelaxation, root: AnyMix, try_departures: Callable[[Ints], object]) -> None:
        self.solved = 0
        self._relaxation = relaxation
        self._kinds = relaxation.kinds
        self._best = relaxation.best
        self._limit = limit = relaxation.limit
        relaxation.hear_bound = lambda bound: limit.report(lower_bound=min(bound, self.bound))
        relaxation.hear_mix = self._round
        self._try_departures = try_departures
        self._tried: set[bytes] = set()
        self._least_closed = math.inf  # the least bound among all that was set aside
        self._pseudocosts = Pseudocosts()
        self._serials = itertools.count()
        self._root = root
        self._queue = [_Subproblem(-math.inf, next(self._serials), self._kinds.windows.copy(), (), root)]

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
        priced = self._relaxation.price(mix, windows, counts)
        is_alive = self._narrow(windows, priced)
        if is_alive:
            mix, priced = self._relaxation.solve(windows, counts, mix, priced)
            self.solved += 1
        bound = max(inherited, priced.offset)
        if origin is not None:
            self._pseudocosts.update(*origin, gain=min(bound, self._best.cost) - inherited)
        if is_alive:
            self._settle(_Subproblem(bound, serial, windows, counts, mix), priced)
        return self._relaxation.seconds - seconds_before

    def _settle(self, solved: _Subproblem, priced: Priced) -> None:
        """Close a subproblem that has its mix, or queue what is left of it."""
        cost_before = self._best.cost
        if solved.bound < self._best.cutoff and not self._limit.is_up():
            self._round(solved.warm)
        split = None
        if solved.bound < self._best.cutoff:
            split = self._choose_split(solved, NEARLY_WHOLE)
            # A mix that has become the best plan needs a more exact bound, and no branch.
            if self._limit.is_up() or (split is None and self._best.cost < cost_before):
                heapq.heappush(self._queue, solved)
                return
            split = split or self._choose_split(solved, WHOLE)
        if split is None:
            self._least_closed = min(self._least_closed, solved.bound)
        elif self._narrow(solved.windows, priced):
            self._enqueue(solved, split)

    def _choose_split(self, solved: _Subproblem, whole: float) -> Split | None:
        copies = self._kinds.copies
        gone = np.cumsum(solved.warm.by_departure(), axis=1)
        staying = gone[:, -1:] - gone
        splits = sorted(splits_of(self._kinds.cars, staying, whole), key=self._pseudocosts.score, reverse=True)
        for split in splits:
            # A mix can miss a count by a trace, and asking again would not end.
            if not any(half.repeats(count) for half in split.halves(copies) for count in solved.counts):
                return split
        return None

    def _narrow(self, windows: Ints, priced: Priced) -> bool:
        """Cut from the windows, in place, what cannot beat the best plan. Returns whether anything is left."""
        bound, least_cut = narrow(windows, *priced, self._best.cutoff)
        self._least_closed = min(self._least_closed, least_cut)
        return bound < self._best.cutoff

    def _round(self, mix: AnyMix) -> None:
        shares = mix.by_departure() / self._kinds.copies[:, None]
        departures = rounded(shares[self._kinds.kind_of])
        if departures.tobytes() in self._tried:
            return
        self._tried.add(departures.tobytes())
        offset, table = self._relaxation.price(mix, self._kinds.windows, ())
        if offset + table[self._kinds.kind_of, departures].sum() < self._best.cutoff:
            self._try_departures(departures)
            self._limit.report(self._best.cost)

    def _enqueue(self, parent: _Subproblem, split: Split) -> None:
        copies = self._kinds.copies
        has_memory = len(self._queue) * parent.warm.nbytes < _MOST_BYTES
        warm = parent.warm if has_memory else self._root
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
