"""Solvers, baseline policies, reward shaping and mechanisms for the vehicle-to-grid station."""

from typing import TYPE_CHECKING

from v2g_baselines.mechanisms import Mechanism, make_mechanism
from v2g_baselines.payments import VcgResult, vcg
from v2g_baselines.policies import make_policy
from v2g_baselines.reporting import ReportingEnv
from v2g_baselines.shaping import ShapeReward, ShapeVectorReward
from v2g_baselines.solution import AdmmSolution, Solution
from v2g_baselines.solvers import solve
from v2g_baselines.sweep import Sweep
from v2g_env.lazy import lazy_exports

if TYPE_CHECKING:
    from v2g_baselines.auditing import Audit, audit
    from v2g_baselines.estimates import Estimate
    from v2g_baselines.miqp import Miqp
    from v2g_baselines.reporting_game import ReportingParallelEnv

__all__ = [
    "AdmmSolution",
    "Audit",
    "Estimate",
    "Mechanism",
    "Miqp",
    "ReportingEnv",
    "ReportingParallelEnv",
    "ShapeReward",
    "ShapeVectorReward",
    "Solution",
    "Sweep",
    "VcgResult",
    "audit",
    "make_mechanism",
    "make_policy",
    "solve",
    "vcg",
]
__getattr__ = lazy_exports(
    __name__,
    Audit="auditing",
    audit="auditing",
    Estimate="estimates",
    Miqp="miqp",
    ReportingParallelEnv="reporting_game",
)
