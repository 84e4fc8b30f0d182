"""Storing and loading trained policies."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy

from v2g_env._support.arrays import Array
from v2g_env._support.checks import choice, whole
from v2g_env._support.exports import exported
from v2g_env._support.files import PathLike, naming
from v2g_training.agent.locations import weights_path
from v2g_training.agent.policy import AttentionPolicy
from v2g_training.agent.tensors import load_tensors, save_tensors

_CLASSES: dict[str, type[BasePolicy]] = {
    "attention": AttentionPolicy,
    "ppo": ActorCriticPolicy,
    "sac": SACPolicy,
    "td3": TD3Policy,
}


class TrainedPolicy:
    """A callable from observation to action. ``.policy`` is the Stable-Baselines3 policy inside."""

    def __init__(self, policy: BasePolicy, task: str) -> None:
        self.policy, self.task = policy, task

    def __call__(self, observation: Array) -> Array:
        return self.predict(observation)[0]

    def predict(
        self, observation: Array, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """As a Stable-Baselines3 model predicts."""
        return self.policy.predict(observation, state, episode_start, deterministic)


def policy_arguments(kind: str, width: int, layers: int) -> tuple[type[BasePolicy], dict[str, Any]]:
    """The class of an architecture, and its keyword arguments."""
    width, layers = whole("width", width, 1, 1024), whole("layers", layers, 1, 24)
    shape = {"width": width, "layers": layers} if kind == "attention" else {"net_arch": [width] * layers}
    return _CLASSES[choice("kind of network", kind, _CLASSES)], shape


def save_policy(path: PathLike, policy: BasePolicy, architecture: dict[str, Any], task: str) -> None:
    """Write a policy's weights and their description."""
    sizes = {"observations": policy.observation_space.shape, "actions": policy.action_space.shape}
    save_tensors(path, {"task": task, "architecture": architecture, **sizes, "weights": policy.state_dict()})


@exported
def load_policy(source: PathLike) -> TrainedPolicy:
    """Load ``"pretrained"``, ``"pretrained-workplace"``, a run folder, or one of its checkpoints."""
    path: Path = weights_path(source)
    stored = load_tensors(path)
    with naming(path), torch.random.fork_rng(devices=[]):
        try:
            cls, arguments = policy_arguments(**stored["architecture"])
            sizes = [(whole(name, stored[name][0], 1, 100_000),) for name in ("observations", "actions")]
            spaces = Box(-np.inf, np.inf, sizes[0], np.float32), Box(-1.0, 1.0, sizes[1], np.float32)
            policy = cls(*spaces, lambda _: 0.0, **arguments)
            policy.load_state_dict(stored["weights"])
            if not all(weights.isfinite().all() for weights in policy.parameters()):
                raise ValueError("some weights are not finite; use an earlier checkpoint")
            return TrainedPolicy(policy, stored["task"])
        except (KeyError, TypeError, IndexError, RuntimeError) as error:
            raise ValueError(f"it does not hold a policy ({error!r:.200}); name a run folder or a checkpoint") from None
