"""Workers on a Ray cluster."""

import json
import os
import socket
from collections.abc import Iterator
from typing import Any

from v2g_baselines.sweeps.tasks import Chunk, Finished, after_death, in_chunks, run_chunk


def on_ray(address: str, packed: bytes, waiting: Chunk) -> Iterator[Finished]:
    """The tasks' outcomes, as they finish."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        import ray
    except ImportError:
        raise ValueError('Ray is not installed; install the extra: pip install ".[ray]"') from None
    if not ray.is_initialized():
        _require_listener(address)
        try:
            ray.init(address=address, logging_level="ERROR", log_to_driver=False)
        except (ray.exceptions.RayError, ConnectionError, RuntimeError) as error:
            raise ValueError(f"cannot join the Ray cluster at {address}: {error}") from None
    remote = ray.remote(run_chunk)
    shared = ray.put(packed)
    workers = max(1, int(ray.cluster_resources().get("CPU", 1)))
    queue = in_chunks(waiting, workers)[::-1]
    running = dict[Any, Chunk]()
    try:
        while queue or running:
            while queue and len(running) < 4 * workers:
                chunk = queue.pop()
                running[remote.remote(shared, chunk)] = chunk
            (reference,), _ = ray.wait(list(running))
            chunk = running.pop(reference)
            try:
                yield from ray.get(reference)
            except ray.exceptions.WorkerCrashedError:
                yield from after_death(chunk, queue)
            except ray.exceptions.RayError as error:
                yield from ((index, json.dumps({"error": f"Ray: {error}"})) for index, _ in chunk)
    finally:
        for reference in running:
            ray.cancel(reference, force=True)


def _require_listener(address: str) -> None:
    """Ray retries a dead address for many minutes, and starts a cluster of its own for some words."""
    if address == "auto":
        return
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"the Ray address {address!r} must be host:port, such as 127.0.0.1:6379, or auto")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except OSError as error:
        raise ValueError(f"no Ray cluster answers at {address} ({error}); start one with `ray start --head`") from None
