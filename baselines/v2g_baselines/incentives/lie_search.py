"""Searching for profitable misreports. What a search finds is a lower bound on what lying can gain."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from v2g_baselines.incentives.driver_types import reported_day
from v2g_baselines.incentives.mechanisms import Mechanism, settle
from v2g_env import Scenario
from v2g_env._support.arrays import Floats

TRUTH = np.zeros(4)
_AXIS = (-1.0, -0.6, -0.3, -0.1, 0.1, 0.3, 0.6, 1.0)
_STEPS = (0.2, 0.1, 0.05, 0.02)


def _grid() -> list[Floats]:
    """Each dimension alone at eight levels, and all four together at three."""
    alone = [level * axis for axis in np.eye(4) for level in _AXIS]
    together = itertools.product((-0.2, 0, 0.3), (-0.1, 0, 0.5), (-0.5, 0, 1), (-0.5, 0, 1))
    return alone + [np.array(point) for point in together]


@dataclass(frozen=True, eq=False)
class Lie:
    """Some drivers' reports, and what they gain together over their reports before."""

    reports: dict[int, Floats]
    gain: float


def least_gain(cost: float) -> float:
    """The least gain that counts on a day of this cost: 0.01, kept between 0.001% and 0.1% of the cost.

    Less is lost in the printed cents or in the solvers' tolerances. The limits allow for other currencies.
    """
    return max(min(0.01, 1e-3 * abs(cost)), 1e-5 * abs(cost), 1e-6)


def best_lie(
    mechanism: Mechanism,
    day: Scenario,
    cars: tuple[int, ...],
    reports: Mapping[int, Floats] | None = None,
    hints: Sequence[Floats] = (),
) -> Lie:
    """The best joint report found for `cars`, while everyone else reports as in `reports` or truthfully.

    Each car in turn tries the grid and the `hints`; a group first tries every grid point together. Then each
    coordinate is refined with shrinking steps. A change must gain more than rounding could, or the reports stay.
    """
    reports = dict(reports or {})
    seen: dict[Scenario, float] = {}

    def utility(point: Floats) -> float:
        reported = reported_day(day, reports | dict(zip(cars, point, strict=True)))
        if reported not in seen:
            seen[reported] = float(settle(mechanism, day, reported, cars).utilities.sum())
        return seen[reported]

    start = best = np.array([reports.get(car, TRUTH) for car in cars])
    if len(cars) > 1:
        best = _improve(utility, best, (np.tile(point, (len(cars), 1)) for point in _grid()))
    for k in range(len(cars)):
        best = _improve(utility, best, (_with(best, k, point) for point in [*_grid(), *hints]))
    moves = np.eye(best.size).reshape(-1, *best.shape)
    for step, move in itertools.product(_STEPS, moves):
        best = _improve(utility, best, (np.clip(best + sign * step * move, -1, 1) for sign in (1, -1)))
    return Lie(dict(zip(cars, best, strict=True)), utility(best) - utility(start))


def _with(point: Floats, row: int, report: Floats) -> Floats:
    changed = point.copy()
    changed[row] = report
    return changed


def _improve(utility: Callable[[Floats], float], best: Floats, trials: Iterable[Floats]) -> Floats:
    highest = utility(best)
    for trial in trials:
        value = utility(trial)
        if value > highest + 1e-9 * (1 + abs(highest)):
            best = trial
            highest = value
    return best
