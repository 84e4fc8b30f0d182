"""The baseline policies by name. A policy's code loads when it is made, so that the command's help can list them."""

from typing import TYPE_CHECKING, Any

from v2g_env._support.checks import choice
from v2g_env._support.exports import exported, load_object

if TYPE_CHECKING:
    from v2g_env.playing.rollout import Policy

POLICIES = {
    "naive": "rules:Naive",
    "edf": "rules:earliest_deadline_first",
    "llf": "rules:least_laxity_first",
    "pace": "rules:Pace",
    "admm": "planners:Admm",
    "mpc": "planners:Mpc",
    "mpc-haste": "hedging:HastyMpc",
    "mpc-sampled": "hedging:SampledMpc",
    "oracle": "planners:Oracle",
}
_WITH_A_PRESET = ("mpc-haste", "mpc-sampled")


@exported
def make_policy(name: str, *, preset: str | None = None, **options: Any) -> "Policy":
    """A baseline policy. See docs/solvers.md.

    Args:
        name: ``naive``, ``edf``, ``llf``, ``pace``, ``admm``, ``mpc``, ``mpc-haste``, ``mpc-sampled`` or
            ``oracle``.
        preset: What ``mpc-haste`` is tuned for, and what ``mpc-sampled`` draws its futures from. By default it is the
            preset of the `Context` that the policy is given for each day, with its options.
        **options: For ``mpc-sampled``, the options of that preset.
    """
    make = load_object("v2g_baselines.policies", POLICIES[choice("policy", name, POLICIES)])
    if (preset is not None and name not in _WITH_A_PRESET) or (options and name != "mpc-sampled"):
        raise ValueError(f"{name} takes no {', '.join(options) or 'preset'}; leave that out, or use mpc-sampled")
    policy: Policy = make(preset, **options) if name in _WITH_A_PRESET else make()
    return policy
