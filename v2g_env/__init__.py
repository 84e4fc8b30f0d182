"""A vehicle-to-grid charging station for Gymnasium. Importing this package registers its environments."""

from typing import TYPE_CHECKING

import gymnasium

from v2g_env.batch import State
from v2g_env.costs import Costs, Schedule, evaluate
from v2g_env.episodes import rollout
from v2g_env.lazy import lazy_exports
from v2g_env.observation import Observation, parse_observation
from v2g_env.scenario import EV, Scenario
from v2g_env.scenario_files import load_scenarios, save_scenarios
from v2g_env.sources import make_preset, sample_days, split_by_date
from v2g_env.station import StationEnv
from v2g_env.vector import StationVectorEnv

if TYPE_CHECKING:
    from v2g_env import io
    from v2g_env.drawing import plot_schedule, save_animation
    from v2g_env.parallel import StationParallelEnv

__version__ = "0.1.0"
__all__ = [
    "EV",
    "Costs",
    "Observation",
    "Scenario",
    "Schedule",
    "State",
    "StationEnv",
    "StationParallelEnv",
    "StationVectorEnv",
    "evaluate",
    "io",
    "load_scenarios",
    "make_preset",
    "parse_observation",
    "plot_schedule",
    "rollout",
    "sample_days",
    "save_animation",
    "save_scenarios",
    "split_by_date",
]
__getattr__ = lazy_exports(
    __name__, io="io", plot_schedule="drawing", save_animation="drawing", StationParallelEnv="parallel"
)

gymnasium.register(
    "V2GStation-v0",
    entry_point="v2g_env.station:StationEnv",
    vector_entry_point="v2g_env.vector:StationVectorEnv",
)
gymnasium.register("V2GReporting-v0", entry_point="v2g_baselines.reporting:ReportingEnv")
