"""Errors in users' code, told in one line that says where they arose."""

import inspect
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_OURS = ("v2g_env", "v2g_baselines", "v2g_training", "v2g_cli")


class UserCodeError(ValueError):
    """A user's policy, mechanism or module raised. The message is complete as it is."""


@contextmanager
def blaming(what: str, code: Any = None) -> Iterator[None]:
    """Reword any error as one of `what`. If no line of the user's raised it, point at the definition of `code`."""
    try:
        yield
    except UserCodeError:
        raise
    except (Exception, SystemExit) as error:
        raise UserCodeError(f"{what}: {describe(error, code)}") from error


def describe(error: BaseException, code: Any = None) -> str:
    """The error's type and message, and the last line of the user's that it passed through."""
    place = _last_foreign_line(error) or _definition(code)
    if place is None and isinstance(error, ValueError):
        return str(error)  # one of our own refusals
    return f"{type(error).__name__}: {error}" + (f" ({place})" if place else "")


def _last_foreign_line(error: BaseException) -> str | None:
    own_lines = []
    installed_lines = []
    for frame, line in traceback.walk_tb(error.__traceback__):
        file = frame.f_code.co_filename
        if _is_ours(frame.f_globals.get("__name__", "")) or file.startswith("<frozen"):
            continue
        if _is_within(file, "purelib") or _is_within(file, "platlib"):
            installed_lines.append(f"{file}, line {line}")
        elif not _is_within(file, "stdlib"):
            own_lines.append(f"{file}, line {line}")
    # The user's last line called the library that raised. If all is installed, the first line is the policy's.
    return next(iter(own_lines[::-1] + installed_lines), None)


def _definition(code: Any) -> str | None:
    candidates = (code, *(getattr(type(code), name, None) for name in ("plan", "predict", "__call__")))
    function = next(filter(inspect.isfunction, candidates), None)
    if function is None or _is_ours(function.__module__ or ""):
        return None
    return f"defined in {function.__code__.co_filename}, line {function.__code__.co_firstlineno}"


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] in _OURS


def _is_within(file: str, folder: str) -> bool:
    return Path(file).is_relative_to(sysconfig.get_path(folder))
