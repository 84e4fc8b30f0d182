"""How much earlier than announced the examples' drivers left."""

from collections.abc import Sequence

import numpy as np

from v2g_env import Scenario
from v2g_env._support.arrays import Floats, Ints


class Departures:
    """On steps of so many hours."""

    def __init__(self, examples: Sequence[Scenario], step_hours: float) -> None:
        hours_early = [
            ((ev.announced_departure_step or ev.desired_departure_step) - ev.desired_departure_step) * day.step_hours
            for day in examples
            for ev in day.evs
        ]
        steps_early = np.maximum(np.rint(np.array(hours_early) / step_hours), 0).astype(np.int64)
        self._shares = np.bincount(steps_early) / len(steps_early)  # by steps early; the first are not early

    def leaving_chances(self, steps_to_departure: Ints, n_steps: int) -> Floats:
        """(cars, steps): that a car which is still there leaves early, as each step begins."""
        shares = np.append(self._shares, 0.0)
        steps_early = steps_to_departure[:, None] - np.arange(n_steps)
        chances = shares[np.clip(steps_early, 0, len(shares) - 1)] * (steps_early > 0)
        chances[:, 0] = 0.0
        total = shares[0] + chances.sum(axis=1, keepdims=True)
        return np.asarray(np.divide(chances, total, out=chances, where=total > 0))
