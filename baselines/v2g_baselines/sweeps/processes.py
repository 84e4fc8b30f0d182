"""Workers on this machine."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from v2g_baselines.sweeps.tasks import Chunk, Finished, after_death, in_chunks, run_chunk

_KILLED = -9  # the exit code after SIGKILL, which is how Linux ends a process when memory runs out


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _leave_if_importing_main() -> None:
    """End a worker that has met a sweep while it imports an unguarded script. Its parent names the fix.

    It must leave before it makes a pool: the parent may stop it at any moment, and the pool's semaphores would leak.
    """
    if getattr(multiprocessing.current_process(), "_inheriting", False):  # the flag behind Python's own refusal
        raise SystemExit(1)


class _Worker:
    """A pool of one process, so that a crash is known to belong to the tasks that it was running."""

    def __init__(self) -> None:
        self.pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
        self.started = self.pool.submit(os.getpid)
        (self.process,) = self.pool._processes.values()  # The executor has no public way to its processes.

    def submit(self, packed: bytes, chunk: Chunk) -> Future[list[Finished]]:
        try:
            return self.pool.submit(run_chunk, packed, chunk)
        except BrokenProcessPool as error:
            broken: Future[list[Finished]] = Future()
            broken.set_exception(error)
            return broken

    def cause_of_death(self) -> str:
        """Say how the process died. Raises if that was before it could take a task, since then no task is to blame."""
        self.pool.shutdown()
        code = self.process.exitcode
        if code == _KILLED:
            return ": it was killed, perhaps for lack of memory"
        if self.started.exception() is not None:
            raise ValueError(
                "a worker process could not start. Each worker imports the main script, so that script must be a "
                'file that keeps its work under `if __name__ == "__main__":`; add that guard, or use one job'
            )
        return f" with exit code {code}"

    def stop(self) -> None:
        self.process.terminate()
        self.pool.shutdown(wait=False, cancel_futures=True)


def on_processes(jobs: int, packed: bytes, waiting: Chunk) -> Iterator[Finished]:
    """The tasks' outcomes, as they finish."""
    _leave_if_importing_main()
    queue = in_chunks(waiting, jobs)[::-1]
    running: dict[Future[list[Finished]], tuple[_Worker, Chunk]] = {}

    def give_work(worker: _Worker | None) -> None:
        if queue:
            worker = worker or _Worker()
            chunk = queue.pop()
            running[worker.submit(packed, chunk)] = worker, chunk
        elif worker:
            worker.pool.shutdown(wait=False)

    try:
        for _ in range(jobs):
            give_work(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, chunk = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    give_work(worker)
                    yield from future.result()
                    continue
                yield from after_death(chunk, queue, worker.cause_of_death())
                give_work(None)
    finally:
        for worker, _chunk in running.values():
            worker.stop()
