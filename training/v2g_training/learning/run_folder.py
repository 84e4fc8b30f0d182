"""A run's folder, format 1. See docs/learning.md for its files."""

import dataclasses
import platform
import sys
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from v2g_env import Scenario, load_scenarios, save_scenarios
from v2g_env._support.files import naming, read_versioned, write_json
from v2g_training.agent.locations import WEIGHTS
from v2g_training.learning.recipe import Recipe, recipe_from

CONFIGURATION, RESUME, LOCK = "run.json", "resume.safetensors", ".lock"
_TRAIN_DAYS, _TEST_DAYS = "train.jsonl", "test.jsonl"
_FILES = (RESUME, WEIGHTS, "curve.csv", "curve.png", _TRAIN_DAYS, _TEST_DAYS, CONFIGURATION)
_PACKAGES = ("v2g-env", "gymnasium", "numba", "numpy", "stable-baselines3", "torch")


@dataclass(frozen=True)
class Run:
    """All that decides a run's course."""

    task: str
    mechanism: str | None
    seed: int
    recipe: Recipe
    checkpoint_every: int
    options: dict[str, Any]  # the preset and its options, or the station's size for listed days
    days: list[Scenario]
    held_out: list[Scenario]

    @property
    def environment(self) -> dict[str, Any]:
        """The arguments of the environment to train in."""
        return self.options | ({"scenarios": self.days} if self.days else {})


def save_run(folder: Path, run: Run) -> None:
    """Write the configuration, with a copy of any listed days so that the run can go on without their file."""
    for name, days in ((_TRAIN_DAYS, run.days), (_TEST_DAYS, run.held_out)):
        if days:
            save_scenarios(days, folder / name)
    fields = {name: getattr(run, name) for name in ("task", "mechanism", "seed", "checkpoint_every", "options")}
    write_json(
        folder / CONFIGURATION,
        {
            "format": 1,
            **fields,
            "listed_days": [len(run.days), len(run.held_out)],
            "recipe": dataclasses.asdict(run.recipe),
            "command": [Path(sys.argv[0]).name, *sys.argv[1:]],
            "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
        },
    )


def load_run(folder: Path) -> Run:
    """Read what `save_run` wrote."""
    stored = read_versioned(folder / CONFIGURATION, "run")
    with naming(folder / CONFIGURATION):
        try:
            listed = zip((_TRAIN_DAYS, _TEST_DAYS), stored["listed_days"], strict=True)
            days, held_out = (load_scenarios(folder / name) if count else [] for name, count in listed)
            given = [stored[name] for name in ("task", "mechanism", "seed")]
            recipe, options = recipe_from(stored["recipe"]), dict(stored["options"])
            return Run(given[0], given[1], given[2], recipe, stored["checkpoint_every"], options, days, held_out)
        except (KeyError, TypeError) as error:
            raise ValueError(f"the configuration is damaged ({error!r}); restore it, or start anew") from None


def clear_run(folder: Path) -> None:
    """Remove a run's own files, and nothing else."""
    if (folder / CONFIGURATION).exists():
        for path in (
            *folder.glob("checkpoints/step-*.safetensors"),
            *folder.glob("tensorboard/events.out.*"),
        ):
            path.unlink()
        for name in _FILES:
            (folder / name).unlink(missing_ok=True)
