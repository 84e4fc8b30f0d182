"""The environments that play a station, and telling by a policy's spaces which one it was made for."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import gymnasium
from gymnasium.envs.registration import load_env_creator

from v2g_env._support.checks import choice
from v2g_env.dispatch import layout
from v2g_env.dispatch.pace import layout as pace_layout
from v2g_env.envs import observation, site_observation
from v2g_env.envs.actions import action_space
from v2g_env.model.limits import MAX_STEPS
from v2g_env.model.scenario import Scenario
from v2g_env.model.site.table import count_places, site_fields

STATION = "V2GStation-v0"
DISPATCH = "V2GDispatch-v0"
SITE = "V2GSite-v0"
PACE = "V2GDispatch-v1"
ENV_IDS = (STATION, DISPATCH, SITE, PACE)
ENTRIES = {DISPATCH: layout.ENTRIES, PACE: pace_layout.ENTRIES}
"""The observations of the environments that shape and scale their own rewards."""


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
    control: str = "cars"

    def arguments(self) -> dict[str, Any]:
        """Those that give the environment this size."""
        control = {} if self.control == "cars" else {"control": self.control}
        return (self.layout._asdict() if self.layout else {}) | self.size._asdict() | control

    def action_space(self, places: int | None = None) -> gymnasium.Space[Any]:
        """The environment's, or that of so many places. An agent of the PettingZoo form has one."""
        rows = (places or self.size.places) if self.control == "cars" else 0
        return action_space(rows, _count_site_actions(self.env_id))

    def make(self, **arguments: Any) -> Any:
        """The bare environment."""
        return load_env_creator(str(gymnasium.spec(self.env_id).entry_point))(**self.arguments(), **arguments)


def _count_site_actions(env_id: str) -> int:
    return len(pace_layout.SITE_ACTIONS) if env_id == PACE else 0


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
    for env_id, entries in ENTRIES.items():
        if rows := entries.rows_of_space(space):
            return Setting(env_id, Size(rows, horizon))
    if ENTRIES[PACE].rows_of_space(space) == 0:
        return Setting(PACE, Size(1, horizon), control="site")  # Its spaces are the same at any size.
    return None


def settings_of_shapes(length: int, n_actions: int, horizon: int) -> list[Setting]:
    """The settings with so many entries in an action, whose observations may have led to some of this length."""
    settings = [Setting(name, Size((n_actions - _count_site_actions(name)) // 2, horizon)) for name in ENV_IDS]
    fitting_horizon = length - observation.observation_size(n_actions // 2, 0)
    if fitting_horizon <= MAX_STEPS:
        settings.append(Setting(STATION, Size(n_actions // 2, fitting_horizon)))
    return settings


def is_raw(values: Any) -> bool:
    """Whether an array is one or more observations as one of the environments writes them."""
    is_plain = observation.is_observation(values) or site_observation.is_observation(values)
    return is_plain or any(entries.is_observation(values) for entries in ENTRIES.values())
