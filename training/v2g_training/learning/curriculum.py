"""The days that a run trains on: its environment's, or the mix of stations that its recipe lists."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from v2g_env import Scenario
from v2g_env.days.sources import Source
from v2g_env.days.splits import episode_keys
from v2g_env.model.limits import MAX_BUS_KW, MAX_WEIGHT
from v2g_training.learning.recipe import Recipe

_BUSY_SHARE = 0.85  # of a day's steps that have a car, roughly


class DayGroup(NamedTuple):
    """Days that are played together, in stations of one size."""

    days: list[Scenario]
    places: int
    horizon: int


class Curriculum:
    """Every day comes from the ``train`` split."""

    def __init__(self, recipe: Recipe, environment: dict[str, Any]) -> None:
        self.varied_share = recipe.varied_share
        mix = recipe.mix
        if not mix or "scenarios" in environment:
            mix = [{}]  # the environment as it is
        entries = [dict(entry) for entry in mix]
        shares = np.array([entry.pop("share", 1.0) for entry in entries], np.float64)
        self.sources = [Source(**(entry | environment)) for entry in entries]
        self.shares = shares / shares.sum()

    def draw(self, states: int, rng: np.random.Generator) -> list[DayGroup]:
        """Days with about so many states, grouped by the size of the station."""
        groups: dict[tuple[int, int], list[Scenario]] = defaultdict(list)
        for source, share in zip(self.sources, self.shares, strict=True):
            count = max(1, round(states * share / (_BUSY_SHARE * source.horizon)))
            stream = rng.integers(2**64, size=1, dtype=np.uint64)
            for key in episode_keys(stream, np.arange(count), "train").tolist():
                day = source.day(key)
                if rng.random() < self.varied_share:
                    day = _varied(day, rng)
                groups[source.places, source.horizon].append(day)
        return [DayGroup(days, places, horizon) for (places, horizon), days in groups.items()]


def _varied(day: Scenario, rng: np.random.Generator) -> Scenario:
    """The day with another bus, cheaper wear, other price levels, and drivers of very different patience."""
    wear_factor = min(10 ** rng.uniform(-1.2, 0.1), 1.0)
    shortfall_factor = 2 ** rng.uniform(-1.5, 0.5)
    price_factor = 2 ** rng.uniform(-1.5, 0.7)
    delay_factors = rng.choice([0.0, 0.1, 0.25, 1.0, 2.0], day.n_evs, p=[0.25, 0.1, 0.1, 0.25, 0.3])
    bus_factor = 2 ** rng.uniform(-0.3, 1.2)
    evs = [
        ev.replace(
            wear_cost=wear_factor * ev.wear_cost,
            shortfall_weight=min(shortfall_factor * ev.shortfall_weight, MAX_WEIGHT),
            delay_weight=min(delay_factor * ev.delay_weight, MAX_WEIGHT),
        )
        for ev, delay_factor in zip(day.evs, delay_factors.tolist(), strict=True)
    ]
    forecast = day.price_forecast_per_kwh
    return day.replace(
        evs=evs,
        bus_kw=min(day.bus_kw * bus_factor, MAX_BUS_KW),
        price_per_kwh=price_factor * np.array(day.price_per_kwh),
        price_forecast_per_kwh=None if forecast is None else price_factor * np.array(forecast),
    )
