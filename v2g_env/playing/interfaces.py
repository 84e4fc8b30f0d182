"""The environments that play a station, and telling by a policy's spaces which one it was made for."""

from typing import Any, NamedTuple

import gymnasium
from gymnasium.envs.registration import load_env_creator

from v2g_env._support.checks import choice
from v2g_env.dispatch import layout
from v2g_env.envs import observation, site_observation
from v2g_env.model.limits import MAX_STEPS
from v2g_env.model.scenario import Scenario
from v2g_env.model.site.table import count_places, site_fields

STATION = "V2GStation-v0"
DISPATCH = "V2GDispatch-v0"
SITE = "V2GSite-v0"
ENV_IDS = (STATION, DISPATCH, SITE)


class Room(NamedTuple):
    """The size of a station."""

    places: int
    horizon: int

    def holds(self, other: "Room") -> bool:
        """Whether what fits the other fits this one."""
        return self.places >= other.places and self.horizon >= other.horizon


def room_for(day: Scenario) -> Room:
    """The least that a day needs."""
    return Room(count_places(day), day.n_steps)


def usual_env_id(day: Scenario) -> str:
    """The environment of a policy that does not tell its own."""
    return SITE if site_fields(day) else STATION


class Setting(NamedTuple):
    """An environment of some size."""

    env_id: str
    room: Room
    layout: site_observation.Layout | None = None  # of a site's observation, if it is not the default

    def arguments(self) -> dict[str, Any]:
        """Those that give the environment this size."""
        return (self.layout._asdict() if self.layout else {}) | self.room._asdict()

    def make(self, **arguments: Any) -> Any:
        """The bare environment."""
        return load_env_creator(str(gymnasium.spec(self.env_id).entry_point))(**self.arguments(), **arguments)


def known_env_id(env_id: Any) -> str:
    """One of `ENV_IDS`, given with or without the package's name."""
    return choice("environment", env_id.removeprefix("v2g_env:") if isinstance(env_id, str) else env_id, ENV_IDS)


def setting_of_space(space: Any, horizon: int) -> Setting | None:
    """The setting that has exactly this observation space. `horizon` stands in where the space fixes none."""
    if size := observation.size_of_space(space):
        return Setting(STATION, Room(*size))
    if site_layout := site_observation.layout_of_space(space):
        return Setting(SITE, Room(site_layout.places, horizon), site_layout)
    places = layout.count_places(space.shape[0]) if len(space.shape or ()) == 1 else 0
    if places and space == layout.observation_space(places):
        return Setting(DISPATCH, Room(places, horizon))
    return None


def settings_of_shapes(length: int, places: int, horizon: int) -> list[Setting]:
    """The settings with so many places whose observations may have led to some of this length."""
    settings = [Setting(env_id, Room(places, horizon)) for env_id in ENV_IDS]
    fitting_horizon = length - observation.observation_size(places, 0)
    if fitting_horizon <= MAX_STEPS:
        settings.append(Setting(STATION, Room(places, fitting_horizon)))
    return settings


def is_raw(values: Any) -> bool:
    """Whether an array is one or more observations as one of the environments writes them."""
    return any(kind.is_observation(values) for kind in (observation, layout, site_observation))
