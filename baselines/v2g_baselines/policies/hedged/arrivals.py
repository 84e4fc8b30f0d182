"""The cars that may still come, taken from example days that were as busy so far."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.scales import scattered
from v2g_env import Observation, Scenario
from v2g_env._support.arrays import Array, Floats, Ints
from v2g_env.envs.parsing import site_part
from v2g_env.model import formulas
from v2g_env.model.site.table import BUS, site_of

# The shares of like examples, from the quietest, that each future stands for. A few crowded days hold most of the
# regret, so those get futures of their own.
_STRATA = np.array([0, 0.2, 0.4, 0.58, 0.73, 0.84, 0.92, 0.965, 0.99, 1])
_NEIGHBOUR_SHARE = 0.15  # of the examples, which count as like today
_PRESENT_WEIGHT = 0.25  # of a difference in the cars that are present, beside one in those that have come
_CROWDING_POWER = 8  # A mean of high powers is a smooth maximum.
_LEAST_ROOM_KWH = 1e-6
_FEWEST_NEIGHBOURS = 20
_MOST_MOMENTS = 24  # at which the futures' crowding is compared


class Coming(NamedTuple):
    """The cars to come in one future, with steps counted from now."""

    example: int
    weight: float
    cars: Array  # of EV_DTYPE
    extras: Array  # of SITE_CAR


class Arrivals:
    """The examples' cars on the steps of the day that is played. Steps are counted from its end, and are negative."""

    def __init__(self, examples: Sequence[Scenario], starts: Floats, step_hours: float) -> None:
        """`starts` has the hour at which each example begins, counted in the same way."""
        self._n_examples = len(examples)
        self._example = np.repeat(np.arange(len(examples)), [day.n_evs for day in examples])
        self._cars = cars = np.concatenate([day.table for day in examples])
        self._extras = extras = np.concatenate([site_of(day).cars for day in examples])
        own_step_hours = np.array([day.step_hours for day in examples])[self._example]
        for table, name in ((cars, "arrival_step"), (cars, "desired_departure_step"), (extras, "latest_step")):
            steps = np.rint((starts[self._example] + table[name] * own_step_hours) / step_hours)
            table[name] = np.minimum(steps, 0)
        extras["taper_share"] = 1.0
        self._arrival = cars["arrival_step"].copy()
        self._departure = cars["desired_departure_step"].copy()
        self._need = formulas.grid_need(cars["desired_soc_kwh"] - cars["initial_soc_kwh"], cars["efficiency"])
        self._step_kwh = cars["max_charge_kw"] * step_hours

    def futures(self, known: Observation, arrived: int) -> list[Coming]:
        """Examples that range from a usual rest of the day to the most crowded, each weighted by how many are like it.

        `arrived` counts the cars that have come today.
        """
        now = -int(known.steps_left)
        neighbours = self._nearest(now, arrived, int(np.count_nonzero(known.present)))
        is_neighbour = np.zeros(self._n_examples, bool)
        is_neighbour[neighbours] = True
        coming = np.flatnonzero(is_neighbour[self._example] & (self._arrival > now) & (self._departure > self._arrival))
        by_crowding = neighbours[self._crowding(known, coming)[neighbours].argsort(kind="stable")]
        # Each step takes another example of the stratum, so that their chance features average out.
        place_in_stratum = 0.25 + 0.5 * scattered(1 - now)[-1]
        weights = np.diff(_STRATA)
        chosen = by_crowding[((_STRATA[:-1] + place_in_stratum * weights) * len(neighbours)).astype(np.int64)]
        return [
            self._coming(example, weight, coming[self._example[coming] == example], known)
            for example, weight in zip(chosen.tolist(), weights.tolist(), strict=True)
        ]

    def _nearest(self, now: int, arrived: int, present: int) -> Ints:
        """The examples in which about as many cars had come by now, and were still there."""
        has_come = self._arrival <= now
        is_there = has_come & (self._departure >= now)
        come, there = (np.bincount(self._example, each, self._n_examples) for each in (has_come, is_there))
        distance = np.abs(come - arrived) + _PRESENT_WEIGHT * np.abs(there - present)
        count = min(max(round(_NEIGHBOUR_SHARE * self._n_examples), _FEWEST_NEIGHBOURS), self._n_examples)
        return np.flatnonzero(distance <= np.sort(distance)[count - 1])

    def _crowding(self, known: Observation, coming: Ints) -> Floats:
        """For each example, how much of the bus its cars to come would need together with those present."""
        here = known.present
        steps = known.steps_to_departure[here]
        horizon = max(int(steps.max()), 1)
        moments = np.unique(np.linspace(1, horizon, _MOST_MOMENTS).round()).astype(np.int64)
        need = formulas.grid_need(known.needed_kwh[here], known.efficiency[here])
        of_present = _due_by(moments, steps, need, known.max_charge_kw[here] * known.step_hours).sum(axis=0)
        coming = coming[self._arrival[coming] + known.steps_left < horizon]
        departures = self._departure[coming] + known.steps_left
        of_coming = _due_by(moments, departures, self._need[coming], self._step_kwh[coming])
        due = np.zeros((self._n_examples, len(moments)))
        np.add.at(due, self._example[coming], of_coming)
        site = site_part(known)
        room_kw = np.clip(site.import_limit_kw + site.sun_kw - site.site_load_kw, 0, known.bus_kw)
        room = (room_kw[np.minimum(np.arange(horizon), len(room_kw) - 1)] * known.step_hours).cumsum()
        used_share = (due + of_present) / np.maximum(room[moments - 1], _LEAST_ROOM_KWH)
        return np.asarray((used_share**_CROWDING_POWER).mean(axis=1))

    def _coming(self, example: int, weight: float, indices: Ints, known: Observation) -> Coming:
        cars = self._cars[indices]
        extras = self._extras[indices]
        for table, name in ((cars, "arrival_step"), (cars, "desired_departure_step"), (extras, "latest_step")):
            table[name] += known.steps_left
        working_nodes = np.flatnonzero(site_part(known).feeder_limit_kw) + 1
        extras["node"][~np.isin(extras["node"], working_nodes)] = BUS  # The example may have had other feeders.
        return Coming(example, weight, cars, extras)


def _due_by(moments: Ints, departure: Ints, need: Floats, step_kwh: Floats) -> Floats:
    """(cars, moments): what each car must have drawn by then, to get the rest at full power."""
    steps_left = np.maximum(departure[:, None] - moments, 0)
    return np.asarray(np.maximum(need[:, None] - step_kwh[:, None] * steps_left, 0.0))
