"""How large a problem's amounts are. Tolerances are shares of these, so that no result depends on a unit."""

from typing import Any, NamedTuple

import numpy as np

from v2g_baselines.solvers.problem import Problem
from v2g_env._support.arrays import Array, Floats, borrowing_kernel, formula

_GOLDEN = 0.6180339887498949
_SHARE_OF_SHORTFALL = 1e-3  # A shortfall can lift a kWh's value far above its price, and the rounding errors with it.


class Scales(NamedTuple):
    """A problem's typical sizes, which make tolerances independent of its units. Each is positive."""

    kwh: float  # what a car moves in one step at full power
    price: float  # what a kWh costs, with its wear and a little of its shortfall
    money: float  # what one step of all cars at full power costs

    @property
    def small_cost(self) -> float:
        """A gap is measured against the cost or this, whichever is larger. It is never looser than `Solution.gap`."""
        return min(1.0, self.money)


def scales_of(problem: Problem) -> Scales:
    """The scales of a problem."""
    return scales_for(problem.cars, problem.price)


def scales_for(cars: Array, prices: Floats, demand_charge: float = 0.0) -> Scales:
    """The scales of these cars at these prices. `demand_charge` is for each kWh of the highest step."""
    kwh, price = _typical(cars, prices, demand_charge / max(len(prices), 1))
    return Scales(kwh, price, money=kwh * price * max(len(cars), 1))


def price_with_wear(problem: Problem) -> float:
    """The mean size of the price, plus the mean wear."""
    mean_price = np.abs(problem.price).sum() / max(len(problem.price), 1)
    return float(mean_price + problem.cars["wear"].sum() / max(len(problem.cars), 1))


def scattered(count: int) -> Floats:
    """Numbers from 0 to 1 that break ties as random ones would: the fractions of the golden ratio's multiples."""
    return np.arange(count, dtype=np.float64) * _GOLDEN % 1


@formula
def minds_shortfall(weight: Any, battery_kwh: Any, price_scale: float) -> Any:
    """Whether a shortfall costs more than rounding. The graphs divide by its weight only if so."""
    return weight * battery_kwh > 1e-13 * price_scale


@borrowing_kernel
def _typical(cars: Array, price: Floats, kwh_price: float) -> tuple[float, float]:
    kwh = delay = 0.0
    for t in range(len(price)):
        kwh_price += abs(price[t]) / len(price)
    for n in range(len(cars)):
        car = cars[n]
        kwh += max(car.charge, car.discharge) / len(cars)
        kwh_price += (car.wear + _SHARE_OF_SHORTFALL * car.shortfall * (car.ceiling - car.floor)) / len(cars)
        delay += car.delay / len(cars)
    # Where nothing moves or nothing costs, any scale will do that does not underflow.
    kwh = kwh if kwh > 1e-100 else 1.0
    if kwh_price <= 1e-100:
        kwh_price = delay / kwh if delay > 1e-100 else 1.0
    return kwh, kwh_price
