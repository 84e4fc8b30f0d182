"""From the arguments of ``train`` to a `Run`: a new one, or a stored one that goes on."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from v2g_env import Scenario
from v2g_env._support.checks import choice, whole
from v2g_env._support.files import PathLike
from v2g_env.days.sources import Scenarios, Source, listed_days
from v2g_env.days.splits import part_of
from v2g_training.learning.recipe import Recipe, load_recipe
from v2g_training.learning.run_folder import Run

_USUAL_CHECKPOINTS = 10
_MOST_STEPS_BETWEEN_CHECKPOINTS = 100_000  # unless the caller asks for more


@dataclass(frozen=True)
class RunArguments:
    """The arguments of ``train`` that decide a run's course, as yet unchecked. None means not given."""

    recipe: PathLike | None
    steps: int | None
    seed: int | None
    shaping: str | None
    task: str | None
    mechanism: str | None
    scenarios: Scenarios | None
    split: str | None
    checkpoint_every: int | None
    options: dict[str, Any]  # the preset and its options


def planned_run(given: RunArguments) -> Run:
    """A new run, with defaults for what is not given."""
    task = choice("task", given.task or "station", ("station", "reporting"))
    mechanism = _mechanism(given, task)
    recipe = _recipe(given, task)

    days: list[Scenario] = []
    held_out: list[Scenario] = []
    if given.scenarios is None:
        if given.split not in (None, "train"):
            raise ValueError("a preset always trains on its train split; split goes with scenarios")
        options = {"preset": recipe.preset} | given.options
    else:
        all_days = listed_days(given.scenarios)
        days = part_of(all_days, given.split, "train")
        trained_on = {id(day) for day in days}
        held_out = [day for day in all_days if id(day) not in trained_on]
        source = Source(all_days, **given.options)  # The station must fit the held-out days too.
        options = {"places": source.places, "horizon": source.horizon}

    checkpoint_every = given.checkpoint_every
    if checkpoint_every is None:
        checkpoint_every = min(math.ceil(recipe.steps / _USUAL_CHECKPOINTS), _MOST_STEPS_BETWEEN_CHECKPOINTS)
    return Run(
        task=task,
        mechanism=mechanism,
        seed=whole("seed", given.seed or 0, 0, 2**32 - 1),
        recipe=recipe,
        checkpoint_every=whole("checkpoint_every", checkpoint_every, 1),
        options=options,
        days=days,
        held_out=held_out,
    )


def resumed_run(run: Run, given: RunArguments) -> Run:
    """The stored run. Arguments may repeat its configuration, but not contradict it."""
    clashes = _clashes(run, given)
    if clashes:
        raise ValueError(f"the run was started with another {' and '.join(clashes)}; leave that out to resume it")
    checkpoint_every = whole("checkpoint_every", given.checkpoint_every or run.checkpoint_every, 1)
    recipe = run.recipe
    if given.steps is not None:
        recipe = dataclasses.replace(recipe, steps=whole("steps", given.steps, recipe.steps))
    return dataclasses.replace(run, recipe=recipe, checkpoint_every=checkpoint_every)


def _mechanism(given: RunArguments, task: str) -> str | None:
    if task == "reporting":
        return given.mechanism or "vcg"
    if given.mechanism is not None:
        raise ValueError("a mechanism belongs to the reporting task; add --task reporting")
    return None


def _recipe(given: RunArguments, task: str) -> Recipe:
    """The named recipe or the usual one, with the given steps and shaping."""
    if given.recipe:
        recipe = load_recipe(given.recipe)
    elif task == "reporting":
        recipe = load_recipe("reporting")
    elif given.shaping is None:
        recipe = load_recipe("dagger")
    else:
        recipe = load_recipe("ppo")
    changes: dict[str, Any] = {}
    if given.steps is not None:
        changes["steps"] = given.steps
    if given.shaping is not None:
        changes["shaping"] = given.shaping
    return dataclasses.replace(recipe, **changes)


def _clashes(run: Run, given: RunArguments) -> list[str]:
    """The names of the arguments that contradict the run."""
    stored = {"seed": run.seed, "task": run.task, "mechanism": run.mechanism, "shaping": run.recipe.shaping}
    clashes = [name for name, value in stored.items() if getattr(given, name) not in (None, value)]
    clashes += [name for name, value in given.options.items() if run.options.get(name) != value]
    if given.recipe is not None:
        named = load_recipe(given.recipe)
        # Arguments may have replaced these two when the run began, so they are no sign of another recipe.
        original = dataclasses.replace(run.recipe, steps=named.steps, shaping=named.shaping)
        if named != original:
            clashes.append("recipe")
    if given.scenarios is not None and set(listed_days(given.scenarios)) != {*run.days, *run.held_out}:
        clashes.append("scenarios")
    return clashes
