"""What the network and the allocation get of a batch of observations."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from v2g_env import parse_observation
from v2g_env._support.arrays import Array, Bools, Floats, Floats32, Ints, kernel
from v2g_training.agent.features import names
from v2g_training.agent.features.describe import describe
from v2g_training.agent.features.records import records_of
from v2g_training.agent.first_edition import features as first_features

EDITION = 2
"""Of today's features and network. Stored weights may be of the `first_edition`."""


class Inputs(NamedTuple):
    """B stations with N places and K nodes. M places hold a car, and their rows go station by station."""

    features: Floats32  # (M, features)
    cars: Array  # (M,) of Car
    present: Bools  # (B, N)
    stations: Array  # (B,) of Station
    node_limits: Floats  # (B, K)
    node_parents: Ints  # (B, K)

    @property
    def due(self) -> Bools:
        """(M,): whether a car is at or past its desired step."""
        is_due: Bools = self.cars["steps_to_departure"] <= 0
        return is_due

    @property
    def counts(self) -> Ints:
        """(B,): each station's cars."""
        counts: Ints = self.stations["end"] - self.stations["first"]
        return counts

    @property
    def station_of_each_car(self) -> Ints:
        """(M,): indices into `stations`."""
        return np.arange(len(self.stations)).repeat(self.counts)

    def cars_of(self, rows: Ints) -> Ints:
        """The indices of these stations' cars."""
        counts = self.counts[rows]
        starts_anew = counts.cumsum() - counts
        indices: Ints = np.arange(counts.sum()) + np.repeat(self.stations["first"][rows] - starts_anew, counts)
        return indices

    def take(self, rows: Ints) -> "Inputs":
        """The stations with these indices."""
        cars = self.cars_of(rows)
        of_stations = (values[rows] for values in self[_OF_A_STATION])
        return _renumbered(Inputs(self.features[cars], self.cars[cars], *of_stations))


_OF_A_STATION = slice(2, None)  # of the fields of `Inputs`


def joined_inputs(parts: Sequence[Inputs]) -> Inputs:
    """All the stations of several batches with as many places and nodes."""
    return _renumbered(Inputs(*map(np.concatenate, zip(*parts, strict=True))))


def _renumbered(inputs: Inputs) -> Inputs:
    counts = inputs.counts
    inputs.stations["end"] = counts.cumsum()
    inputs.stations["first"] = inputs.stations["end"] - counts
    return inputs


def make_inputs(observations: Array, edition: int = EDITION) -> Inputs:
    """The inputs for (B, size) observations of a station or a site."""
    observed = parse_observation(observations)
    seen = records_of(observed)
    if edition == EDITION:
        descriptions = describe(seen)
        n_squashed = len(names.SQUASHED)
    else:
        descriptions = first_features.describe(observed, seen)
        n_squashed = len(first_features.SQUASHED)
    values = descriptions.view(np.float64).reshape(len(descriptions), len(descriptions.dtype.names or ()))
    features = _squash(values, n_squashed)
    return Inputs(features, seen.cars, observed.present, seen.stations, seen.node_limits, seen.node_parents)


@kernel
def _squash(values: Floats, n_squashed: int) -> Floats32:
    """The features, from the descriptions as rows of numbers: the first ones squashed in two ways, then the rest."""
    features = np.empty((len(values), values.shape[1] + n_squashed), np.float32)
    for row in range(len(values)):
        for k in range(n_squashed):
            value = values[row, k]
            # One copy keeps the size of a value, and the other resolves it near zero.
            features[row, k] = math.copysign(math.log1p(min(abs(value), 1e3)), value) / 2
            features[row, n_squashed + k] = value / (0.5 + abs(value))
        for k in range(n_squashed, values.shape[1]):
            features[row, n_squashed + k] = values[row, k]
    return features
