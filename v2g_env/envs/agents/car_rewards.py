"""Each car's reward, carried from the station up through the wrappers around it."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.wrappers import NormalizeReward

from v2g_env._support.arrays import Floats
from v2g_env.envs.agents.views import car_costs
from v2g_env.envs.station import batch_of, wrappers_of

Step = tuple[Any, Any, bool, bool, dict[str, Any]]


class _Rewards(NamedTuple):
    """What a step of the station, or of one wrapper, gave."""

    team: float
    cars: Floats  # (places,)
    reported: Floats | None  # its ``info["car_rewards"]``


def step_with_car_rewards(env: gymnasium.Env[Any, Any], action: Any) -> tuple[Step, Floats]:
    """``env.step(action)``, and the reward of each place.

    Only the outermost wrapper's result leaves a step, so every layer's ``step`` is watched while this one lasts.
    """
    given: list[_Rewards] = []
    with _watching([*wrappers_of(env), env.unwrapped], given):
        result = env.step(action)
    return result, given[0].cars


@contextmanager
def _watching(layers: list[Any], given: list[_Rewards]) -> Iterator[None]:
    own_steps = [vars(layer).get("step") for layer in layers]  # Nearly all have only their class's.
    for layer in layers:
        layer.step = partial(_watched_step, layer, layer.step, given)
    try:
        yield
    finally:
        for layer, own_step in zip(layers, own_steps, strict=True):
            del layer.step
            if own_step is not None:
                layer.step = own_step


def _watched_step(layer: Any, step: Callable[[Any], Step], given: list[_Rewards], action: Any) -> Step:
    """Step one layer, and put its rewards in the place of those that the layers within it gave meanwhile."""
    first = len(given)
    result = step(action)
    inner = given[first:]  # several, if it repeats actions
    team = float(result[1])
    reported = np.array(result[4]["car_rewards"], np.float64) if "car_rewards" in result[4] else None
    inner_report = inner[-1].reported if inner else None
    if reported is not None and (inner_report is None or not np.array_equal(reported, inner_report)):
        cars = reported
    elif isinstance(layer, gymnasium.Wrapper):
        cars = _through(layer, inner, team)
    else:
        batch = batch_of(layer)
        cars = -car_costs(batch)[0] / batch.money_units()[0]
    given[first:] = [_Rewards(team, cars, reported)]
    return result


def _through(wrapper: Any, inner: list[_Rewards], team: float) -> Floats:
    """The cars' rewards, changed as this wrapper changed the team's."""
    places = batch_of(wrapper).source.places
    inner_team = sum(rewards.team for rewards in inner)
    cars = sum((rewards.cars for rewards in inner), np.zeros(places))
    if getattr(type(wrapper), "_adds_a_potential", False):  # An equal share of a potential is a potential too.
        return cars + (team - inner_team) / places
    change = _change_of(wrapper)
    if not math.isclose(change(inner_team), team, rel_tol=1e-6, abs_tol=1e-12):  # A cast to float32 is no change.
        raise ValueError(
            f"{type(wrapper).__name__} changes the station's reward in a way that cannot be applied to each car's; "
            'use rewards="team", have it report info["car_rewards"], or wrap the parallel environment instead'
        )
    return np.array([change(reward) for reward in cars.tolist()], np.float64)


def _change_of(wrapper: Any) -> Callable[[float], Any]:
    """What a wrapper is known to do to a reward."""
    if isinstance(wrapper, NormalizeReward):
        spread = math.sqrt(wrapper.return_rms.var + wrapper.epsilon)
        return lambda reward: reward / spread
    if isinstance(wrapper, gymnasium.RewardWrapper):
        return copy.copy(wrapper).reward  # The further calls must not move the wrapper's own counters.
    return lambda reward: reward
