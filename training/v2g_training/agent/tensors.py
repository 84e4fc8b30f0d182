"""Nested dictionaries of arrays in a safetensors file. Their structure is JSON, so nothing is pickled."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from v2g_env._support.files import MissingFileError, PathLike, atomic, naming, parse_json


def save_tensors(path: PathLike, content: dict[str, Any]) -> None:
    """Write atomically, in format 1."""
    tensors: dict[str, torch.Tensor] = {}

    def pack(value: Any, name: str) -> Any:
        if isinstance(value, torch.Tensor | np.ndarray):
            tensors[name] = torch.as_tensor(value).detach().cpu().contiguous().clone()
            return {"tensor": name}
        if isinstance(value, dict):  # as pairs, because an optimizer's keys are numbers
            return {"pairs": [[key, pack(item, f"{name}/{key}")] for key, item in value.items()]}
        if isinstance(value, list | tuple):
            return [pack(item, f"{name}/{k}") for k, item in enumerate(value)]
        return value.item() if isinstance(value, np.generic) else value

    description = json.dumps({"format": 1, "content": pack(content, "")})
    with atomic(path) as scratch:
        scratch.write_bytes(save(tensors, {"v2g": description}))


def load_tensors(path: PathLike) -> dict[str, Any]:
    """Read what `save_tensors` wrote."""
    if not Path(path).is_file():
        raise MissingFileError(f"{path}: no such file; the run has not reached its first checkpoint")
    with naming(path):
        try:
            with safe_open(str(path), "pt") as file:

                def unpack(value: Any) -> Any:
                    if isinstance(value, dict) and "tensor" in value:
                        return file.get_tensor(value["tensor"]).clone()
                    if isinstance(value, dict):
                        return {key: unpack(item) for key, item in value["pairs"]}
                    return [unpack(item) for item in value] if isinstance(value, list) else value

                stored = parse_json(file.metadata()["v2g"])
                if stored["format"] != 1:
                    raise ValueError(f"weights format {stored['format']!r} is unknown here; upgrade v2g-env")
                return dict(unpack(stored["content"]))
        except (SafetensorError, KeyError, TypeError, RecursionError) as error:
            raise ValueError(f"it is damaged, or is not from `v2g train` ({error}); use another checkpoint") from None
