"""Building the environment that a policy was made for, around one day."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, SupportsFloat

import gymnasium
import numpy as np

from v2g_env._support.arrays import Array
from v2g_env.envs.observation import observation_size, size_of_space
from v2g_env.envs.station import StationEnv, action_space
from v2g_env.model.costs import Schedule
from v2g_env.model.scenario import MAX_STEPS, Scenario
from v2g_env.playing.ports import Port, port_to
from v2g_env.playing.training_traces import WRAP_IT, refuse_unstated_wrappers, trained_with_early_departure
from v2g_env.playing.wrapped_policy import Wrap, require_policy, unwrap


class Room(NamedTuple):
    """The size of a station."""

    places: int
    horizon: int

    def holds(self, other: "Room") -> bool:
        """Whether what fits the other fits this one."""
        return self.places >= other.places and self.horizon >= other.horizon


class Recorder(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Lies beneath a user's wrappers and keeps the finished day, which a ``VecEnv`` replaces at once."""

    def __init__(self, station: StationEnv) -> None:
        super().__init__(station)
        self.station = station
        self.was_reset = False
        self.actions: list[Array] = []
        self.played: tuple[Scenario, Schedule] | None = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset, and forget the actions of a day that did not finish."""
        self.was_reset = True
        if self.played is None:
            self.actions.clear()
        return self.station.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step, and keep the action as the station got it."""
        result = self.station.step(action)
        if self.played is None:
            self.actions.append(np.array(action))
            if result[2]:
                self.played = (self.station.scenario, self.station.schedule())
        return result

    def __getattr__(self, name: str) -> Any:
        """Wrappers that were written for a bare station may read its attributes directly."""
        if name.startswith("_") or name == "station":
            raise AttributeError(name)
        return getattr(self.station, name)


@dataclass(frozen=True)
class Stage:
    """A policy, and the station that it plays in through its wrappers."""

    policy: Any
    recorder: Recorder
    port: Port
    room: Room


def set_stage(given: Any, day: Scenario, early_departure: bool | None = None, least: Room | None = None) -> Stage:
    """The stage for a day, with at least the given room. A policy with fixed spaces gets the room that they need."""
    require_policy(given)
    policy, wraps = unwrap(given)
    needed = least or Room(day.n_evs, day.n_steps)
    early = trained_with_early_departure(policy) if early_departure is None else early_departure

    def build(room: Room) -> Stage:
        recorder = Recorder(StationEnv(scenarios=[day], early_departure=early, **room._asdict()))
        env: Any = recorder
        for wrap in wraps:
            env = wrap(env)
        return Stage(policy, recorder, port_to(env), room)

    spaces = _spaces_of(policy)
    if spaces is None:
        return build(needed)
    if not wraps:
        room, wraps = _without_wrappers(policy, spaces)
        return build(needed if _takes_any_size(policy) else _large_enough(room, needed))
    stages = []
    for room in dict.fromkeys([*_likely_rooms(spaces, needed), needed]):
        if room.holds(needed):
            stages.append(build(room))
            if stages[-1].port.spaces == spaces:
                return stages[-1]
    if _takes_any_size(policy):
        return stages[-1]
    raise ValueError(
        f"the model has {_describe(spaces)}, but for {needed.places} cars and {needed.horizon} steps wrap gives "
        f"{_describe(stages[-1].port.spaces)}; use exactly the wrappers of its training, and days of that size"
    )


def _spaces_of(policy: Any) -> tuple[Any, Any] | None:
    for owner in (policy, getattr(policy, "policy", None)):
        spaces = (getattr(owner, "observation_space", None), getattr(owner, "action_space", None))
        if all(isinstance(space, gymnasium.Space) for space in spaces):
            return spaces
    return None


def _takes_any_size(policy: Any) -> bool:
    return bool(getattr(getattr(policy, "policy", policy), "any_size", False))


def _without_wrappers(policy: Any, spaces: tuple[Any, Any]) -> tuple[Room, list[Wrap]]:
    """The room whose environment has exactly these spaces, and the wrap that gives each place an agent if needed."""
    size = size_of_space(spaces[0])
    if size is None or spaces[1] not in (action_space(size[0]), action_space(1)):
        raise ValueError(f"the model has {_describe(spaces)}, which are not exactly an environment's; {WRAP_IT}")
    refuse_unstated_wrappers(policy)
    room = Room(*size)
    return room, [] if spaces[1] == action_space(room.places) else [_one_agent_a_place]


def _one_agent_a_place(env: Any) -> Any:
    from v2g_env.envs.parallel import StationParallelEnv

    return StationParallelEnv(env=env)


def _large_enough(room: Room, needed: Room) -> Room:
    if not room.holds(needed):
        raise ValueError(
            f"the policy was built for {room.places} cars and {room.horizon} steps, and the day has {needed.places} "
            f"and {needed.horizon}; train at that size, or train the attention network, which takes any size"
        )
    return room


def _likely_rooms(spaces: tuple[Any, Any], needed: Room) -> Iterator[Room]:
    """Wrappers hide the size of the station, but most leave one of the spaces or its shape as it was."""
    observations, actions = spaces
    if size := size_of_space(observations):
        yield Room(*size)
    elif actions.shape:
        places = int(np.prod(actions.shape)) // 2
        yield Room(places, needed.horizon)
        horizon = (observations.shape or (0,))[-1] - observation_size(places, 0)
        if horizon <= MAX_STEPS:
            yield Room(places, horizon)


def _describe(spaces: tuple[Any, Any]) -> str:
    return f"observations {_outline(spaces[0])} and actions {_outline(spaces[1])}"


def _outline(space: Any) -> str:
    if isinstance(space, gymnasium.spaces.Box):
        return f"{space.dtype}{list(space.shape)} from {space.low.min():g} to {space.high.max():g}"
    return f"{space!s:.60}"
