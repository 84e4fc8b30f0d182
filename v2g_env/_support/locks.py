"""One writer at a time."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from v2g_env._support.files import writing

LOCK = ".lock"


class BusyError(ValueError):
    """Another process is writing there."""


@contextmanager
def locked(target: Path, lock: Path) -> Iterator[None]:
    """Hold `lock` while writing to `target`. The lock's file, and folders made for it that stay empty, go again."""
    new_folders = [folder for folder in lock.parents if not folder.exists()]
    held = FileLock(lock, timeout=0)
    try:
        with writing(target):
            lock.parent.mkdir(parents=True, exist_ok=True)
            with suppress(Timeout):
                held.acquire()
        if not held.is_locked:
            raise BusyError(f"another process is writing to {target}; wait for it, or choose another --out")
        yield
    finally:
        if held.is_locked:
            with suppress(OSError):  # Windows cannot remove an open file, and does so on release.
                lock.unlink()
            held.release()
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()
