"""One step's part of a `SiteProblem`'s bill, which is convex and has four linear pieces."""

from typing import Any

from v2g_env._support.arrays import borrowing

PIECES = 4  # sun that is curtailed, sold, and again curtailed, and then what is bought


@borrowing
def piece_of(step: Any, piece: int) -> tuple[float, float, float]:
    """Where a piece begins and ends within the step's limits, and its slope."""
    edges = (step.low, step.sold_from, step.sold_until, step.bought_from, step.high)
    slopes = (0.0, step.sell, 0.0, step.price)
    return min(max(edges[piece], step.low), step.high), min(max(edges[piece + 1], step.low), step.high), slopes[piece]


@borrowing
def step_bill(step: Any, drawn: float) -> float:
    """What the cars add to the bill by drawing so much, without the demand charge."""
    bought = max(drawn, step.bought_from) - max(0.0, step.bought_from)
    unsold = min(max(drawn, step.sold_from), step.sold_until) - min(max(0.0, step.sold_from), step.sold_until)
    cost: float = step.price * bought + step.sell * unsold
    return cost


@borrowing
def slope_above(step: Any, drawn: float) -> float:
    """What one more kWh would cost, without the demand charge."""
    slope: float = step.price if drawn >= step.bought_from else step.sell * (step.sold_from <= drawn < step.sold_until)
    return slope
