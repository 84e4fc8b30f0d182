"""Workers on this machine."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from v2g_baselines.sweeps.tasks import Finished, died, in_chunks, run_chunk


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def on_processes(jobs: int, packed: bytes, waiting: list[tuple[int, Any]]) -> Iterator[Finished]:
    """Each worker is a pool of its own, so that a crash is known to belong to the tasks it was running."""
    queue = in_chunks(waiting, jobs)[::-1]
    running: dict[Future[list[Finished]], tuple[ProcessPoolExecutor, list[tuple[int, Any]]]] = {}

    def give_work(pool: ProcessPoolExecutor | None) -> None:
        if queue:
            pool = pool or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
            chunk = queue.pop()
            running[pool.submit(run_chunk, packed, chunk)] = pool, chunk
        elif pool:
            pool.shutdown(wait=False)

    try:
        for _ in range(jobs):
            give_work(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, chunk = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    give_work(pool)
                    yield from future.result()
                    continue
                if len(chunk) > 1:
                    queue += [[task] for task in chunk]
                else:
                    yield died(chunk[0][0])
                give_work(None)
    finally:
        for pool, _chunk in running.values():
            for process in pool._processes.values():  # The executor has no public way to stop a running task.
                process.terminate()
            pool.shutdown(wait=False, cancel_futures=True)
