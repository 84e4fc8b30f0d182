"""The optimal cost-to-go of one site's day, step after step, each time from the last plan."""

import math

import numpy as np

from v2g_baselines.solvers.exact.best import bound_after_step, stays_optimal
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.problem import fixed_windows
from v2g_baselines.solvers.site.plans import feasible_site_plan
from v2g_baselines.solvers.site.problem import make_site_problem
from v2g_baselines.solvers.site.search import SiteSearch
from v2g_env import Scenario, State


class SiteReplanner:
    """`proved` says whether the last cost is."""

    def __init__(self, day: Scenario, seconds: float) -> None:
        self.proved = True
        self._day = day
        self._seconds = seconds
        self._energy = np.zeros((day.n_evs, day.n_steps))
        self._departures = day.table["desired_departure_step"].copy()
        self._lower_bound = -math.inf
        self._small_cost = 0.0

    def cost_to_go(self, state: State, step_cost: float) -> float:
        """`state` is one step after the last call's, which cost `step_cost`, or else the first."""
        problem = make_site_problem(self._day, state)
        here = state.departure_step < 0
        departures = np.clip(self._departures[here] - state.step, *problem.windows.T)
        rest = feasible_site_plan(problem, self._energy[here, state.step :].copy(), fixed_windows(departures))
        self._lower_bound = bound_after_step(self._lower_bound, step_cost)
        if not here.any() or stays_optimal(rest.cost, self._lower_bound, self._small_cost):
            self.proved = True
            return rest.cost
        trial = departures if self._lower_bound > -math.inf else None
        search = SiteSearch(problem, gap=0.0, limit=Limit(self._seconds)).run(trial=trial, polish=False)
        self._energy[here, state.step :] = search.energy
        self._departures[here] = search.departures + state.step
        self._lower_bound = search.lower_bound
        self._small_cost = search.scales.small_cost
        self.proved = search.status == "optimal"
        return search.cost
