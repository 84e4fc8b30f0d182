"""Branching on how many cars stay beyond a step.

Among similar cars, deciding one car's departure proves nothing, since another takes its place in the mix. A limit on
their number rules the mix out.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import holding_cost
from v2g_baselines.solvers.exact.pricing import Priced, sum_error
from v2g_env._support.arrays import Array, Bools, Floats, Ints

NEARLY_WHOLE = 0.01  # A number this near a whole one is not worth a branch while another is further.
WHOLE = 1e-7
_SAME_NUMBER = 0.03
# A count of many cars raises the bound far more than its stake says, when set beside one car's.
_PREFERENCE_FOR_SAME_DUE = 100
_PREFERENCE_FOR_ALIKE = 10
_ALIKE = 2.0  # Cars are alike if their delay weights and their powers are within this factor.
_MOST_TRIED = 16  # kinds, around which sets are formed


class Kinds(NamedTuple):
    """One of each group of equal cars."""

    cars: Array  # (kinds,)
    windows: Ints  # (kinds, 2)
    copies: Ints  # (kinds,)
    kind_of: Ints  # (N,)


def kinds_of(cars: Array, windows: Ints) -> Kinds:
    """Group the equal cars, sorted by their fields. Equal cars must have equal windows."""
    _, firsts, kind_of, copies = np.unique(cars, return_index=True, return_inverse=True, return_counts=True)
    return Kinds(cars[firsts], windows[firsts], copies, kind_of)


class Count(NamedTuple):
    """Of the cars of these kinds, low..high leave after `step`. The limit that is not meant lies out of reach."""

    kinds: Bools
    step: int
    low: float
    high: float

    def repeats(self, other: "Count") -> bool:
        """Whether the two are the same."""
        return self[1:] == other[1:] and bool((self.kinds == other.kinds).all())


def with_counts(priced: Priced, copies: Ints, counts: tuple[Count, ...], prices: Floats) -> Priced:
    """Add the counts' prices to a Lagrangian bound that has a row for each kind, whose table is changed.

    The result's offset is the whole bound, and its table says how much one car's departure raises that.
    """
    offset, table = priced
    cars = int(copies.sum())
    size = abs(offset)
    for count, price in zip(counts, prices, strict=False):  # A new count has no price yet.
        table[count.kinds, count.step + 1 :] += price
        offset -= max(price * count.low, price * count.high)
        size += abs(price) * (2 * cars + 1)
    least = table.min(axis=1)
    error = sum_error(size + float(copies @ np.abs(least)), len(copies) + 2 * len(counts))
    rises = (table - least[:, None]) * (1 - sum_error(1.0, len(copies) + len(counts)))
    return Priced(offset + float(copies @ least) - error, rises)


class Split(NamedTuple):
    """In a mix, `number` cars of these kinds leave after `step`."""

    kinds: Bools
    step: int
    number: float
    stake: float  # a guess of what it gains: the delay cost that it decides

    def move(self, half: int) -> float:
        """How far the number must fall for the first half, or rise for the second."""
        return abs(half - self.number % 1)

    def halves(self, copies: Ints) -> tuple[Count, Count]:
        """The counts on either side of the number."""
        fewer = int(self.number)
        everyone = int(copies[self.kinds].sum())
        return Count(self.kinds, self.step, -1, fewer), Count(self.kinds, self.step, fewer + 1, everyone + 1)


class Pseudocosts:
    """The bound's gain from earlier branches, by split. Splits recur in a tree, and `stake` predicts poorly."""

    def __init__(self) -> None:
        self._gains: dict[tuple[bytes, int, int], list[float]] = {}  # by kinds, step and half; for each car moved
        self._all_gains = 0.0
        self._all_stakes = 0.0

    def update(self, split: Split, half: int, gain: float) -> None:
        """Note what one half of a split gained."""
        self._gains.setdefault((split.kinds.tobytes(), split.step, half), []).append(gain / split.move(half))
        self._all_gains += gain
        self._all_stakes += split.stake

    def score(self, split: Split) -> float:
        """The product of the gains to expect in the two halves."""
        by_stake = split.stake * (self._all_gains / self._all_stakes if self._all_gains else 1.0)
        product = 1.0
        for half in range(2):
            gains = self._gains.get((split.kinds.tobytes(), split.step, half))
            product *= split.move(half) * sum(gains) / len(gains) + 1e-3 * by_stake if gains else by_stake
        return product


def splits_of(cars: Array, staying: Floats, whole: float) -> Iterator[Split]:
    """The candidates for branching, among counts that are further than `whole` from an integer.

    `staying` is (kinds, T + 1): how many cars leave after each step.
    """
    steps = np.arange(staying.shape[1])
    step_cost = np.maximum(holding_cost(cars[:, None], steps), 0.0)
    undecided = _distance_from_whole(staying)
    stakes = (step_cost * undecided * (undecided > whole)).sum(axis=1)
    mixed = np.argsort(-stakes, kind="stable")[: min(_MOST_TRIED, np.count_nonzero(stakes))]
    for kinds, preference in _groups(cars, mixed):
        number = staying[kinds].sum(axis=0)
        distance = _distance_from_whole(number)
        mean_cost = (step_cost[kinds] * undecided[kinds]).sum(axis=0) / (undecided[kinds].sum(axis=0) + 1e-30)
        # Steps in a row that have the same number are decided by one branch, so their stakes add up.
        run = np.cumsum(np.abs(np.diff(number, prepend=number[0])) > _SAME_NUMBER)
        run_stakes = preference * np.bincount(run, mean_cost * distance * (1 - distance) * (distance > whole))
        for chosen in np.flatnonzero(run_stakes):
            in_run = np.flatnonzero((run == chosen) & (distance > whole))
            # The part of a car that stays is worth about a whole car for that share of the run.
            step = int(in_run[int(len(in_run) * (number[in_run[0]] % 1))])
            yield Split(kinds, step, float(number[step]), float(run_stakes[chosen]))


def _groups(cars: Array, mixed: Ints) -> Iterable[tuple[Bools, float]]:
    """Sets of kinds that could be counted, and how much each is preferred.

    A set holds only cars that are alike, since one that waits far more cheaply would meet the count for all.
    """
    groups = {}
    for preference, same_due in ((_PREFERENCE_FOR_ALIKE, False), (_PREFERENCE_FOR_SAME_DUE, True)):
        for car in cars[mixed]:
            alike = _are_near(cars["delay"], car["delay"]) & _are_near(cars["charge"], car["charge"])
            kinds = alike & (cars["due"] == car["due"]) if same_due else alike
            for place in _places_of(car, cars):
                groups[(kinds & place).tobytes()] = (kinds & place, preference)
    singles = [(np.arange(len(cars)) == kind, 1.0) for kind in mixed]
    return [*groups.values(), *singles]


def _places_of(car: Array, cars: Array) -> list[Bools]:
    """The cars on the whole bus, and at a site also those on this car's feeder, whose limit they share."""
    everywhere = np.ones(len(cars), np.bool_)
    return [everywhere, cars["node"] == car["node"]] if "node" in (cars.dtype.names or ()) else [everywhere]


def _are_near(values: Floats, value: float) -> Bools:
    return (values <= _ALIKE * value) & (value <= _ALIKE * values)


def _distance_from_whole(numbers: Floats) -> Floats:
    distance: Floats = np.abs(numbers - np.rint(numbers))
    return distance
