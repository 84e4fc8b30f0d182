"""The days that a run trains on: its environment's, or the mix of stations that its recipe lists."""

import math
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from v2g_env import Scenario
from v2g_env.days.sources import Source
from v2g_env.days.splits import episode_keys
from v2g_env.envs.site_batch import feeder_capacity
from v2g_env.envs.site_observation import Layout
from v2g_env.playing.interfaces import Size, setting_for, usual_env_id
from v2g_training.agent.features.records import OUTLOOK_HOURS
from v2g_training.learning.recipe import Recipe
from v2g_training.learning.variations import training_day

_BUSY_SHARE = 0.85  # of a day's steps that have a car, roughly


class Part(NamedTuple):
    """One entry of a mix."""

    source: Source
    share: float
    varied_share: float
    alike_share: float


class DayGroup(NamedTuple):
    """Days of one part, which are played together."""

    days: list[Scenario]
    part: Part

    def environment(self) -> Any:
        """With a copy for each day. A site's window covers the agent's outlook."""
        source = self.part.source
        examples = source.examples()
        window = min(math.ceil(OUTLOOK_HOURS / min(day.step_hours for day in examples)), source.horizon)
        feeders = feeder_capacity(max(len(day.feeders) for day in examples))
        size = Size(source.places, source.horizon)
        setting = setting_for(usual_env_id(*examples), size, Layout(size.places, feeders, window))
        return gymnasium.make_vec(setting.env_id, len(self.days), scenarios=self.days, **setting.arguments())


class Curriculum:
    """Every day comes from the ``train`` split."""

    def __init__(self, recipe: Recipe, environment: dict[str, Any]) -> None:
        mix = [{}] if not recipe.mix or "scenarios" in environment else recipe.mix
        # The recipe's own preset is only the default of the entries. One that the user chose replaces theirs.
        chosen = {name: value for name, value in environment.items() if (name, value) != ("preset", recipe.preset)}
        usual = {} if "scenarios" in environment else {"preset": recipe.preset}
        total = sum(entry.get("share", 1.0) for entry in mix)
        self.parts = []
        for entry in map(dict, mix):
            share = entry.pop("share", 1.0) / total
            varied_share = entry.pop("varied_share", recipe.varied_share)
            alike_share = entry.pop("alike_share", 0.0)
            self.parts.append(Part(Source(**(usual | entry | chosen)), share, varied_share, alike_share))

    def draw(self, states: int, rng: np.random.Generator) -> list[DayGroup]:
        """A group for each part, with about so many states in all."""
        return [DayGroup(_draw_days(part, states * part.share, rng), part) for part in self.parts]


def _draw_days(part: Part, states: float, rng: np.random.Generator) -> list[Scenario]:
    count = max(1, round(states / (_BUSY_SHARE * part.source.horizon)))
    stream = rng.integers(2**64, size=1, dtype=np.uint64)
    keys = episode_keys(stream, np.arange(count), "train").tolist()
    return [training_day(part.source.day(key), part.alike_share, part.varied_share, rng) for key in keys]
