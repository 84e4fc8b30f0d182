"""Playing a policy through a day."""

from collections.abc import Callable
from typing import Any

import numpy as np

from v2g_env._support.arrays import Floats32
from v2g_env._support.checks import show
from v2g_env._support.exports import exported
from v2g_env.envs.observation import observation_size
from v2g_env.envs.station import StationEnv
from v2g_env.model.costs import Schedule
from v2g_env.model.scenario import Scenario, require_scenario

Policy = Callable[[Floats32], Any]


@exported
def rollout(policy: Any, day: Scenario, *, early_departure: bool = False) -> Schedule:
    """Step the environment through ``day`` and return what the policy did.

    A policy is a callable from observation to action, or a Stable-Baselines3 model. If it has a method
    ``plan``, that is called instead, with the exact `Observation`. If it has ``foresee``, that is called
    first with the whole day: only an oracle should have one.
    """
    env = StationEnv(scenarios=[require_scenario(day)], early_departure=early_departure, **room_for(policy, day))
    play(policy, env, day)
    return env.schedule()


def play(policy: Any, env: StationEnv, day: Scenario) -> list[Any]:
    """Step `env` through a day, and return the actions."""
    if not (callable(policy) or hasattr(policy, "predict") or hasattr(policy, "plan")):
        raise ValueError(
            f"the policy is {show(policy)}; it must be a callable from observation to action or a "
            "Stable-Baselines3 model. make_policy and load_policy turn names into policies"
        )
    observation, _ = env.reset(options={"scenario": day})
    if hasattr(policy, "foresee"):
        policy.foresee(day)
    actions = []
    for _ in range(day.n_steps):
        if hasattr(policy, "plan"):
            action = policy.plan(env.known())
        elif hasattr(policy, "predict"):
            action = policy.predict(observation, deterministic=True)[0]
        else:
            action = policy(observation)
        observation = env.step(action)[0]
        actions.append(np.array(action))
    return actions


def room_for(policy: Any, day: Scenario) -> dict[str, Any]:
    """The places and horizon that a policy with fixed spaces was built for; a smaller day is padded."""
    network = getattr(policy, "policy", policy)
    actions, observations = (getattr(network, name, None) for name in ("action_space", "observation_space"))
    if actions is None or observations is None or getattr(network, "any_size", False):
        return {}
    places = int(np.prod(actions.shape)) // 2
    horizon = int(np.prod(observations.shape)) - observation_size(places, 0)
    if day.n_evs > places or day.n_steps > horizon:
        raise ValueError(
            f"the policy was built for {places} cars and {horizon} steps, and the day has {day.n_evs} and "
            f"{day.n_steps}; train at that size, or train the attention network, which takes any size"
        )
    return {"places": places, "horizon": horizon}
