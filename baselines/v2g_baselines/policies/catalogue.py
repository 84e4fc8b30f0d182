"""The baseline policies by name. A policy's code loads when it is made, so that the command's help can list them."""

from typing import TYPE_CHECKING

from v2g_env._support.checks import choice
from v2g_env._support.exports import exported, load_object

if TYPE_CHECKING:
    from v2g_env.playing.rollout import Policy

POLICIES = {
    "naive": "rules:Naive",
    "edf": "rules:earliest_deadline_first",
    "llf": "rules:least_laxity_first",
    "admm": "planners:Admm",
    "mpc": "planners:Mpc",
    "mpc-haste": "planners:HastyMpc",
    "oracle": "planners:Oracle",
}


@exported
def make_policy(name: str) -> "Policy":
    """A baseline policy: ``naive``, ``edf``, ``llf``, ``admm``, ``mpc``, ``mpc-haste`` or ``oracle``."""
    make = load_object("v2g_baselines.policies", POLICIES[choice("policy", name, POLICIES)])
    policy: Policy = make()
    return policy
