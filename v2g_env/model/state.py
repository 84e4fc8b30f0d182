"""An episode part of the way through its day."""

from dataclasses import dataclass

import numpy as np

from v2g_env._support.arrays import Floats, Ints
from v2g_env._support.checks import whole
from v2g_env._support.exports import exported
from v2g_env.model.costs import Schedule
from v2g_env.model.scenario import Scenario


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


def require_state(day: Scenario, state: object, name: str) -> State:
    """The argument of this name, if it is a state with the day's cars, and charges that they can hold."""
    if not isinstance(state, State):
        raise ValueError(f"{name} is a {type(state).__name__}; pass env.unwrapped.state()")
    step = whole("the state's step", state.step, 0, day.n_steps)
    shapes = np.shape(state.soc_kwh), np.shape(state.departure_step), np.shape(state.power_kw)
    if shapes != ((day.n_evs,), (day.n_evs,), (day.n_evs, step)):
        raise ValueError(f"the state is not of this day, which has {day.n_evs} cars; its shapes are {shapes}")
    valid = (np.asarray(state.soc_kwh) >= 0) & (state.soc_kwh <= day.table["capacity_kwh"])
    if not valid.all():
        n = np.argmin(valid)
        raise ValueError(
            f"car {n}: the state's soc_kwh is {state.soc_kwh[n]}; it must be within 0..capacity. "
            "Is the state of another day?"
        )
    return state


def completed(day: Scenario, state: State) -> Schedule:
    """The state's past, followed by idling and leaving on time."""
    planned = np.maximum(day.table["desired_departure_step"], state.step)
    power = np.zeros((day.n_evs, day.n_steps))
    power[:, : state.step] = state.power_kw
    return Schedule(power, np.where(np.less(state.departure_step, 0), planned, state.departure_step))
