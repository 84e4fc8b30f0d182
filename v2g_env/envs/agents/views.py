"""One agent a place: from the stations' observations to the agents', and from the agents' actions to the stations'."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from v2g_env._support.arrays import Array, Floats
from v2g_env._support.checks import show
from v2g_env.envs.batch import Batch
from v2g_env.model.records import NOT_LEFT

WRAP_OUTSIDE = "put it around the parallel environment"


def view_space(batch: Batch, station_space: Space[Any]) -> Space[Any]:
    """The space of `agent_views`. A rotation brings any row to any position, so all rows get the widest bounds."""
    if not isinstance(station_space, Box):
        return station_space
    rows_shape = (batch.source.places, batch.row_size)
    low = station_space.low.copy()
    high = station_space.high.copy()
    for bounds, widest in ((low, np.min), (high, np.max)):
        rows = bounds[: np.prod(rows_shape)].reshape(rows_shape)
        rows[:] = widest(rows, axis=0)
    is_unchanged = np.array_equal(low, station_space.low) and np.array_equal(high, station_space.high)
    return station_space if is_unchanged else Box(low, high, dtype=low.dtype.type)


def agent_action_spaces(batch: Batch, station_space: Space[Any]) -> list[Box]:
    """Each place's two entries of the station's action space, and then the site's, as its wrappers have left it."""
    places = batch.source.places
    if (
        not isinstance(station_space, Box)
        or station_space.shape != (2 * places + batch.site_actions,)
        or station_space.low.dtype.kind != "f"
    ):
        raise ValueError(
            f"a wrapper of env makes the action space {show(station_space)}, "
            f"which has no two real numbers for each of {places} agents; {WRAP_OUTSIDE}"
        )
    of_the_site = range(2 * places, 2 * places + batch.site_actions)
    entries = [[place, places + place, *of_the_site] for place in range(places)]
    lows = station_space.low[entries]
    highs = station_space.high[entries]
    if batch.orders_rows and ((lows != lows[0]).any() or (highs != highs[0]).any()):
        raise ValueError(
            f"a wrapper of env gives the rows different action bounds, and an agent's row changes; {WRAP_OUTSIDE}"
        )
    return [Box(low, high, dtype=low.dtype.type) for low, high in zip(lows, highs, strict=True)]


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
    """The stations' actions, from the agents' as (copies, places, entries).

    An entry for the whole site is the mean over the agents that have a car, or over all if none has.
    """
    by_row = np.take_along_axis(by_place[..., :2], batch.row_places()[..., None], axis=1)
    of_rows = by_row.transpose(0, 2, 1).reshape(len(by_row), -1)
    if not batch.site_actions:
        return of_rows
    has_car = (batch.places["departure_step"] == NOT_LEFT) & (
        batch.places["arrival_step"] <= batch.days["now"][:, None]
    )
    counts = has_car | ~has_car.any(axis=1, keepdims=True)
    return np.hstack([of_rows, by_place[..., 2:].mean(axis=1, where=counts[..., None])])


def car_costs(batch: Batch) -> Floats:
    """(copies, places): what the last step cost each car, its energy included."""
    return np.asarray(batch.places["driver_cost"] + batch.places["energy_cost"])
