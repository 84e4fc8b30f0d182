"""`search`: the one place that picks the exact method for a `Problem`, and the one `Plan` that all of them return."""

import math
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import fixed_windows
from v2g_baselines.solvers.exact.best import Candidate, Flow
from v2g_baselines.solvers.exact.search import Search
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.plans import Feasible, feasible_plan
from v2g_baselines.solvers.problem import Problem
from v2g_baselines.solvers.scales import scales_of
from v2g_baselines.solvers.site.plans import feasible_site_plan
from v2g_baselines.solvers.site.pricing import Prices
from v2g_baselines.solvers.site.search import SiteSearch
from v2g_baselines.solvers.site.shadow_prices import site_shadow_prices
from v2g_env._support.arrays import Floats, Ints


class Effort(NamedTuple):
    """How far a search goes.

    Attributes:
        gap: At which it stops.
        most_relaxations: A limit that, unlike a clock, repeats.
        polish: Whether to choose among equal optima, and find their shadow prices. The cost needs neither.
        at_a_site: The effort for a problem that is no flow, if it differs. A relaxation takes far longer there.
    """

    gap: float
    most_relaxations: float = math.inf
    polish: bool = True
    at_a_site: "Effort | None" = None


class Plan(NamedTuple):
    """A problem's best feasible energies and departures that are known. `status` is as in a `Solution`."""

    energy: Floats  # (N, T)
    departures: Ints  # (N,)
    cost: float
    lower_bound: float
    status: str
    multipliers: Flow | Prices  # of the method that found it
    proving_prices: Floats | None = None  # (K, T): bus prices that ruled departures out, and may do so again

    @property
    def energy_values(self) -> Floats:
        """(N, T): what one more kWh in each battery would save. Only the flows know it, and else it is zero."""
        return self.multipliers.value[:, :-1] if isinstance(self.multipliers, Flow) else np.zeros_like(self.energy)


def search(problem: Problem, effort: Effort, limit: Limit | None = None, near: Plan | None = None) -> Plan:
    """The best plan that the effort and the limit allow. `near` is a plan of the same problem to start from."""
    if problem.site is None:
        start = None
        if near is not None and isinstance(near.multipliers, Flow):
            start = Candidate(near.multipliers._replace(energy=near.energy), near.departures, near.cost, polished=False)
        flows = Search(problem, effort.gap, limit)
        return plan_of_flows(flows.run(effort.most_relaxations, start, near and near.proving_prices, effort.polish))
    effort = effort.at_a_site or effort
    # Without a bound, its departures are no better a guess than each car's own best.
    trial = near.departures if near is not None and near.lower_bound > -math.inf else None
    found = SiteSearch(problem.site, effort.gap, limit).run(effort.most_relaxations, trial, effort.polish)
    return Plan(*found.plan, float(found.lower_bound), found.status, found.prices)


def plan_of_flows(found: Search) -> Plan:
    """What a finished search of the flows has found."""
    flow, departures, cost, _ = found.plan
    proof = (float(cost), float(found.lower_bound), found.status)
    return Plan(flow.energy, departures, *proof, flow, found.useful_prices())


def make_feasible(problem: Problem, energy: Floats, windows: Ints) -> Feasible:
    """Shrink the energies in place until they fit, and give them the earliest departures that they allow."""
    if problem.site is None:
        return feasible_plan(problem, energy, windows)
    return feasible_site_plan(problem.site, energy, windows)


def rest_of_plan(plan: Plan, problem: Problem, rows: Ints, lower_bound: float) -> Plan:
    """An earlier plan's cars in these rows, from where a later problem begins, made feasible for it."""
    played = plan.energy.shape[1] - len(problem.price)
    departures = np.clip(plan.departures[rows] - played, *problem.windows.T)
    rest = make_feasible(problem, plan.energy[rows, played:], fixed_windows(departures))
    multipliers = plan.multipliers
    if isinstance(multipliers, Flow):
        multipliers = Flow(rest.energy, multipliers.value[rows, played:], multipliers.mu[played:])
    proving_prices = None if plan.proving_prices is None else plan.proving_prices[:, played:]
    return Plan(*rest, lower_bound, "feasible", multipliers, proving_prices)


def shadow_prices(problem: Problem, plan: Plan) -> tuple[Floats, Floats | None, Floats | None]:
    """Of a polished plan: at the bus, at the meter and at the feeders. A flow has only the first."""
    if isinstance(plan.multipliers, Flow):
        return plan.multipliers.mu, None, None
    assert problem.site is not None
    return site_shadow_prices(problem.site, plan.multipliers, plan.energy, scales_of(problem).kwh)
