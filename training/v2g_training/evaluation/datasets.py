"""Episodes as a Minari dataset."""

import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from v2g_baselines import Sweep
from v2g_baselines.policies.planners import Oracle
from v2g_baselines.sweeps.sweep import Failure, Job, failures_of
from v2g_env import Context, Scenario, Schedule
from v2g_env._support.blame import blaming
from v2g_env._support.checks import number, whole
from v2g_env._support.files import writing
from v2g_env.days.random_numbers import pcg64
from v2g_env.days.sources import MAX_DAYS, Source
from v2g_env.envs.station import batch_of
from v2g_env.playing.harness import for_all_of, make_harness
from v2g_env.playing.interfaces import ENTRIES, Setting, Size, hardest_day, known_env_id
from v2g_env.playing.rollout import play
from v2g_env.playing.seeding import seeded
from v2g_env.playing.wrapped_policy import unwrap
from v2g_env.policy import in_context
from v2g_training.evaluation.day_scores import day_seed, early_departure_for
from v2g_training.evaluation.lookup import player_of


@dataclass(frozen=True)
class Written:
    """What `write_dataset` wrote."""

    dataset_id: str
    episodes: int
    steps: int
    mean_cost: float
    failures: list[dict[str, Any]]
    days: list[Scenario]


@dataclass(frozen=True)
class Recording:
    """What to record: listed days, or a number of days from the preset in `options`."""

    policy: str
    days: list[Scenario] | int
    options: dict[str, Any]
    seed: int
    env_id: str | None = None  # by default the policy's own
    early_departure: bool = False
    time_limit: float | None = None  # for the oracle
    context: Context | None = None


def write_dataset(root: Path, dataset_id: str, recording: Recording, sweep: Sweep) -> Written:
    """Write ``root/dataset_id``. Each episode stores the ``seed`` or ``options`` that replay it."""
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
    except ImportError:
        raise ValueError('Minari is not installed; install the extra: pip install ".[minari]"') from None
    if not re.fullmatch(r"(\w[\w-]+/)*\w[\w-]*-v\d+", dataset_id, re.ASCII):
        raise ValueError(f"the dataset id {dataset_id!r} must look like v2g/oracle-v0")
    options, resets = _episodes(recording)
    split = options.get("split", "train")
    source = Source(**{name: value for name, value in options.items() if name != "split"})
    days = source.days or [source.sample(1, reset["seed"], split)[0] for reset in resets]
    actor = _Actor(recording, Size(source.places, source.horizon), days)
    identity = (actor.identity, actor.setting[:2], actor.early_departure, recording.seed, recording.time_limit)
    job = Job("dataset", actor, identity)
    job = job if actor.identity else job.distrusted()
    results = job.run(sweep, list(enumerate(days)), f"the policy {recording.policy}")

    # d3rlpy needs a limit in the spec. It lies past the day's end, so that no episode is truncated.
    limit = actor.setting.size.horizon + 1
    options |= actor.setting.arguments() | {"early_departure": actor.early_departure}
    env = gymnasium.make(f"v2g_env:{actor.setting.env_id}", max_episode_steps=limit, **options)
    done = [index for index, actions in enumerate(results) if not isinstance(actions, Failure)]
    replays = [_replay(env, resets[k], np.array(results[k], np.float32)) for k in done]
    episodes = [EpisodeBuffer(**resets[k], **steps) for k, (steps, _) in zip(done, replays, strict=True)]
    with writing(root):
        root.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=root) as scratch, _minari_root(scratch):
            rewards = "shaped and scaled" if actor.setting.env_id in ENTRIES else "minus the social cost"
            description = f"{recording.policy} on {actor.setting.env_id}; rewards are {rewards}"
            minari.create_dataset_from_buffers(
                dataset_id, episodes, env, algorithm_name=recording.policy, description=description
            )
            _move_in(Path(scratch), root, dataset_id)
    return Written(
        dataset_id=dataset_id,
        episodes=len(episodes),
        steps=sum(map(len, episodes)),
        mean_cost=sum(cost for _, cost in replays) / len(replays),
        failures=failures_of(days, results),
        days=days,
    )


def _episodes(recording: Recording) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The environment's arguments, which must survive JSON, and those of each episode's reset."""
    if isinstance(recording.days, int):
        rng = pcg64(whole("seed", recording.seed, 0))
        seeds = rng.integers(2**62, size=whole("days", recording.days, 1, MAX_DAYS))
        return dict(recording.options), [{"seed": seed} for seed in seeds.tolist()]
    resets = [{"options": {"scenario": index}} for index in range(len(recording.days))]
    return {"scenarios": [day.to_dict() for day in recording.days]}, resets


class _Actor:
    """From a day and its index to the actions that the station gets, in one size that fits every day."""

    def __init__(self, recording: Recording, least: Size, days: list[Scenario]) -> None:
        self.name = recording.policy
        self.seed = recording.seed
        self.context = recording.context
        player = player_of(recording.policy)
        self.identity = in_context(player.identity, recording.context)
        self.policy = for_all_of(player.policy, days)
        if isinstance(self.policy, Oracle) and recording.time_limit is not None:
            self.policy.time_limit = number("time_limit", recording.time_limit, 0, 1e9)
        early_departure = early_departure_for(self.policy, recording.early_departure or None)
        with blaming(f"policy {self.name}"):
            harness = make_harness(self.policy, hardest_day(days), early_departure, least)
        self.setting = harness.setting
        if recording.env_id is not None and known_env_id(recording.env_id) != self.setting.env_id:
            self.setting = Setting(known_env_id(recording.env_id), self.setting.size)
            self.setting.make(scenarios=[hardest_day(days)])  # It refuses a day that it cannot describe.
        self.early_departure = harness.recorder.station.early_departure

    def __call__(self, task: tuple[int, Scenario]) -> list[list[float]]:
        index, day = task
        seed = day_seed(self.seed, index)
        inner, _ = unwrap(self.policy)
        with blaming(f"policy {self.name}", inner), seeded(inner, seed):
            harness = make_harness(self.policy, day, self.early_departure, self.setting.size)
            schedule = play(harness, day, seed, self.context)
        is_own = harness.setting.env_id == self.setting.env_id
        actions = harness.recorder.actions if is_own else self._translated(day, schedule)
        return [np.clip(action, -1, 1).astype(np.float32).tolist() for action in actions]

    def _translated(self, day: Scenario, schedule: Schedule) -> list[Any]:
        """The actions that give the same schedule in the dataset's environment."""
        env = self.setting.make(scenarios=[day], early_departure=self.early_departure)
        env.reset()
        actions = []
        for _ in range(day.n_steps):
            actions.append(batch_of(env).action_for(0, schedule).astype(np.float32))
            env.step(actions[-1])
        return actions


def _replay(env: gymnasium.Env[Any, Any], reset: dict[str, Any], actions: Any) -> tuple[dict[str, Any], float]:
    """An episode's steps, and its true cost."""
    first = env.reset(**reset)[0]
    observations, rewards, ended, truncated, infos = zip(*map(env.step, actions), strict=True)
    steps = {
        "observations": np.array([first, *observations]),
        "actions": actions,
        "rewards": list(rewards),
        "terminations": list(ended),
        "truncations": list(truncated),
    }
    return steps, sum(info["cost"] for info in infos)


def _move_in(scratch: Path, root: Path, dataset_id: str) -> None:
    """Put the finished dataset in place, with Minari's files for any namespace that is new."""
    target = root / dataset_id
    target.parent.mkdir(parents=True, exist_ok=True)
    for file in scratch.rglob("namespace_metadata.json"):
        if not (root / file.relative_to(scratch)).exists():
            shutil.copy(file, root / file.relative_to(scratch))
    if target.exists():
        target.rename(scratch / ".replaced")
    (scratch / dataset_id).rename(target)


@contextmanager
def _minari_root(folder: str) -> Iterator[None]:
    """Minari takes its folder from the environment alone, and warns of each optional credit left empty."""
    before = os.environ.get("MINARI_DATASETS_PATH")
    os.environ["MINARI_DATASETS_PATH"] = str(Path(folder).resolve())
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* is set to None")
            yield
    finally:
        del os.environ["MINARI_DATASETS_PATH"]
        os.environ.update({} if before is None else {"MINARI_DATASETS_PATH": before})
