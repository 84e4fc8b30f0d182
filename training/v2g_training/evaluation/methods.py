"""What kind of method a policy is, so that a table can say which of its rows had a solver's help."""

from contextlib import suppress
from typing import Any

from v2g_env._support.files import read_versioned
from v2g_env.playing.wrapped_policy import unwrap
from v2g_training.agent.locations import CONFIGURATION, weights_path
from v2g_training.agent.shipped import AGENTS

SOLVER_IN_TRAINING = "solver in training"
REWARD_ALONE = "reward alone"
HINDSIGHT = "hindsight"
NOT_STATED = "not stated"
USED = ("rule", "solver as it plays", SOLVER_IN_TRAINING, REWARD_ALONE, HINDSIGHT)
_SHAPINGS_WITHOUT_A_SOLVER = ("none", "cheap")


def used_by(policy: Any) -> str:
    """What a policy says of itself in its attribute ``used``, unless it asks to be shown the day."""
    own = unwrap(policy)[0]
    stated = HINDSIGHT if hasattr(own, "foresee") else getattr(own, "used", None)
    return stated if isinstance(stated, str) and stated in USED else NOT_STATED


def used_by_run(name: str) -> str:
    """Of a shipped agent, a run folder or a checkpoint. Weights that have left their folder do not say."""
    if name in AGENTS:
        return SOLVER_IN_TRAINING
    folder = weights_path(name).parent
    run_folder = folder.parent if folder.name == "checkpoints" else folder
    with suppress(ValueError, KeyError, TypeError):
        recipe = read_versioned(run_folder / CONFIGURATION, "run")["recipe"]
        has_a_solver = recipe["imitation_share"] or recipe["shaping"] not in _SHAPINGS_WITHOUT_A_SOLVER
        return SOLVER_IN_TRAINING if has_a_solver else REWARD_ALONE
    return NOT_STATED
