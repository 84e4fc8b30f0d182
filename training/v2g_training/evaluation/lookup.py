"""Policies and mechanisms by the names that the commands take. Torch loads only for a trained policy."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from v2g_baselines import Mechanism, make_policy
from v2g_baselines.incentives.mechanisms import MECHANISMS, OVER_A_POLICY, make_mechanism, over_policy
from v2g_baselines.policies.catalogue import POLICIES
from v2g_env import Context
from v2g_env._support.blame import blaming
from v2g_env._support.checks import choice
from v2g_env._support.files import MissingFileError, digest_of_file
from v2g_env._support.plugins import import_object
from v2g_env.playing.wrapped_policy import require_policy
from v2g_training.agent.locations import is_saved_model, weights_path
from v2g_training.agent.shipped import AGENTS
from v2g_training.evaluation.methods import NOT_STATED, used_by, used_by_run

SB3 = "sb3:"


class Player(NamedTuple):
    """A policy. `identity` is what settles its every action, or ``None`` for code of the user's."""

    policy: Any
    identity: str | None
    used: str = NOT_STATED  # what kind of method it is


def player_of(given: Any) -> Player:
    """The player for a policy, or for a name that `policy_named` takes."""
    if not isinstance(given, str):
        return Player(given, None, used_by(given))
    policy = policy_named(given)
    if given in POLICIES:
        return Player(policy, given, used_by(policy))
    if _is_run(given):
        return Player(policy, digest_of_file(weights_path(given)), used_by_run(given))
    return Player(policy, None, used_by(policy))


def policy_named(name: str) -> Any:
    """A baseline, a shipped agent, a run folder, ``sb3:agent.zip[+statistics.pkl]`` or ``module:callable``."""
    if name in POLICIES:
        return make_policy(name)
    if _is_run(name):
        from v2g_training.agent.weights import load_policy

        trained = load_policy(name)
        if trained.task != "station":
            raise ValueError(f"{name} is a strategic driver, not a station's policy; use a run of --task station")
        return trained
    if name.startswith(SB3):
        files = _saved_model_files(name)
        from v2g_training.agent.saved_model import SavedModel

        return SavedModel(*files)
    if ":" not in name:
        if Path(name).parent != Path():
            raise MissingFileError(f"{name}: no such run; name a folder that v2g train wrote, or train into it")
        try:
            choice("policy", name, [*POLICIES, *AGENTS])
        except ValueError as error:
            raise ValueError(f"{error}, a run folder, sb3:agent.zip or module:callable") from None
    found = import_object(name)
    if isinstance(found, type):
        with blaming(f"cannot make {name}"):
            found = found()
    require_policy(found, name)
    return found


def is_policy_name(name: str) -> bool:
    """Whether `policy_named` knows the name, or knows its form."""
    is_import = re.fullmatch(r"[\w.]+:[\w.]+", name) is not None
    return name in POLICIES or _is_run(name) or name.startswith(SB3) or is_import


def mechanism_named(
    name: str, seed: int = 0, time_limit: float | None = None, context: Context | None = None
) -> Mechanism:
    """What `make_mechanism` takes, or ``vcg-`` or ``energy-`` before any policy."""
    policy = policy_of_mechanism(name)
    if policy is None:
        return make_mechanism(name, time_limit=time_limit, context=context)
    player = player_of(policy)
    return over_policy(name.partition("-")[0], player.policy, seed, player.identity, context)


def policy_of_mechanism(name: str) -> str | None:
    """The policy in a name such as ``vcg-runs/agent``."""
    kind, has_more, policy = name.partition("-")
    return policy if kind in OVER_A_POLICY and has_more and name not in MECHANISMS else None


def weights_digests(names: list[str]) -> dict[str, str]:
    """The SHA-256 of the weights and statistics that some named policies load, by file or by the agent's name."""
    digests = {}
    for name in names:
        if name not in POLICIES and _is_run(name):
            digests[name] = digest_of_file(weights_path(name))
        elif name.startswith(SB3):
            digests |= {str(file): digest_of_file(file) for file in _saved_model_files(name) if file}
    return digests


def _is_run(name: str) -> bool:
    return name in AGENTS or Path(name).exists()


def _saved_model_files(name: str) -> tuple[Path, Path | None]:
    """The zip and the statistics. A path may hold a plus sign itself."""
    text = name.removeprefix(SB3)
    readings = [(text, "")] + [(text[:at], text[at + 1 :]) for at, sign in enumerate(text) if sign == "+"]
    for model, statistics in readings:
        for file in (Path(model), Path(f"{model}.zip")):
            if not file.is_file():
                continue
            if not is_saved_model(file):
                raise ValueError(f"{file} is not a Stable-Baselines3 zip, or is cut off; name the file of model.save")
            if statistics and not Path(statistics).is_file():
                raise MissingFileError(f"{statistics}: no such file; name the file of VecNormalize.save")
            return file, Path(statistics) if statistics else None
    raise MissingFileError(f"{text}: no such file; write sb3:agent.zip, or sb3:agent.zip+statistics.pkl")
