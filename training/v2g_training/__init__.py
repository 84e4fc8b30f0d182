"""Training, comparing and reporting. Each name loads on first use, so that only training loads torch."""

from typing import TYPE_CHECKING

from v2g_env.lazy import lazy_exports

if TYPE_CHECKING:
    from v2g_training.attention_policy import AttentionPolicy
    from v2g_training.comparison import Comparison, compare
    from v2g_training.trained import load_policy
    from v2g_training.training import train
    from v2g_training.vec_env import StationVecEnv

__all__ = ["AttentionPolicy", "Comparison", "StationVecEnv", "compare", "load_policy", "train"]
__getattr__ = lazy_exports(
    __name__,
    AttentionPolicy="attention_policy",
    Comparison="comparison",
    StationVecEnv="vec_env",
    compare="comparison",
    load_policy="trained",
    train="training",
)
