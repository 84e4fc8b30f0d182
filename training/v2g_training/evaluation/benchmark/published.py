"""The published baselines' and agents' costs on the frozen days.

``published.json`` has each policy's ``used``, and its ``costs`` by task, seed and day.
`scripts/publish_baselines.py` writes it from checked results.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env._support.files import read_versioned

FILE = Path(__file__).with_name("published.json")


class Published(NamedTuple):
    """A policy's published result on one task."""

    used: str
    costs: Floats  # (seeds, days)


@cache
def published_on(task: str) -> dict[str, Published]:
    """By name, the policies that can play a task."""
    policies = read_versioned(FILE, "published results")["policies"]
    return {
        name: Published(entry["used"], np.array(entry["costs"][task]))
        for name, entry in policies.items()
        if task in entry["costs"]
    }
