"""The batch behind the interface of ``V2GSite-v0``."""

import math
from typing import Any

import numpy as np
from gymnasium import Space

from v2g_env._support.arrays import Array
from v2g_env._support.checks import whole
from v2g_env.days.sources import Source
from v2g_env.envs import site_observation
from v2g_env.envs.batch import Batch
from v2g_env.model.limits import MAX_FEEDERS, MAX_STEPS
from v2g_env.model.scenario import Scenario
from v2g_env.model.site.steps import SITE_OUTCOMES

WINDOW = 24
_FEEDERS_AT_A_TIME = 8  # so that sites with a few more or fewer have one observation space


def feeder_capacity(count: int) -> int:
    """The feeders that an observation holds by default, if the days have at most `count`."""
    return _FEEDERS_AT_A_TIME * max(1, math.ceil(count / _FEEDERS_AT_A_TIME))


class SiteBatch(Batch):
    """A `Batch` with a site's observations. It steps the paper's days as sites too."""

    row_size = site_observation.ROW
    takes_sites = True
    outcomes = SITE_OUTCOMES
    layout_arguments = ("feeders", "window")

    def __init__(
        self, copies: int, source: Source, split: str, early: bool, feeders: int | None = None, window: int = WINDOW
    ) -> None:
        super().__init__(copies, source, split, early)
        most_feeders = max(len(day.feeders) for day in source.examples())
        feeders = feeder_capacity(most_feeders) if feeders is None else feeders
        self.layout = site_observation.Layout(
            places=source.places,
            feeders=whole("feeders", feeders, max(most_feeders, 1), MAX_FEEDERS),
            window=whole("window", window, 1, MAX_STEPS),
        )
        self.observation_shape = (self.copies, self.layout.size())
        self._hold_sites()

    def fitted(self, given: object) -> Scenario:
        """As `Batch.fitted`, and the day's feeders must fit the observation."""
        day = super().fitted(given)
        if len(day.feeders) > self.layout.feeders:
            raise ValueError(
                f"the day has {len(day.feeders)} feeders, and this environment has room for {self.layout.feeders}; "
                "make it with scenarios=[day], or with a larger feeders="
            )
        return day

    def observation_space(self) -> Space[Any]:
        """The space of one copy's observations."""
        return self.layout.space()

    def observe(self) -> Array:
        """A new (copies, size) array of observations."""
        assert self.site is not None
        out = np.empty(self.observation_shape, np.float32)
        site_observation.observe(self.days, self.places, self.site.sites, self.layout, out)
        return out
