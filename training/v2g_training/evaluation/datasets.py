"""Episodes as a Minari dataset."""

import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from v2g_baselines import Sweep
from v2g_baselines.sweeps.sweep import Failure, require_results
from v2g_env import Scenario, StationEnv
from v2g_env._support.checks import whole
from v2g_env.days.sources import MAX_DAYS
from v2g_env.envs.rollout import play, room_for
from v2g_training.evaluation.lookup import fingerprint, policy_named


@dataclass(frozen=True)
class Written:
    """What `write_dataset` wrote."""

    dataset_id: str
    episodes: int
    steps: int
    mean_cost: float
    failures: list[dict[str, Any]]


def write_dataset(
    root: Path,
    dataset_id: str,
    policy: str,
    days: list[Scenario] | int,
    seed: int,
    options: dict[str, Any],
    sweep: Sweep,
) -> Written:
    """Write ``root/dataset_id``, for listed days or for a number of days from the preset in `options`.

    Each episode stores the ``seed`` or ``options`` with which the dataset's environment replays it.
    """
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
    except ImportError:
        raise ValueError('Minari is not installed; install the extra: pip install ".[minari]"') from None
    if not re.fullmatch(r"(\w[\w-]+/)*\w[\w-]*-v\d+", dataset_id, re.ASCII):
        raise ValueError(f"the dataset id {dataset_id!r} must look like v2g/oracle-v0")
    resets: list[dict[str, Any]]
    if isinstance(days, int):
        seeds = np.random.default_rng(whole("seed", seed, 0)).integers(2**62, size=whole("days", days, 1, MAX_DAYS))
        resets = [{"seed": value} for value in seeds.tolist()]
    else:
        options = {"scenarios": [day.to_dict() for day in days]}
        resets = [{"options": {"scenario": index}} for index in range(len(days))]
    player = policy_named(policy)
    probe = StationEnv(**options)
    probe.reset(seed=0)
    options = options | room_for(player, probe.scenario)
    env = gymnasium.make("v2g_env:V2GStation-v0", **options)
    work = partial(_actions, player, StationEnv(**options))
    results = sweep.map("dataset", work, resets, (fingerprint(policy), options))
    require_results(results, f"the policy {policy}")
    episodes = []
    failures = []
    for index, (reset, actions) in enumerate(zip(resets, results, strict=True)):
        if isinstance(actions, Failure):
            failures.append({"day": index, "name": "", "error": actions.message})
        else:
            episodes.append(EpisodeBuffer(**reset, **_replay(env, reset, np.array(actions, np.float32))))
    root.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=root) as scratch, _minari_root(scratch):
        description = f"{policy} on V2GStation-v0; rewards are minus the social cost"
        minari.create_dataset_from_buffers(dataset_id, episodes, env, algorithm_name=policy, description=description)
        _move_in(Path(scratch), root, dataset_id)
    total = -sum(sum(episode.rewards) for episode in episodes)
    return Written(dataset_id, len(episodes), sum(map(len, episodes)), total / len(episodes), failures)


def _actions(player: Any, env: StationEnv, reset: dict[str, Any]) -> list[list[float]]:
    env.reset(**reset)
    return [np.clip(action, -1, 1).astype(np.float32).tolist() for action in play(player, env, env.scenario)]


def _replay(env: gymnasium.Env[Any, Any], reset: dict[str, Any], actions: Any) -> dict[str, Any]:
    first = env.reset(**reset)[0]
    observations, rewards, ended, truncated, _ = zip(*map(env.step, actions), strict=True)
    return {
        "observations": np.array([first, *observations]),
        "actions": actions,
        "rewards": list(rewards),
        "terminations": list(ended),
        "truncations": list(truncated),
    }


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
