"""``train``: from arguments to a run, and the loop that trains, scores and checkpoints it."""

import dataclasses
import math
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock, Timeout
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from v2g_baselines.sweeps.sweep import Failure, Sweep, require_results
from v2g_env._support.checks import choice, whole
from v2g_env._support.exports import exported
from v2g_env._support.files import PathLike
from v2g_env.days.sources import Scenarios, Source, listed_days
from v2g_env.days.splits import part_of
from v2g_env.render.pictures import save_figure
from v2g_training.agent.locations import WEIGHTS
from v2g_training.agent.tensors import load_tensors, save_tensors
from v2g_training.agent.weights import save_policy
from v2g_training.learning.curriculum import Curriculum
from v2g_training.learning.imitation import Imitator
from v2g_training.learning.recipe import load_recipe
from v2g_training.learning.reinforcement import Reinforcer
from v2g_training.learning.run_folder import CONFIGURATION, LOCK, RESUME, Run, clear_run, load_run, save_run
from v2g_training.learning.tasks import ReportingTask, StationTask
from v2g_training.pages.csv_files import write_csv

Progress = Callable[[str, int, int], None]


@exported
def train(
    out: PathLike,
    recipe: PathLike | None = None,
    *,
    steps: int | None = None,
    seed: int | None = None,
    shaping: str | None = None,
    task: str | None = None,
    mechanism: str | None = None,
    scenarios: Scenarios | None = None,
    split: str | None = None,
    checkpoint_every: int | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> list[dict[str, Any]]:
    """Train into a run folder, which `load_policy` reads, and return the learning curve.

    Args:
        out: The run folder.
        recipe: A packaged recipe's name or a TOML file. By default ``dagger``, or ``ppo`` with a shaping,
            or ``reporting`` for that task.
        steps: Replaces the recipe's.
        seed: 0 by default.
        shaping: Replaces the recipe's.
        task: ``"station"`` (the default) or ``"reporting"``.
        mechanism: For the reporting task; ``"vcg"`` by default.
        scenarios: A file or a list of days, in place of the preset.
        split: Which of those days to train on. By default all, or the earlier dates if they have dates.
        checkpoint_every: In steps. By default a tenth of the run, and at most 100,000.
        resume: Go on from the folder's last checkpoint, with its configuration. ``steps`` may be raised.
        force: Replace a run that is in the folder.
        progress: Called with a label, the steps done and their total.
        **options: ``preset`` and its options.
    """
    folder = Path(out)
    given: dict[str, Any] = {"recipe": recipe, "seed": seed, "shaping": shaping, "task": task, "mechanism": mechanism}
    given |= {"scenarios": scenarios, "split": split, "checkpoint_every": checkpoint_every}
    if folder.is_file():
        raise ValueError(f"{folder} is a file; a run needs a folder")
    if resume and force:
        raise ValueError("give resume or force, not both")
    resuming = resume and (folder / CONFIGURATION).exists()
    if not resuming and not force and folder.exists() and any(folder.glob("[!.]*")):
        raise ValueError(f"{folder} is not empty; go on with --resume, replace it with --force, or choose another")
    if resume and not resuming and steps is None and recipe is None:
        raise ValueError(f"{folder} holds no run to resume; check the path, or give --steps to start one")
    run = _resumed(load_run(folder), steps, given, options) if resuming else _planned(steps, options, **given)
    with _own_random_state():
        trainer = _Trainer(
            run, folder, load_tensors(folder / RESUME) if resuming and (folder / RESUME).exists() else {}
        )
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with FileLock(folder / LOCK, timeout=0):
                if not resuming:
                    clear_run(folder)
                save_run(folder, run)
                return trainer.run_to_end(progress or (lambda *_: None))
        except Timeout:
            raise ValueError(f"another process is training in {folder}; wait for it, or choose another") from None


def train_seeds(out: Path, seeds: list[int], sweep: Sweep, arguments: dict[str, Any]) -> list[dict[str, Any]]:
    """Train a run for each seed under `out`. Returns each one's last scores, or its error."""
    runs = [(str((out / f"seed-{seed}").resolve()), seed) for seed in dict.fromkeys(seeds)]
    for name in ("scenarios", "recipe"):  # A cluster's workers start in another folder.
        if arguments.get(name) and Path(arguments[name]).is_file():
            arguments = arguments | {name: Path(arguments[name]).resolve()}
    results = sweep.map("runs", lambda run: train(run[0], seed=run[1], **arguments)[-1], runs)
    require_results(results, "training")
    return [
        {
            "out": str(out / f"seed-{seed}"),
            **({"error": result.message} if isinstance(result, Failure) else result),
        }
        for (_, seed), result in zip(runs, results, strict=True)
    ]


def _planned(steps: int | None, options: dict[str, Any], **given: Any) -> Run:
    task = choice("task", given["task"] or "station", ("station", "reporting"))
    if task == "station" and given["mechanism"] is not None:
        raise ValueError("a mechanism belongs to the reporting task; add --task reporting")
    usual = "reporting" if task == "reporting" else "dagger" if given["shaping"] is None else "ppo"
    changes: dict[str, Any] = {"steps": steps, "shaping": given["shaping"]}
    recipe = dataclasses.replace(
        load_recipe(given["recipe"] or usual), **{k: v for k, v in changes.items() if v is not None}
    )
    days, held_out = [], []
    if given["scenarios"] is None:
        if given["split"] not in (None, "train"):
            raise ValueError("a preset always trains on its train split; split goes with scenarios")
        options = {"preset": recipe.preset} | options
    else:
        everything = listed_days(given["scenarios"])
        days, source = part_of(everything, given["split"], "train"), Source(everything, **options)
        used = set(map(id, days))
        held_out = [day for day in everything if id(day) not in used]
        options = {"places": source.places, "horizon": source.horizon}
    every = (
        min(math.ceil(recipe.steps / 10), 100_000) if given["checkpoint_every"] is None else given["checkpoint_every"]
    )
    mechanism = (given["mechanism"] or "vcg") if task == "reporting" else None
    seed = whole("seed", given["seed"] or 0, 0, 2**32 - 1)
    return Run(task, mechanism, seed, recipe, whole("checkpoint_every", every, 1), options, days, held_out)


def _resumed(run: Run, steps: int | None, given: dict[str, Any], options: dict[str, Any]) -> Run:
    """The stored run. Arguments may repeat its configuration, but not contradict it."""
    stored = {"seed": run.seed, "task": run.task, "mechanism": run.mechanism, "shaping": run.recipe.shaping}
    clashes = [name for name, value in stored.items() if given[name] not in (None, value)]
    clashes += [name for name, value in options.items() if run.options.get(name) != value]
    if given["recipe"] is not None:
        named = load_recipe(given["recipe"])
        clashes += ["recipe"] * (named != dataclasses.replace(run.recipe, steps=named.steps, shaping=named.shaping))
    if given["scenarios"] is not None and set(listed_days(given["scenarios"])) != {*run.days, *run.held_out}:
        clashes.append("scenarios")
    if clashes:
        raise ValueError(f"the run was started with another {' and '.join(clashes)}; leave that out to resume it")
    every = whole("checkpoint_every", given["checkpoint_every"] or run.checkpoint_every, 1)
    recipe = (
        run.recipe if steps is None else dataclasses.replace(run.recipe, steps=whole("steps", steps, run.recipe.steps))
    )
    return dataclasses.replace(run, recipe=recipe, checkpoint_every=every)


class _Trainer:
    """Building one checks the whole configuration, and writes nothing."""

    def __init__(self, run: Run, folder: Path, saved: dict[str, Any]) -> None:
        self.run, self.folder = run, folder
        self.step, self.curve = saved.get("step", 0), saved.get("curve", [])
        self.curriculum = Curriculum(run.recipe, run.environment)
        self.task: StationTask | ReportingTask
        if run.mechanism is None:
            self.task = StationTask(run.environment, run.held_out)
        else:
            self.task = ReportingTask(run.environment, run.held_out, run.mechanism)
        # The copies take consecutive seeds, so runs, and the parts of a resumed run, start far apart.
        seed = int(np.random.SeedSequence([run.seed, self.step]).generate_state(1)[0] // 2)
        self.reinforcer = Reinforcer(self.task.make_env(run.recipe), run.recipe, seed)
        self.policy = self.reinforcer.model.policy
        self.imitator = (
            Imitator(self.policy, run.recipe, self.curriculum, run.seed) if run.recipe.imitation_share else None
        )
        if saved:
            self.reinforcer.restore(saved["reinforcement"])
            if self.imitator:
                self.imitator.restore(saved["imitation"])

    def run_to_end(self, progress: Progress) -> list[dict[str, Any]]:
        recipe, every = self.run.recipe, self.run.checkpoint_every
        logger = Logger(None, [TensorBoardOutputFormat(str(self.folder / "tensorboard"))])
        self.reinforcer.model.set_logger(logger)
        began = time.perf_counter() - (self.curve[-1]["seconds"] if self.curve else 0)

        def report(step: int) -> None:
            progress("training", min(step, recipe.steps), recipe.steps)

        try:
            report(self.step)
            while not self.curve or self.step < recipe.steps:
                if self.curve:
                    imitating = self.imitator if self.step < recipe.imitation_steps else None
                    until = min(
                        (self.step // every + 1) * every,
                        recipe.imitation_steps if imitating else recipe.steps,
                    )
                    self.step = (imitating or self.reinforcer).advance(self.step, until, report)
                scores = self.task.score(self.policy)
                self.curve.append({"step": self.step, **scores, "seconds": round(time.perf_counter() - began, 1)})
                self._checkpoint()
                for name, value in scores.items():
                    logger.record(f"scored/{name}", value)
                logger.dump(self.step)
        finally:
            logger.close()
        return list(self.curve)

    def _checkpoint(self) -> None:
        """The file that a resume reads comes last, so everything that it implies is already there."""
        for name in (f"checkpoints/step-{self.step}.safetensors", WEIGHTS):
            save_policy(self.folder / name, self.policy, self.run.recipe.architecture, self.run.task)
        write_csv(self.folder / "curve.csv", self.curve)
        save_figure(self.task.plot(self.curve), self.folder / "curve.png")
        learners = {
            "reinforcement": self.reinforcer.state(),
            "imitation": self.imitator and self.imitator.state(),
        }
        save_tensors(self.folder / RESUME, {"step": self.step, "curve": self.curve, **learners})


@contextmanager
def _own_random_state() -> Iterator[None]:
    """Stable-Baselines3 seeds the global generators, so the caller's are put back afterwards.

    One thread is the fastest for networks this small, and makes a run the same on any number of cores.
    """
    python, numpy, threads = random.getstate(), np.random.get_state(), torch.get_num_threads()  # noqa: NPY002
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
        torch.set_num_threads(threads)
