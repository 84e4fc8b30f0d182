"""One agent a place: from the stations' observations to the agents', and from the agents' actions to the stations'."""

import numpy as np

from v2g_env._support.arrays import Array, Floats
from v2g_env.envs.batch import Batch


def agent_views(batch: Batch, observations: Array) -> Array:
    """(copies, places, size): each place's view, in which the rows are rotated so that its own comes first."""
    places = batch.source.places
    rows_end = places * batch.row_size
    rows = observations[:, :rows_end].reshape(-1, places, batch.row_size)
    own_row = np.argsort(batch.row_places(), axis=1)
    rotated = (own_row[:, :, None] + np.arange(places)) % places
    views = np.empty((len(observations), places, observations.shape[1]), observations.dtype)
    views[..., :rows_end] = rows[np.arange(len(rows))[:, None, None], rotated].reshape(-1, places, rows_end)
    views[..., rows_end:] = observations[:, None, rows_end:]
    return views


def joint_actions(batch: Batch, by_place: Array) -> Array:
    """(copies, 2 places), from the agents' actions as (copies, places, 2)."""
    by_row = np.take_along_axis(by_place, batch.row_places()[..., None], axis=1)
    return by_row.transpose(0, 2, 1).reshape(len(by_row), -1)


def car_costs(batch: Batch) -> Floats:
    """(copies, places): what the last step cost each car, its energy included."""
    return np.asarray(batch.places["driver_cost"] + batch.places["energy_cost"])
