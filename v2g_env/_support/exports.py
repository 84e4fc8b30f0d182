"""A package's public names. They load on first use, and are stored under the package's own name."""

import ast
import importlib
import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar

_Definition = TypeVar("_Definition", bound=Callable[..., Any])


def exported(definition: _Definition) -> _Definition:
    """Mark a public class or function, so that pickles and saved models name its package and not its module."""
    package = definition.__module__.partition(".")[0]
    in_io = definition.__module__.startswith("v2g_env.io.")
    definition.__module__ = "v2g_env.io" if in_io else package
    return definition


def lazy_exports(module_name: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's ``__getattr__`` and ``__dir__``, for the names that it imports under ``if TYPE_CHECKING``.

    Loading late keeps numba, torch, cvxpy, pandas and matplotlib out of an import that does not need them.
    """
    module = sys.modules[module_name]
    (guarded,) = (node.body for node in ast.parse(inspect.getsource(module)).body if isinstance(node, ast.If))
    home_of = {
        alias.name: str(line.module) for line in guarded if isinstance(line, ast.ImportFrom) for alias in line.names
    }

    def load(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
        home = importlib.import_module(home_of[name])
        is_submodule = home is module or not hasattr(home, name)
        value = importlib.import_module(f"{home.__name__}.{name}") if is_submodule else getattr(home, name)
        setattr(module, name, value)
        return value

    return load, lambda: sorted(home_of)


def load_object(package: str, address: str) -> Any:
    """The object at ``submodule:name`` within one of our packages."""
    submodule, _, name = address.partition(":")
    return getattr(importlib.import_module(f"{package}.{submodule}"), name)
