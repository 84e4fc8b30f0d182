"""What a bound proves beside a schedule, and telling the user of a number that is not proved."""

import math
import warnings
from typing import NamedTuple

_COST_ROUNDING = 1e-9  # A schedule's cost is rounded too, and may lie this share of itself below the optimum.


class Proof(NamedTuple):
    """What a solve says of a day's optimum."""

    lower_bound: float
    proved: bool


def relative_gap(cost: float, lower_bound: float, small_cost: float = 1.0) -> float:
    """The gap, as a share of the cost or of `small_cost`."""
    return (cost - lower_bound) / max(small_cost, abs(cost))


def contradicts(lower_bound: float, cost: float, small_cost: float = 1.0) -> bool:
    """Whether a schedule beats a bound by more than its cost's rounding. The bound is then wrong, as is a NaN."""
    return not lower_bound <= cost + _COST_ROUNDING * max(small_cost, abs(cost))


def checked_bound(lower_bound: float, cost: float, small_cost: float = 1.0) -> float:
    """The bound to report beside a schedule of this cost: none, if the schedule contradicts it."""
    return -math.inf if contradicts(lower_bound, cost, small_cost) else min(lower_bound, cost)


def warn_of_unproved(what: str, seconds: float) -> None:
    """Warn of an unproved optimum, since a training loop never reads ``info``. Python shows each warning once."""
    warnings.warn(
        f"{what} was not proved within time_limit={seconds:g} s, and the best schedule found is used; "
        'info["proved"] is False in such steps. Raise time_limit, or use fewer cars',
        RuntimeWarning,
        stacklevel=2,
    )
