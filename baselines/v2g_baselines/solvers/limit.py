"""When a solve must stop, on a clock that stands still while kernels are compiled or loaded."""

import math
import time
from collections.abc import Callable
from typing import Any

from numba.core import event

from v2g_baselines.solvers.proofs import checked_bound
from v2g_env._support.checks import number

Watcher = Callable[[float, float], None]
"""Hears of a solve's best cost and its lower bound, as they improve."""


class _Compilation(event.Listener):  # type: ignore[misc]
    """Sums the time for which numba's compiler is locked. The lock is taken again for each kernel's parts."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._depth = 0
        self._began = 0.0

    def clock(self) -> float:
        """Seconds from some moment, without those in the compiler."""
        return (self._began if self._depth else time.perf_counter()) - self._seconds

    def on_start(self, _: Any) -> None:
        if self._depth == 0:
            self._began = time.perf_counter()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        if self._depth == 1:
            self._seconds += time.perf_counter() - self._began
        self._depth = max(self._depth - 1, 0)


_COMPILATION = _Compilation()
event.register("numba:compiler_lock", _COMPILATION)


class Limit:
    """The time that one solve has, counted from now."""

    def __init__(self, seconds: float = math.inf, watcher: Watcher | None = None) -> None:
        self.seconds = seconds
        self.watcher = watcher
        self.interrupted = False  # A signal handler may set it, and the solve then ends as if out of time.
        self.money = 1.0  # the unit in which the solve reports
        self._began = _COMPILATION.clock()
        self._cost = math.inf
        self._lower_bound = -math.inf

    def restart(self) -> None:
        """Count from now instead."""
        self._began = _COMPILATION.clock()

    def seconds_used(self) -> float:
        """The time used so far, without compilation."""
        return _COMPILATION.clock() - self._began

    def seconds_left(self) -> float:
        """The time that remains, which is negative once it is up."""
        return -math.inf if self.interrupted else self.seconds - self.seconds_used()

    def is_up(self) -> bool:
        """Whether the solve must stop."""
        return self.seconds_left() <= 0

    def allows(self, seconds: float) -> bool:
        """Whether work that cannot be interrupted fits. If it does not, the time is up."""
        if seconds > self.seconds_left():
            self.seconds = 0.0
        return not self.is_up()

    def report(self, cost: float = math.inf, lower_bound: float = -math.inf) -> None:
        """Tell whoever watches how far the solve has come. The best cost and bound of all reports count."""
        if self.watcher is not None:
            self._lower_bound = max(self._lower_bound, lower_bound * self.money)
            self._cost = min(self._cost, cost * self.money)
            self.watcher(self._cost, checked_bound(self._lower_bound, self._cost))


def limit_of(time_limit: float | None) -> Limit:
    """The limit that a user's ``time_limit`` stands for, from now."""
    return Limit(math.inf if time_limit is None else number("time_limit", time_limit, 0, math.inf))
