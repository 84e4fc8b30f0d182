"""A long solve shows how far it has come, and Ctrl-C ends it with the best schedule so far."""

import atexit
import math
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from v2g_cli.terminal import note

if TYPE_CHECKING:
    from v2g_baselines.solvers.limit import Limit

_FIRST_LINE = 1.0  # seconds into the solve
_SLOWING = 1.5  # Each line comes this much later than the last, so that a log stays short.
_LONGEST_SILENCE = 30.0


@contextmanager
def watching(limit: "Limit", name: str) -> Iterator[None]:
    """Print the cost and bound on stderr now and then. The first Ctrl-C interrupts the limit, and the next raises."""
    latest = [math.inf, -math.inf]
    ended = threading.Event()

    def hear(cost: float, lower_bound: float) -> None:
        latest[:] = cost, lower_bound

    def show() -> None:
        due = _FIRST_LINE
        while not ended.wait(0.1):
            seconds = limit.seconds_used()
            if seconds >= due:
                hint = "; Ctrl-C stops with the best so far" if due == _FIRST_LINE else ""
                note(f"{name or 'solving'}, {seconds:.0f} s: {_standing(*latest)}{hint}")
                sys.stderr.flush()
                due = min(max(_SLOWING * seconds, seconds + 1), seconds + _LONGEST_SILENCE)

    def interrupt(*_: Any) -> None:
        if limit.interrupted:
            raise KeyboardInterrupt
        limit.interrupted = True

    limit.watcher = hear
    shower = threading.Thread(target=show, daemon=True)
    handler_before = signal.signal(signal.SIGINT, interrupt)
    shower.start()
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler_before)
        ended.set()
        shower.join()
        if limit.interrupted and threading.active_count() > 1:
            atexit.register(_end_at_once)


def _end_at_once() -> None:
    """A solver that is still running in its thread would crash an orderly exit."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(130)


def _standing(cost: float, lower_bound: float) -> str:
    from v2g_baselines.solvers.proofs import relative_gap

    if cost == math.inf:
        return "no schedule to show yet" + (f", lower bound {lower_bound:,.4f}" if lower_bound > -math.inf else "")
    if lower_bound == -math.inf:
        return f"cost {cost:,.4f}, no lower bound yet"
    return f"cost {cost:,.4f}, lower bound {lower_bound:,.4f}, gap {relative_gap(cost, lower_bound):z.4%}"
