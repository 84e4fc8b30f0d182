"""Loading a Stable-Baselines3 zip of any algorithm. This unpickles, so it is done only where the user asks."""

import pickle
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from v2g_env._support.blame import blaming

# Schedules are pickled functions, which often fail on another Python, and acting needs none of them.
_NOT_NEEDED = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "clip_range_vf"), 0.0)
# What `rollout` reads of a model, to tell how it was trained.
_TRACES = ("observation_space", "action_space", "num_timesteps", "gae_lambda", "_last_obs", "_last_original_obs")


class SavedModel:
    """The part of a model that acts. A zip names its policy's class, and not its algorithm."""

    def __init__(self, zip_file: Path, statistics_file: Path | None) -> None:
        with blaming(f"cannot load {zip_file}"), torch.random.fork_rng(devices=[]):
            data, parameters, _ = load_from_zip_file(zip_file, custom_objects=_NOT_NEEDED, device="cpu")
            self.policy = _build_policy(data or {})
            self.policy.load_state_dict(parameters["policy"])
        self.predict = self.policy.predict
        vars(self).update({name: value for name, value in (data or {}).items() if name in _TRACES})
        self._statistics = None if statistics_file is None else _load_statistics(statistics_file)

    def get_vec_normalize_env(self) -> VecNormalize | None:
        """The statistics, as a model gives them."""
        return None if self._statistics is None else _detached(self._statistics)


def _build_policy(data: dict[str, Any]) -> Any:
    policy_class = data["policy_class"]
    arguments = {name: value for name, value in data.get("policy_kwargs", {}).items() if name != "device"}
    if data.get("use_sde"):
        arguments["use_sde"] = True
    if "n_delta" not in data:  # ARS, whose policies have no optimizer, is the one algorithm without a schedule.
        arguments["lr_schedule"] = lambda _: 0.0
    return policy_class(data["observation_space"], data["action_space"], **arguments)


def _load_statistics(file: Path) -> dict[str, Any]:
    """As a dictionary, since a ``VecNormalize`` without an environment cannot be pickled for a worker."""
    with blaming(f"cannot load {file}"):
        loaded = pickle.loads(file.read_bytes())
    if not isinstance(loaded, VecNormalize):
        raise ValueError(f"{file} holds a {type(loaded).__name__}; name the file that VecNormalize.save wrote")
    return {name: value for name, value in vars(loaded).items() if name != "venv"}


def _detached(statistics: dict[str, Any]) -> VecNormalize:
    normalizer = VecNormalize.__new__(VecNormalize)
    normalizer.__setstate__(statistics)
    return normalizer
