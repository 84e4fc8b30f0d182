"""The environments that play a station, and telling by a policy's spaces which one it was made for."""

from collections.abc import Iterable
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


class Size(NamedTuple):
    """How many places and steps an environment has."""

    places: int
    horizon: int

    def holds(self, other: "Size") -> bool:
        """Whether what fits the other fits this one."""
        return self.places >= other.places and self.horizon >= other.horizon


def size_of(day: Scenario) -> Size:
    """The least that a day needs."""
    return Size(count_places(day), day.n_steps)


def usual_env_id(*days: Scenario) -> str:
    """The environment for a policy that does not tell its own: the paper's, if that can describe all these days."""
    return SITE if any(map(site_fields, days)) else STATION


def hardest_day(days: Iterable[Scenario]) -> Scenario:
    """The day that asks most of an observation. An environment that describes it describes the others."""
    return max(days, key=lambda day: (ENV_IDS.index(usual_env_id(day)), len(day.feeders)))


class Setting(NamedTuple):
    """An environment of some size."""

    env_id: str
    size: Size
    layout: site_observation.Layout | None = None  # of a site's observation, if it is not the default

    def arguments(self) -> dict[str, Any]:
        """Those that give the environment this size."""
        return (self.layout._asdict() if self.layout else {}) | self.size._asdict()

    def make(self, **arguments: Any) -> Any:
        """The bare environment."""
        return load_env_creator(str(gymnasium.spec(self.env_id).entry_point))(**self.arguments(), **arguments)


def setting_for(env_id: str, size: Size, layout: site_observation.Layout) -> Setting:
    """The setting with this layout, if the environment's observation has one."""
    return Setting(env_id, size, layout if env_id == SITE else None)


def known_env_id(env_id: Any) -> str:
    """One of `ENV_IDS`, given with or without the package's name."""
    return choice("environment", env_id.removeprefix("v2g_env:") if isinstance(env_id, str) else env_id, ENV_IDS)


def setting_of_space(space: Any, horizon: int) -> Setting | None:
    """The setting that has exactly this observation space. `horizon` stands in where the space fixes none."""
    if sizes := observation.size_of_space(space):
        return Setting(STATION, Size(*sizes))
    if site_layout := site_observation.layout_of_space(space):
        return Setting(SITE, Size(site_layout.places, horizon), site_layout)
    places = layout.count_places(space.shape[0]) if len(space.shape or ()) == 1 else 0
    if places and space == layout.observation_space(places):
        return Setting(DISPATCH, Size(places, horizon))
    return None


def settings_of_shapes(length: int, places: int, horizon: int) -> list[Setting]:
    """The settings with so many places whose observations may have led to some of this length."""
    settings = [Setting(env_id, Size(places, horizon)) for env_id in ENV_IDS]
    fitting_horizon = length - observation.observation_size(places, 0)
    if fitting_horizon <= MAX_STEPS:
        settings.append(Setting(STATION, Size(places, fitting_horizon)))
    return settings


def is_raw(values: Any) -> bool:
    """Whether an array is one or more observations as one of the environments writes them."""
    return any(kind.is_observation(values) for kind in (observation, layout, site_observation))
