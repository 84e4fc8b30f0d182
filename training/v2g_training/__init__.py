"""Training agents, comparing policies, and writing pages. It imports `v2g_env` and `v2g_baselines`."""

from typing import TYPE_CHECKING

from v2g_env._support.exports import lazy_exports
from v2g_env._support.moved import keep_importable
from v2g_training._moved import MOVES

if TYPE_CHECKING:
    from v2g_training.agent.policy import AttentionPolicy
    from v2g_training.agent.weights import load_policy
    from v2g_training.evaluation.benchmark.benchmarking import Benchmark, benchmark
    from v2g_training.evaluation.comparison import Comparison, compare
    from v2g_training.learning.loop import train
    from v2g_training.learning.reinforcement.vec_env import StationVecEnv

__all__ = [
    "AttentionPolicy",
    "Benchmark",
    "Comparison",
    "StationVecEnv",
    "benchmark",
    "compare",
    "load_policy",
    "train",
]
__getattr__, __dir__ = lazy_exports(__name__)
keep_importable(__name__, MOVES)
