"""The one line that explains the wait while kernels are compiled."""

import contextlib
import multiprocessing
import os
import sys
from typing import Any

from numba.core import event

_CACHED = "v2g-env: compiling kernels. Each is compiled once, on its first use, and then comes from a cache."
_UNCACHED = "v2g-env: compiling kernels. For this to happen only once, set NUMBA_CACHE_DIR to a writable folder."
_GIVEN_BY = "_V2G_COMPILE_NOTICE_PID"  # the environment variable that tells later workers who has given the notice


class CompileNotice(event.Listener):  # type: ignore[misc]
    """Listens to ``numba:compile``, which a cache hit does not send, and speaks for the first watched kernel."""

    def __init__(self) -> None:
        self._lines: dict[Any, str] = {}
        self._given = False

    def watch(self, dispatcher: Any, *, cached: bool) -> None:
        """Count a kernel as ours. Users' own numba functions send the same event."""
        self._lines[dispatcher] = _CACHED if cached else _UNCACHED

    def on_start(self, compilation: Any) -> None:
        """Print to stderr, because stdout may be JSON."""
        line = self._lines.get(compilation.data["dispatcher"])
        if line is None or self._given:
            return
        self._given = True
        if _is_left_to_another_process() or sys.stderr is None:
            return
        os.environ[_GIVEN_BY] = str(os.getpid())
        with contextlib.suppress(OSError, ValueError):  # A closed stderr is no reason to stop.
            print(line, file=sys.stderr, flush=True)

    def on_end(self, compilation: Any) -> None:
        """Nothing."""


def _is_left_to_another_process() -> bool:
    """Workers compile the same kernels at the same time. The first speaks for all, unless their parent has."""
    parent = multiprocessing.parent_process()
    if parent is None:
        return False
    is_first_worker = multiprocessing.current_process().name.endswith("-1")
    return not is_first_worker or os.environ.get(_GIVEN_BY) == str(parent.pid)
