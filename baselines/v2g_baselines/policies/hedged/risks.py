"""What example days teach of the rest of a day, as futures with weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from v2g_baselines.policies.hedged.arrivals import Arrivals, Coming
from v2g_baselines.policies.hedged.departures import Departures
from v2g_baselines.policies.hedged.forecasts import ForecastErrors
from v2g_env import Observation, Scenario
from v2g_env._support.arrays import Floats
from v2g_env.model.scenario import clock_hours

_DAY_MINUTES = 24 * 60


class Timing(NamedTuple):
    """The steps of a day that is played, in minutes. It is the same in each of them."""

    step: float
    end: int  # on the clock

    @classmethod
    def of_known(cls, known: Observation) -> "Timing":
        """Rounded, since a flat observation has only the precision of float32."""
        end_hour = float(known.clock_hour + known.steps_left * known.step_hours)
        return cls(round(60 * float(known.step_hours), 4), round(60 * end_hour) % _DAY_MINUTES)


class Outlook(NamedTuple):
    """The futures of one step."""

    known: list[Observation]  # with each future's forecasts
    coming: list[Coming]
    weights: Floats
    leaving_chances: Floats  # (cars present, steps)

    @property
    def is_certain(self) -> bool:
        """Whether there is nothing to hedge against."""
        return len(self.coming) == 1 and not len(self.coming[0].cars) and not self.leaving_chances.any()


class Risks:
    """For days of one timing. Each example is laid on them by the clock, with its end as near to theirs as can be."""

    def __init__(self, examples: Sequence[Scenario], timing: Timing) -> None:
        step_hours = timing.step / 60
        hours = np.array([day.n_steps * day.step_hours for day in examples])
        end_hours = hours + [clock_hours("start", day.start) for day in examples]
        starts = (end_hours - timing.end / 60 + 12) % 24 - 12 - hours  # counted from the end of the day that is played
        self._arrivals = Arrivals(examples, starts, step_hours)
        self._departures = Departures(examples, step_hours)
        self._errors = ForecastErrors(examples, starts, step_hours)

    def outlook(self, known: Observation, arrived: int, error: Floats | None) -> Outlook:
        """`arrived` counts the cars that have come today, and `error` is that of this step's forecasts, if known."""
        merged: dict[int | None, Coming] = {}
        for future in self._arrivals.futures(known, arrived):
            key = future.example if len(future.cars) or self._errors.differ_by_example else None
            earlier_weight = merged[key].weight if key in merged else 0.0
            merged[key] = future._replace(weight=future.weight + earlier_weight)
        coming = list(merged.values())
        weights = np.array([future.weight for future in coming])
        examples = np.array([future.example for future in coming])
        chances = self._departures.leaving_chances(known.steps_to_departure[known.present], int(known.steps_left))
        return Outlook(self._errors.futures(known, error, examples, weights), coming, weights, chances)
