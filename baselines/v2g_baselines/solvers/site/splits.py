"""What keeps a relaxed solution from being a plan: partly present cars, and simultaneous charging and discharging.

Equal cars would let a search make the same split again and again, so they are kept in order.
"""

import numpy as np

from v2g_baselines.solvers.cars import holding_cost
from v2g_baselines.solvers.exact.mixes.rounding import rounded
from v2g_baselines.solvers.site.convex.relaxation import Relaxed
from v2g_baselines.solvers.site.pricing import CHARGING, DISCHARGING, EITHER
from v2g_env._support.arrays import Array, Floats, Ints

WHOLE = 1e-6  # A share this near 0 or 1 counts as that.


def find_equal_cars(cars: Array) -> list[Ints]:
    """The groups of equal cars."""
    groups: dict[tuple[float, ...], list[int]] = {}
    for index, car in enumerate(cars.tolist()):
        groups.setdefault(car, []).append(index)
    return [np.array(group) for group in groups.values() if len(group) > 1]


def break_symmetry(windows: Ints, groups: list[Ints]) -> None:
    """Let no car leave before an earlier one of its group. They can swap plans, so some optimum is in this order."""
    for group in groups:
        windows[group, 0] = np.maximum.accumulate(windows[group, 0])
        windows[group[::-1], 1] = np.minimum.accumulate(windows[group[::-1], 1])


def count_undecided(relaxed: Relaxed) -> int:
    """The cars that are partly present in some step."""
    return int(((relaxed.presence > WHOLE) & (relaxed.presence < 1 - WHOLE)).any(axis=1).sum())


def least_decided_stay(cars: Array, windows: Ints, relaxed: Relaxed) -> tuple[int, int] | None:
    """The car and the step to branch on, among those within the windows in which a car is partly present."""
    car, step = np.nonzero((relaxed.presence > WHOLE) & (relaxed.presence < 1 - WHOLE))
    inside = (windows[car, 0] <= step) & (step < windows[car, 1])
    if not inside.any():
        return None
    car, step = car[inside], step[inside]
    share = relaxed.presence[car, step]
    stakes = holding_cost(cars[car], step) * share * (1 - share)
    chosen = np.bincount(car, stakes).argmax()
    own = np.flatnonzero(car == chosen)
    # The part of a car that stays is worth about a whole car for that share of those steps.
    return int(chosen), int(step[own[min(int(share[own].sum()), len(own) - 1)]])


def rounded_departures(windows: Ints, relaxed: Relaxed) -> Ints:
    """Whole departures that keep about as many cars present in each step."""
    staying = np.where(np.arange(relaxed.presence.shape[1]) < windows[:, :1], 1.0, relaxed.presence)
    shares = -np.diff(staying, prepend=1.0, append=0.0)
    departures: Ints = np.clip(rounded(np.maximum(shares, 0.0)), windows[:, 0], windows[:, 1])
    return departures


def wasted_energy(cars: Array, relaxed: Relaxed) -> Floats:
    """(N, T): the energy that is wasted by charging and discharging in the same step."""
    both = np.minimum(relaxed.charge, relaxed.discharge)
    wasted: Floats = np.where(both > WHOLE, both, 0.0) * (cars["drain"][:, None] - 1)
    return wasted


def rounded_directions(cars: Array, relaxed: Relaxed, directions: Array) -> Array:
    """Fix a direction in each step that wastes energy: the one that keeps the battery nearer its relaxed path."""
    directions = directions.copy()
    ahead = np.zeros(len(cars))  # of each battery
    for n, t in np.argwhere((wasted_energy(cars, relaxed) > 0) & (directions == EITHER)).tolist():
        car = cars[n]
        ahead[n] -= relaxed.charge[n, t] - car["drain"] * relaxed.discharge[n, t]
        after_charging = ahead[n] + car["charge"]
        after_discharging = ahead[n] - car["drain"] * car["discharge"]
        charges = abs(after_charging) <= abs(after_discharging)
        directions[n, t] = CHARGING if charges else DISCHARGING
        ahead[n] = after_charging if charges else after_discharging
    return directions
