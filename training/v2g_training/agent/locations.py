"""Where an agent's weights are. It loads no torch."""

from pathlib import Path

from v2g_env._support.files import MissingFileError, PathLike
from v2g_training.agent.shipped import AGENTS, FOLDER

WEIGHTS = "policy.safetensors"


def weights_path(source: PathLike) -> Path:
    """The weights of a shipped agent, a run folder or a checkpoint."""
    if isinstance(source, str) and source in AGENTS:
        return FOLDER / f"{source}.safetensors"
    path = Path(source)
    if not path.exists():
        raise MissingFileError(f"{path}: no such run folder; the shipped agents are {' and '.join(AGENTS)}")
    if not path.is_dir():
        return path
    if not (path / WEIGHTS).exists():
        raise MissingFileError(f"{path} has no {WEIGHTS}; name a run folder that has reached a checkpoint")
    return path / WEIGHTS
