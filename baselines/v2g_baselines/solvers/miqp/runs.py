"""One run of a solver through cvxpy.

cvxpy passes no callbacks on, and the free solvers run for long without one. So a run that is watched gets a thread
of its own, and a subclass of its solver that takes an interruption for the time limit.
"""

import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any
from unittest import mock

import cvxpy as cp

from v2g_baselines.solvers.limit import Limit

_SECONDS_TO_STOP = 5.0


class NoSolutionError(Exception):
    """A solver returned no values. One that is merely out of time does that too, but it does not crash."""

    def __init__(self, reason: str, is_crash: bool = False) -> None:
        super().__init__(reason)
        self.is_crash = is_crash


def run(program: Any, solver: str, settings: dict[str, Any], limit: Limit, money: float = 1.0) -> None:
    """Give the program's variables their values, or raise `NoSolutionError`. `money` is the objective's unit."""
    work = partial(_run, program, solver, settings)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # cvxpy says so of any limit.
        if limit.watcher is not None and solver == "HIGHS":
            with mock.patch("highspy.Highs", _watched_highs(limit, money)):
                _run_aside(work, limit)
        elif limit.watcher is not None and solver == "SCIP":
            with mock.patch("pyscipopt.scip.Model", _watched_scip(limit)):
                _run_aside(work, limit)
        else:
            work()


def _run(program: Any, solver: str, settings: dict[str, Any]) -> None:
    try:
        program.solve(solver=solver, canon_backend=cp.SCIPY_CANON_BACKEND, **settings)
    except Exception as error:  # Each solver has errors of its own, as for its licence.
        # cvxpy raises one of these two when a limit is reached before the first solution.
        is_crash = not isinstance(error, cp.SolverError | KeyError)
        raise NoSolutionError(f"{type(error).__name__}: {error}", is_crash) from error
    if program.status not in cp.settings.SOLUTION_PRESENT:
        raise NoSolutionError(f"its status is {program.status}")


def _run_aside(work: Callable[[], None], limit: Limit) -> None:
    """The thread is abandoned if it does not answer an interruption, as in its set-up or its first relaxation."""
    outcome = _in_a_thread(work)
    while not wait([outcome], timeout=0.1).done:
        if limit.interrupted and not wait([outcome], timeout=_SECONDS_TO_STOP).done:
            raise NoSolutionError("it was interrupted")
    outcome.result()


def _in_a_thread(work: Callable[[], None]) -> Future[None]:
    """An executor's thread would hold up the exit."""
    outcome: Future[None] = Future()

    def settle() -> None:
        try:
            work()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=settle, daemon=True).start()
    return outcome


def _watched_highs(limit: Limit, money: float) -> type:
    import highspy

    def look_up(event: Any) -> None:
        limit.report(lower_bound=money * event.data_out.mip_dual_bound)
        if limit.interrupted:
            event.interrupt()

    class WatchedHighs(highspy.Highs):  # type: ignore[misc]
        def run(self) -> Any:
            self.cbMipInterrupt.subscribe(look_up)
            return super().run()

        def getModelStatus(self) -> Any:
            status = super().getModelStatus()
            statuses = highspy.HighsModelStatus
            return statuses.kTimeLimit if status == statuses.kInterrupt else status

    return WatchedHighs


def _watched_scip(limit: Limit) -> type:
    import pyscipopt

    class WatchedScip(pyscipopt.Model):  # type: ignore[misc]
        def optimize(self) -> None:
            self.setParam("misc/catchctrlc", False)
            solving = _in_a_thread(self.optimizeNogil)
            while not wait([solving], timeout=0.1).done:
                if limit.interrupted:
                    self.interruptSolve()
            solving.result()

        def getStatus(self) -> str:
            status: str = super().getStatus()
            return "timelimit" if status == "userinterrupt" else status

    return WatchedScip
