"""Old addresses of our classes and functions, kept alive for the files that name them.

Pickles, Minari datasets and Stable-Baselines3 models store a module and a name. Each package lists its moves in
``_moved.py``, relative to the package: ``"old": "new"`` for a module, and ``"old:name": "new:name"`` for one name.
"""

import sys
from collections.abc import Callable, Mapping
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from v2g_env._support.exports import load_object

_MOVES: dict[str, str] = {}


def keep_importable(package: str, moves: Mapping[str, str]) -> None:
    """Let a package's old modules be imported."""
    _MOVES.update({f"{package}.{old}": new for old, new in moves.items()})
    if _FINDER not in sys.meta_path:
        sys.meta_path.append(_FINDER)  # Last, so that a module that exists always wins.


def moved_names(old_module: str) -> Callable[[str], Any]:
    """A ``__getattr__`` that finds an old module's names where they live now."""
    package = old_module.partition(".")[0]

    def load(name: str) -> Any:
        if f"{old_module}:{name}" in _MOVES:
            return load_object(package, _MOVES[f"{old_module}:{name}"])
        if old_module in _MOVES and not name.startswith("__"):
            return load_object(package, f"{_MOVES[old_module]}:{name}")
        raise AttributeError(f"module {old_module!r} has no attribute {name!r}")

    return load


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in _MOVES else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_names(module.__name__)


_FINDER = _OldModules()
