"""Where an agent's weights are. It loads no torch."""

import zipfile
from pathlib import Path

from v2g_baselines.incentives.menu.log_linear import SURCHARGE_FILE
from v2g_env._support.files import MissingFileError, PathLike
from v2g_training.agent.shipped import AGENTS, FOLDER

CONFIGURATION = "run.json"
WEIGHTS = "policy.safetensors"


def weights_path(source: PathLike) -> Path:
    """The weights of a shipped agent, a run folder or a checkpoint."""
    if isinstance(source, str) and source in AGENTS:
        return FOLDER / f"{source}.safetensors"
    path = Path(source)
    if not path.exists():
        raise MissingFileError(f"{path}: no such run folder; the shipped agents are {', '.join(AGENTS)}")
    if is_saved_model(path):
        raise ValueError(
            f"{path} is a Stable-Baselines3 model, and loading one unpickles it, which can run any code. If you "
            f"trust it, name it as the policy sb3:{path}, or load it with its algorithm, as in PPO.load"
        )
    if not path.is_dir():
        return path
    if (path / SURCHARGE_FILE).exists() and not (path / WEIGHTS).exists():
        raise ValueError(f"{path} holds a surcharge, not a policy; audit it as the mechanism menu-{path}")
    if not (path / WEIGHTS).exists():
        raise MissingFileError(f"{path} has no {WEIGHTS}; name a run folder that has reached a checkpoint")
    return path / WEIGHTS


def is_saved_model(path: Path) -> bool:
    """Whether a file is what a Stable-Baselines3 model's ``save`` writes."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {"data", "policy.pth"} <= set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False
