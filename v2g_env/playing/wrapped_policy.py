"""A policy together with the wrappers that it was trained under."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from v2g_env._support.checks import show
from v2g_env._support.exports import exported

Wrap = Callable[[Any], Any]


@exported
@dataclass(frozen=True)
class WrappedPolicy:
    """A policy that `rollout`, ``compare`` and ``dataset`` play inside its wrappers. See docs/own-agent.md.

    Attributes:
        policy: Any policy.
        wrap: From a fresh environment to that environment as the policy saw it in training. It may return a
            Gymnasium environment, a PettingZoo parallel one, or a Stable-Baselines3 ``VecEnv`` around it.
    """

    policy: Any
    wrap: Wrap

    def __post_init__(self) -> None:
        require_policy(self.policy)
        if not callable(self.wrap):
            raise ValueError(f"wrap is {show(self.wrap)}; it must be a function such as lambda env: MyWrapper(env)")


def require_policy(policy: Any, name: str = "the policy") -> None:
    """Refuse what cannot be played."""
    if not (
        isinstance(policy, WrappedPolicy) or callable(policy) or hasattr(policy, "predict") or hasattr(policy, "plan")
    ):
        raise ValueError(
            f"{name} is {show(policy)}; it must be a callable from observation to action or a "
            "Stable-Baselines3 model. make_policy and load_policy turn names into policies"
        )


def unwrap(policy: Any) -> tuple[Any, list[Wrap]]:
    """The policy inside, and its wraps in the order in which they go around an environment."""
    wraps = []
    while isinstance(policy, WrappedPolicy):
        wraps.append(policy.wrap)
        policy = policy.policy
    return policy, wraps
