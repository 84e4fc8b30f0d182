"""The oracle's labels for the states of the policy's own play in which a hold is at stake.

A hold is yes or no, and has no gradient. So holds go on learning by imitation, where the policy now finds itself.
"""

from collections import defaultdict, deque

import numpy as np

from v2g_env._support.arrays import Bools, Ints
from v2g_env.envs.batch import Batch
from v2g_training.agent.inputs import Inputs
from v2g_training.learning.demonstrations import Demonstrations, Teacher, joined

_DAYS_SHARE = 0.25  # of a group, whose states are labelled
_PLAIN_CHANCE = 0.03  # of labelling a state whose due cars all leave with their wish
_LACKING_SHARE = 0.05  # of a step's charge
_ROUNDS_KEPT = 100


class Corrector:
    """Labels the states of one group's days as they are played."""

    def __init__(self, haste: float, rng: np.random.Generator) -> None:
        self.labelled: list[Demonstrations] = []
        self._haste = haste
        self._rng = rng
        self._teacher: Teacher | None = None

    def __call__(self, batch: Batch, copies: Ints, inputs: Inputs, stays: Bools) -> None:
        """`inputs` are those of these copies, and `stays` is what the policy has decided."""
        cars = inputs.cars
        is_lacking = cars["need"] - cars["not_worth_buying"] > _LACKING_SHARE * cars["max_charge"]
        is_of_interest = inputs.due & (stays | is_lacking | (self._rng.random(len(cars)) < _PLAIN_CHANCE))
        rows = np.unique(inputs.station_of_each_car[is_of_interest])
        rows = rows[copies[rows] < _DAYS_SHARE * batch.copies]
        if len(rows):
            self._teacher = self._teacher or Teacher(batch, self._haste)
            self._teacher.stale[copies[rows]] = True
            self.labelled.append(self._teacher.label(copies[rows], inputs.take(rows)))


class Corrections:
    """The labels of the last rounds, for each part of the curriculum."""

    def __init__(self) -> None:
        self._rounds: dict[int, deque[Demonstrations]] = defaultdict(lambda: deque(maxlen=_ROUNDS_KEPT))

    def add(self, part: int, corrector: Corrector) -> None:
        """Keep what a corrector has labelled."""
        if corrector.labelled:
            self._rounds[part].append(joined(corrector.labelled))

    def by_part(self) -> list[Demonstrations]:
        """All that is kept."""
        return [joined(rounds) for rounds in self._rounds.values()]
