"""A policy together with the wrappers that it was trained under."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from v2g_env._support.checks import show
from v2g_env._support.exports import exported
from v2g_env.playing.interfaces import known_env_id

Wrap = Callable[[Any], Any]


@exported
@dataclass(frozen=True)
class WrappedPolicy:
    """A policy that `rollout`, ``compare`` and ``dataset`` play inside its wrappers. See docs/own-agent.md.

    Attributes:
        policy: Any policy.
        wrap: From a fresh environment to that environment as the policy saw it in training. It may return a
            Gymnasium environment, a PettingZoo parallel one, or a Stable-Baselines3 ``VecEnv`` around it.
        env_id: ``"V2GStation-v0"``, ``"V2GSite-v0"``, ``"V2GDispatch-v1"`` or ``"V2GDispatch-v0"``. By default a
            model's spaces tell. A function gets the first, or the second on a site's day.
    """

    policy: Any
    wrap: Wrap | None = None
    env_id: str | None = None

    def __post_init__(self) -> None:
        require_policy(self.policy)
        if self.env_id is not None:
            known_env_id(self.env_id)
        if self.wrap is not None and not callable(self.wrap):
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
        if policy.wrap is not None:
            wraps.append(policy.wrap)
        policy = policy.policy
    return policy, wraps


def stated_env_id(policy: Any) -> str | None:
    """The environment that a `WrappedPolicy` names, if it names one."""
    while isinstance(policy, WrappedPolicy):
        if policy.env_id is not None:
            return known_env_id(policy.env_id)
        policy = policy.policy
    return None
