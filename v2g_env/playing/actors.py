"""Calling a policy in the way that it expects."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from v2g_env.days.sources import preset_of
from v2g_env.model.scenario import Scenario
from v2g_env.policy import Context, Planner

Actor = Callable[[Any], Any]


def begin_day(policy: Any, day: Scenario, seed: int | None, context: Context | None) -> None:
    """Call the policy's ``reset`` and ``foresee``, if it has them, and a planner's ``begin``."""
    reset = getattr(policy, "reset", None)
    if callable(reset):
        arguments = {"seed": seed} if "seed" in _parameters(reset) else {}
        required = [name for name, parameter in _parameters(reset).items() if _is_required(parameter)]
        if set(required) - set(arguments):
            raise ValueError(
                f"the policy's reset() needs {', '.join(required)}, and is called before each day with nothing "
                "but an optional seed; give its arguments defaults, or pass a function that calls the policy"
            )
        reset(**arguments)
    if isinstance(policy, Planner):  # Another object's method of this name may mean anything.
        policy.begin(_with_a_preset(context or Context(), day))
    if hasattr(policy, "foresee"):
        policy.foresee(day)


def _with_a_preset(context: Context, day: Scenario) -> Context:
    """Where the context names no preset, the day's name may."""
    return context if context.preset else replace(context, preset=preset_of(day))


def make_actor(policy: Any, station: Any, wrapped: Any) -> Actor:
    """From one agent's observation to its action, for one day. `wrapped` is ``None`` without wrappers."""
    if hasattr(policy, "plan") and (wrapped is None or not callable(policy)):
        return lambda _: policy.plan(station.known())
    if hasattr(policy, "predict"):
        return _Predictor(policy.predict, wrapped)
    owner: Any = getattr(policy, "__self__", None)
    if hasattr(owner, "get_env") and policy == owner.predict:
        raise ValueError("pass the model itself, and not its predict method")
    actor: Actor = policy
    return actor


class _Predictor:
    """Calls ``predict`` as Stable-Baselines3's ``evaluate_policy`` does, with the arguments that it takes."""

    def __init__(self, predict: Callable[..., Any], wrapped: Any) -> None:
        self.predict = predict
        self.wrapped = wrapped
        self.parameters = _parameters(predict)
        self.takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in self.parameters.values())
        self.state = None
        self.is_first = True

    def __call__(self, observation: Any) -> Any:
        offered = {"state": self.state, "episode_start": np.array([self.is_first]), "deterministic": True}
        arguments = {name: value for name, value in offered.items() if self.takes_any or name in self.parameters}
        if "action_masks" in self.parameters and self.wrapped is not None:
            arguments["action_masks"] = self._action_masks()
        result = self.predict(observation, **arguments)
        self.is_first = False
        if not isinstance(result, tuple):
            return result
        self.state = result[1] if len(result) > 1 else None
        return result[0]

    def _action_masks(self) -> Any:
        if hasattr(self.wrapped, "env_method"):
            return self.wrapped.env_method("action_masks")[0]
        return self.wrapped.get_wrapper_attr("action_masks")()


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # A compiled method need not have a signature.
        return {}


def _is_required(parameter: inspect.Parameter) -> bool:
    collects = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    return parameter.default is parameter.empty and not collects
