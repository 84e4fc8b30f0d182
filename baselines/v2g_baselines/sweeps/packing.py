"""Schedules in a task's result, so that a page can draw the very one that was scored."""

import base64
import zlib

import numpy as np

from v2g_env import Scenario, Schedule


def pack_schedule(schedule: Schedule) -> str:
    """A schedule as short text. Powers repeat, so they compress well."""
    table = np.column_stack([schedule.power_kw, schedule.departure_step]).astype("<f8")
    return base64.b64encode(zlib.compress(table.tobytes())).decode()


def unpack_schedule(packed: str, day: Scenario) -> Schedule:
    """The schedule that `pack_schedule` was given."""
    table = np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<f8").reshape(day.n_evs, -1)
    return Schedule(table[:, :-1], table[:, -1])
