"""An observation as a table of named ratios: a row for each place, and then the values of the whole station."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box


class Entry(NamedTuple):
    """A value's lowest possible value, and its meaning. The highest is always 1."""

    low: float
    meaning: str


class Entries(NamedTuple):
    """The entries of one version, by name. A row begins with the flag ``present``."""

    of_a_car: dict[str, Entry]
    of_the_station: dict[str, Entry]

    def names(self, rows: int) -> list[str]:
        """A name for each entry, such as ``car_0.laxity``, where car 0 is the one that is due first."""
        return [f"car_{rank}.{name}" for rank in range(rows) for name in self.of_a_car] + list(self.of_the_station)

    def space(self, rows: int) -> Box:
        """The bounds."""
        entries = [*self.of_a_car.values()] * rows + [*self.of_the_station.values()]
        low = np.array([entry.low for entry in entries], np.float32)
        return Box(low, np.ones_like(low), dtype=np.float32)

    def count_rows(self, length: int) -> int | None:
        """The rows that an observation of this length has, or ``None`` if none has it."""
        rows, rest = divmod(length - len(self.of_the_station), len(self.of_a_car))
        return rows if rows >= 0 and not rest else None

    def rows_of_space(self, space: Any) -> int | None:
        """The rows of exactly this space, or ``None`` if it is another."""
        rows = self.count_rows(space.shape[0]) if len(space.shape or ()) == 1 else None
        return rows if rows is not None and space == self.space(rows) else None

    def is_observation(self, values: Any) -> bool:
        """Whether an array is one or more observations as the environment writes them, by its bounds and flags."""
        rows = self.count_rows(values.shape[-1]) if isinstance(values, np.ndarray) and values.ndim else None
        if rows is None:
            return False
        flags = values[..., : rows * len(self.of_a_car) : len(self.of_a_car)]
        return bool(np.abs(values).max() <= 1 and np.isin(flags, (0, 1)).all())
