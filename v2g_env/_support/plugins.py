"""Users' own objects, named as ``module:object``."""

import functools
import importlib
import sys
from pathlib import Path
from typing import Any

from v2g_env._support.blame import describe


def import_object(name: str) -> Any:
    """Import ``module:object`` from the current folder or an installed package, or ``file.py:object``."""
    where, _, attribute = name.rpartition(":")
    if not where or not attribute:
        raise ValueError(f"{name!r} must have the form module:object")
    module_name, folder = (Path(where).stem, Path(where).parent) if where.endswith(".py") else (where, Path())
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))  # Last, so that the user's folder shadows no installed package.
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"cannot import {where!r}: {describe(error)}; "
            "it must be in the current folder or installed, and import without error"
        ) from error
    file = Path(getattr(module, "__file__", None) or "")
    if where.endswith(".py") and file.resolve() != Path(where).resolve():
        raise ValueError(f"the module name {module_name!r} is taken, by {file}; check the path, or rename {where}")
    try:
        return functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise ValueError(f"{getattr(module, '__file__', where)} has no {attribute!r}; check the name") from None
