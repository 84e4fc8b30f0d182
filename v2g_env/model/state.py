"""An episode part of the way through its day."""

from dataclasses import dataclass

from v2g_env._support.arrays import Floats, Ints
from v2g_env._support.exports import exported


@exported
@dataclass(frozen=True, eq=False)
class State:
    """The exact state of an episode at the start of a step.

    Attributes:
        step: The number of steps taken.
        soc_kwh: (cars,), each car's charge; the initial charge before it arrives.
        departure_step: (cars,), the step at which each car left, or -1 if it has not.
        power_kw: (cars, step), the powers so far.
    """

    step: int
    soc_kwh: Floats
    departure_step: Ints
    power_kw: Floats
