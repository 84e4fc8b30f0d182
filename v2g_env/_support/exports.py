"""A package's public names. They load on first use, and are stored under the package's own name."""

import importlib
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

_Definition = TypeVar("_Definition", bound=Callable[..., Any])


def exported(definition: _Definition) -> _Definition:
    """Mark a public class or function, so that pickles and saved models name its package and not its module."""
    package = definition.__module__.partition(".")[0]
    in_io = definition.__module__.startswith("v2g_env.io.")
    definition.__module__ = "v2g_env.io" if in_io else package
    return definition


def lazy_exports(package: str, homes: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """A package's ``__getattr__``, from the names that each submodule holds. A submodule may list itself.

    Loading late keeps numba, torch, cvxpy, pandas and matplotlib out of an import that does not need them.
    """
    home_of = {name: home for home, names in homes.items() for name in names}

    def load(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(f"{package}.{home_of[name]}")
        value = module if name == home_of[name] else getattr(module, name)
        setattr(sys.modules[package], name, value)
        return value

    return load


def load_object(package: str, address: str) -> Any:
    """The object at ``submodule:name`` within one of our packages."""
    submodule, _, name = address.partition(":")
    return getattr(importlib.import_module(f"{package}.{submodule}"), name)
