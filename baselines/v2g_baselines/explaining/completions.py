"""The best whole day that begins as a given schedule does, for beginnings of each length.

Its cost never falls as the beginning grows: from the optimum with none, to the schedule's own cost with all steps. So
where two beginnings lead to the same cost, all between them do, and need no solve.
"""

import heapq
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.problem import problem_of_day, to_schedule
from v2g_baselines.solvers.proofs import relative_gap
from v2g_baselines.solvers.search import Effort, search
from v2g_baselines.solvers.solution import PROOF_GAP
from v2g_env import Scenario, Schedule, State, evaluate
from v2g_env._support.arrays import Floats, Ints
from v2g_env.model.costs import soc_kwh
from v2g_env.model.records import NOT_LEFT
from v2g_env.model.site.table import site_of

PARTS = ("energy", "wear", "delay", "shortfall")
_SAME_COST = 2e-8  # as a share of it
_EFFORT = Effort(gap=1e-8, polish=False)
_SHARE_OF_THE_FIRST = 0.5  # of the time, which the day's own optimum may take
_SHARE_OF_A_LATER = 0.1  # of the time that is left, until every step has had a solve


class Completion(NamedTuple):
    """The best day that is known after a beginning, and what it does in the first step that is left to it."""

    cost: float
    lower_bound: float
    parts: Floats  # of the cost, as in PARTS
    power_kw: Floats  # (cars,)
    departure_step: Ints  # (cars,)


class Completions:
    """`found` has a `Completion` for some of the `steps`, which are those with a car at hand and then the day's end."""

    def __init__(self, day: Scenario, schedule: Schedule, limit: Limit) -> None:
        self._day = day
        self._schedule = schedule
        self._limit = limit
        own = self._completion(schedule, day.n_steps, gap=0.0)  # It refuses a schedule that does not fit the day.
        self._soc_kwh = np.clip(soc_kwh(day, schedule), 0.0, day.table["capacity_kwh"][:, None])
        is_at_hand = np.zeros(day.n_steps + 1, bool)
        for arrival, departure in zip(day.table["arrival_step"], schedule.departure_step, strict=True):
            is_at_hand[arrival : departure + 1] = True
        is_at_hand[-1] = True
        self.steps: list[int] = np.flatnonzero(is_at_hand).tolist()
        self.found = {day.n_steps: own}

    def run(self) -> "Completions":
        """Halve the span that loses most, until each is one step or loses nothing, or the time is up."""
        last = len(self.steps) - 1
        if last:
            self._solve(self.steps[0], _SHARE_OF_THE_FIRST)
        spans = [(0.0, 0, last)]
        while spans and not self._limit.is_up():
            _, first, end = heapq.heappop(spans)
            if end - first > 1 and not self._loses_nothing(first, end):
                middle = (first + end) // 2
                self._solve(self.steps[middle], _SHARE_OF_A_LATER)
                for span in ((first, middle), (middle, end)):
                    before, after = (self.found[self.steps[at]].cost for at in span)
                    heapq.heappush(spans, (before - after, *span))
        unproved = [step for step in sorted(self.found) if self._gap(step, step) > PROOF_GAP]
        for index, step in enumerate(unproved):
            if not self._limit.is_up():
                self._solve(step, 1 / (len(unproved) - index))
        return self

    def _loses_nothing(self, first: int, end: int) -> bool:
        return self._gap(self.steps[first], self.steps[end]) <= _SAME_COST

    def _gap(self, earlier: int, later: int) -> float:
        return relative_gap(self.found[later].cost, self.found[earlier].lower_bound)

    def _solve(self, step: int, share_of_time: float) -> None:
        state = self._state(step)
        seconds = share_of_time * max(self._limit.seconds_left(), 0.0)
        plan = search(problem_of_day(self._day, state), _EFFORT, Limit(seconds))
        whole = to_schedule(self._day, state, plan.energy, plan.departures)
        new = self._completion(whole, step, gap=plan.cost - plan.lower_bound)
        old = self.found.get(step, new)
        best = new if new.cost <= old.cost else old
        self.found[step] = best._replace(lower_bound=max(new.lower_bound, old.lower_bound))

    def _state(self, step: int) -> State:
        departures = self._schedule.departure_step
        is_replaced = site_of(self._day).cars["latest_step"] <= step
        has_left = (departures < step) | (is_replaced & (departures == step))
        past_kw = self._schedule.power_kw[:, :step]
        return State(step, self._soc_kwh[:, step], np.where(has_left, departures, NOT_LEFT), past_kw)

    def _completion(self, schedule: Schedule, step: int, gap: float) -> Completion:
        costs = evaluate(self._day, schedule)
        parts = np.array([getattr(costs, part).sum() for part in PARTS])
        power_kw = schedule.power_kw[:, min(step, self._day.n_steps - 1)].copy()
        return Completion(costs.total, costs.total - gap, parts, power_kw, schedule.departure_step)
