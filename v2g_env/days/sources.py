"""Where episodes come from: a preset, a list of days or a user's generator, and how seeds choose among them.

Every episode has a 64-bit key, made from the seed, the number of resets since seeding, and the split. The
split is the key's top two bits, so no training key is ever a validation or test key.
"""

import dataclasses
import itertools
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from v2g_env._support.arrays import Array
from v2g_env._support.checks import choice, listing, show, whole
from v2g_env._support.exports import exported
from v2g_env._support.files import PathLike
from v2g_env.days.paper_preset import PaperPreset
from v2g_env.days.scenario_files import load_scenarios
from v2g_env.days.workplace_preset import WorkplacePreset
from v2g_env.model.scenario import MAX_CARS, MAX_STEPS, Scenario, require_scenario

Generator = Callable[[np.random.Generator], Scenario]
Scenarios = Scenario | Iterable[Scenario] | PathLike | Generator

PRESETS = {"paper": PaperPreset, "workplace": WorkplacePreset}
SPLITS = ("train", "validation", "test")
MAX_DAYS = 1_000_000
_MAX_ITERATED = 10_000


@exported
def make_preset(name: str = "paper", **options: Any) -> Generator:
    """A preset as a generator: a callable from a NumPy random generator to a `Scenario`."""
    preset = PRESETS[choice("preset", name, PRESETS)]
    for option in options:
        choice(f"option of the {name} preset", option, [field.name for field in dataclasses.fields(preset)])
    generator: Generator = preset(**options)
    return generator


def stream(seed: int) -> int:
    """The 64-bit start of the keys that a seed gives."""
    return int(np.random.SeedSequence(whole("seed", seed, 0, 2**128)).generate_state(1, np.uint64)[0])


def episode_keys(streams: Array, episodes: Array, split: str) -> Array:
    """Keys of the given episodes. Within a stream they do not repeat before 2**62 episodes."""
    mixed = streams + episodes.astype(np.uint64) * np.uint64(0xD1342543DE82EF95)
    keys: Array = (mixed & np.uint64(2**62 - 1)) | np.uint64(SPLITS.index(split) << 62)
    return keys


class Source:
    """Days by key, and the number of places and steps that an environment needs for them."""

    def __init__(self, scenarios: Scenarios | None = None, preset: str | None = None, **options: Any) -> None:
        places, horizon = options.pop("places", None), options.pop("horizon", None)
        self.days: list[Scenario] = []
        self.generator: Generator | None = None
        if scenarios is None:
            self.generator = make_preset("paper" if preset is None else preset, **options)
        elif preset is not None or options:
            given = listing([*options] + ["preset"] * (preset is not None))
            raise ValueError(
                f"{given} cannot be given with scenarios, which fix their own values; leave it out, "
                "change the days with Scenario.replace, or use places= for a larger station"
            )
        elif callable(scenarios):
            self.generator = scenarios
        else:
            self.days = listed_days(scenarios)
        seen = self.days or [self.day(0)]
        cars, steps = max(day.n_evs for day in seen), max(day.n_steps for day in seen)
        self.places = cars if places is None else whole("places", places, cars, MAX_CARS)
        self.horizon = steps if horizon is None else whole("horizon", horizon, steps, MAX_STEPS)

    def day(self, key: int) -> Scenario:
        """The day of an episode."""
        if isinstance(self.generator, PaperPreset):
            return self.generator.day(key)
        rng = np.random.default_rng(key)
        if self.generator is None:
            return self.days[rng.integers(len(self.days))]
        day = self.generator(rng)
        if not isinstance(day, Scenario):
            raise ValueError(f"the generator returned {show(day)}; it must return a Scenario")
        return day

    def sample(self, count: int, seed: int, split: str) -> list[Scenario]:
        """The first episodes that an environment with this split plays after ``reset(seed=seed)``."""
        episodes = np.arange(whole("the number of days", count, 1, MAX_DAYS))
        keys = episode_keys(np.full(1, stream(seed), np.uint64), episodes, choice("split", split, SPLITS))
        return [self.day(key) for key in keys.tolist()]


@exported
def sample_days(
    count: int, preset: str | Generator = "paper", *, seed: int = 0, split: str = "test", **options: Any
) -> list[Scenario]:
    """Draw days from a preset, with its options, or from a generator.

    They are the episodes that an environment with the same ``split`` plays after ``reset(seed=seed)``.
    Environments default to ``"train"``, so by default these days are unseen in training.
    """
    source = Source(None, preset, **options) if isinstance(preset, str) else Source(preset, **options)
    return source.sample(count, seed, split)


@exported
def split_by_date(days: Sequence[Scenario]) -> tuple[list[Scenario], list[Scenario]]:
    """Days for training, and the last fifth of the dates for testing.

    A day's date is the ``YYYY-MM-DD`` at the start of its name, and days of one date stay together. Unless
    every name has a date, the order of the list stands in for the dates.
    """
    dates = _dates(days) or [f"{i:09}" for i in range(len(days))]
    order = sorted(set(dates))
    if len(order) < 2:
        raise ValueError("a train and test split needs days of at least two dates; use all the days instead")
    first_test = order[-max(1, round(len(order) / 5))]
    pairs = list(zip(dates, days, strict=True))
    return [day for date, day in pairs if date < first_test], [d for date, d in pairs if date >= first_test]


def part_of(days: Sequence[Scenario], split: str | None, usual: str) -> list[Scenario]:
    """``"train"``, ``"test"`` or ``"all"`` of a file's days. By default: `usual` if they have dates, else all."""
    if split is None:
        split = usual if len(set(_dates(days))) > 1 else "all"
    if choice("split of a file", split, ("train", "test", "all")) == "all":
        return list(days)
    return split_by_date(days)[split == "test"]


def _dates(days: Sequence[Scenario]) -> list[str]:
    found = [re.match(r"\d{4}-\d\d-\d\d", day.name) for day in days]
    return [match[0] for match in found if match] if all(found) else []


def listed_days(scenarios: Any) -> list[Scenario]:
    """Days from a path, a name, one day, or several."""
    if isinstance(scenarios, str | os.PathLike):
        return load_scenarios(scenarios)
    if isinstance(scenarios, Scenario | Mapping) or not isinstance(scenarios, Iterable):
        scenarios = [scenarios]
    elif not isinstance(scenarios, Sequence):
        scenarios = list(itertools.islice(scenarios, _MAX_ITERATED + 1))
        if len(scenarios) > _MAX_ITERATED:
            raise ValueError(
                f"scenarios yields over {_MAX_ITERATED:,} days; pass a list, or for endless days "
                "a function from a NumPy random generator to a Scenario"
            )
    if not scenarios:
        raise ValueError("scenarios is empty; give at least one day")
    return [Scenario.from_dict(d) if isinstance(d, Mapping) else require_scenario(d) for d in scenarios]
