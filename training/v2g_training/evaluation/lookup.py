"""Policies and mechanisms by the names that the commands take. Torch loads only for a trained policy."""

import hashlib
from pathlib import Path
from typing import Any

from v2g_baselines import Mechanism, make_mechanism, make_policy
from v2g_baselines.incentives.mechanisms import MECHANISMS
from v2g_baselines.policies.catalogue import POLICIES
from v2g_env._support.checks import choice, show
from v2g_env._support.plugins import import_object
from v2g_training.agent.locations import weights_path
from v2g_training.agent.shipped import AGENTS


def policy_named(name: str) -> Any:
    """A baseline, a shipped agent, a run folder, or ``module:callable``."""
    if name in POLICIES:
        return make_policy(name)
    if name in AGENTS or Path(name).exists():
        from v2g_training.agent.weights import load_policy

        trained = load_policy(name)
        if trained.task != "station":
            raise ValueError(f"{name} is a strategic driver, not a station's policy; use a run of --task station")
        return trained
    if ":" not in name:
        try:
            choice("policy", name, [*POLICIES, *AGENTS])
        except ValueError as error:
            raise ValueError(f"{error}, a run folder, or module:callable") from None
    found = import_object(name)
    found = found() if isinstance(found, type) else found
    if not (callable(found) or hasattr(found, "predict") or hasattr(found, "plan")):
        raise ValueError(f"{name} is {show(found)}; it must be a callable from observation to action")
    return found


def mechanism_named(name: str) -> Mechanism:
    """What `make_mechanism` takes, and also ``vcg-`` before anything that `policy_named` takes."""
    if name.startswith("vcg-") and name not in MECHANISMS:
        return make_mechanism("vcg", policy=policy_named(name.removeprefix("vcg-")))
    return make_mechanism(name)


def fingerprint(name: str) -> str:
    """A name with a digest of the weights or the source file behind it, so stored results go stale with them."""
    inner = name.removeprefix("vcg-")
    file = None
    if name in MECHANISMS or name in POLICIES:
        return name
    if inner in AGENTS or Path(inner).exists():
        file = weights_path(inner)
    elif ":" in inner:
        module = inner.rpartition(":")[0]
        file = Path(import_object(f"{module}:__file__"))
    return f"{name}@{hashlib.sha256(file.read_bytes()).hexdigest()}" if file else name
