"""Splitting windows of departures, and keeping equal cars in order."""

from v2g_baselines.solvers.cars import Car
from v2g_env._support.arrays import Array, Floats, Ints, borrowing

NO_CAR = -1


@borrowing
def choose_split(cars: Array, windows: Ints, energy: Floats, departures: Ints) -> tuple[int, int]:
    """A car whose delay the flow underpays, and the last departure of its window's first half.

    The best split raises the bound in both halves. The late half must pay the delay that is unpaid so far, and the
    early half must do without the car's power in the steps after. The car is `NO_CAR` if every delay is paid in full.
    """
    chosen = NO_CAR
    split = 0
    best_score = 0.0
    for n in range(len(cars)):
        car = cars[n]
        power_after = 0.0  # in steps at full power
        for t in range(windows[n, 0], departures[n]):
            power_after += _share_of_power(car, energy[n, t])
        owed = unpaid = 0.0  # in squared steps of delay
        for t in range(windows[n, 0], departures[n]):
            share = _share_of_power(car, energy[n, t])
            owed += 2 * (t - car.due) + 1
            unpaid += (2 * (t - car.due) + 1) * (1 - share)
            score = car.delay * unpaid * power_after**2
            if unpaid > 1e-11 * owed and score > best_score:
                chosen = n
                split = t
                best_score = score
            power_after -= share
    return chosen, split


@borrowing
def find_equal_cars(cars: Array, previous_equal: Ints) -> None:
    """For each car, write the nearest earlier one that equals it, or `NO_CAR`."""
    for n in range(len(cars)):
        previous_equal[n] = NO_CAR
        for other in range(n):
            if _are_equal(cars[n], cars[other]):
                previous_equal[n] = other


@borrowing
def break_symmetry(windows: Ints, previous_equal: Ints) -> bool:
    """Let no car leave before an earlier equal one, since they can swap plans. False if that empties a window."""
    for n in range(len(previous_equal)):
        if previous_equal[n] != NO_CAR:
            windows[n, 0] = max(windows[n, 0], windows[previous_equal[n], 0])
    possible = True
    for n in range(len(previous_equal) - 1, -1, -1):
        if previous_equal[n] != NO_CAR:
            windows[previous_equal[n], 1] = min(windows[previous_equal[n], 1], windows[n, 1])
        possible &= windows[n, 0] <= windows[n, 1]
    return possible


@borrowing
def _are_equal(one: Car, other: Car) -> bool:
    same_stay = one.first == other.first and one.due == other.due
    same_power = one.charge == other.charge and one.discharge == other.discharge
    same_battery = one.floor == other.floor and one.ceiling == other.ceiling and one.need == other.need
    same_costs = one.wear == other.wear and one.shortfall == other.shortfall and one.delay == other.delay
    return same_stay and same_power and same_battery and same_costs


@borrowing
def _share_of_power(car: Car, energy: float) -> float:
    share = 0.0
    if energy > 0:
        share = energy / car.charge
    elif energy < 0:
        share = -energy / car.discharge
    return share
