import pytest
import torch

from v2g_env import StationEnv
from v2g_training import load_policy


def test_damaged_weights_are_refused_and_never_unpickled(tmp_path):
    torch.save({"weights": StationEnv}, tmp_path / "policy.safetensors")
    with pytest.raises(ValueError, match="damaged"):
        load_policy(tmp_path)


def test_a_missing_run_folder_is_refused(tmp_path):
    with pytest.raises(ValueError, match="no such run folder"):
        load_policy(tmp_path / "nothing")
