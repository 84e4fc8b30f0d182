"""The station's actions: their space, their check, and the one that asks for given powers."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from v2g_env._support.arrays import Array, Floats
from v2g_env._support.checks import show


def as_floats(action: Any) -> Floats:
    """An action of any numeric type as a float64 array."""
    try:
        array = np.asarray(action)
        if array.dtype.kind in "biuf":
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"the action is {show(action)}; it must be an array of real numbers")


def to_action(power_kw: Floats, hold: Array, max_charge_kw: Floats, max_discharge_kw: Floats) -> Floats:
    """The action that asks for these powers and holds. The last axis runs over the places."""
    limit = np.where(power_kw > 0, max_charge_kw, max_discharge_kw)
    share = power_kw / np.where(limit > 0, limit, 1.0)
    within_limits = np.minimum(np.maximum(share, -1.0), 1.0)  # `np.clip` takes twice as long for a few cars.
    return np.concatenate([within_limits, hold], axis=-1)


def action_space(places: int, site_actions: int = 0) -> gymnasium.Space[Any]:
    """A power for each place, then a hold for each, and then any entries for the whole site."""
    return Box(-1.0, 1.0, (2 * places + site_actions,), np.float32)
