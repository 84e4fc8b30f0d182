"""What every solver returns."""

from dataclasses import dataclass, field

from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.proofs import Proof, relative_gap
from v2g_env import Schedule
from v2g_env._support.arrays import Floats
from v2g_env._support.exports import exported

PROOF_GAP = 1e-6


@exported
@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A feasible schedule, and how far it can be from the optimum.

    Attributes:
        schedule: The whole day. After a mid-episode start it begins with the state's past.
        cost: The schedule's social cost; after a mid-episode start, the part that is still to come.
        lower_bound: No schedule costs less. It allows for its own rounding, and is ``-inf`` where nothing is proved.
        status: ``"optimal"`` if `gap` is proved to be at most 1e-6. Otherwise why the solver stopped:
            ``"gap_limit"``, ``"time_limit"``, or ``"feasible"`` for a method that proves nothing more.
            ``v2g solve`` gives ``"interrupted"`` after Ctrl-C.
        method: The solver's name.
        seconds: Time taken, without compilation.
        shadow_price_per_kwh: (steps,), what one more kWh through the bus would save with these departures;
            negative where the export limit binds. ``None`` from the MIQP.
        meter_shadow_price_per_kwh: (steps,), the same for a site's import and export limits.
        feeder_shadow_price_per_kwh: (feeders, steps), the same for its feeders. Both are ``None`` from the MIQP, and
            may be where the day has no such limit.
    """

    schedule: Schedule = field(repr=False)
    cost: float
    lower_bound: float
    status: str
    method: str
    seconds: float
    shadow_price_per_kwh: Floats | None = field(default=None, repr=False)
    meter_shadow_price_per_kwh: Floats | None = field(default=None, repr=False)
    feeder_shadow_price_per_kwh: Floats | None = field(default=None, repr=False)

    @property
    def gap(self) -> float:
        """``(cost - lower_bound) / max(1, |cost|)``."""
        return relative_gap(self.cost, self.lower_bound)

    def __str__(self) -> str:
        return (
            f"{self.method}: {self.status}, cost {self.cost:.6f}, lower bound {self.lower_bound:.6f}, "
            f"gap {self.gap:.4%}, {self.seconds * 1000:.1f} ms"
        )


@exported
@dataclass(frozen=True, eq=False, kw_only=True)
class AdmmSolution(Solution):
    """The repaired schedule, with the paper's own iterates beside it.

    Attributes:
        round_costs: The social cost of the iterate after each round.
        round_overloads_kw: Its largest excess over the bus limit.
        raw_schedule: The last iterate, which may overload the bus.
    """

    round_costs: Floats = field(repr=False)
    round_overloads_kw: Floats = field(repr=False)
    raw_schedule: Schedule = field(repr=False)

    @property
    def raw_cost(self) -> float:
        """The cost of the last iterate."""
        return float(self.round_costs[-1])

    @property
    def raw_overload_kw(self) -> float:
        """The overload of the last iterate."""
        return float(self.round_overloads_kw[-1])


def proof_of(solution: Solution) -> Proof:
    """Its bound, and whether that proves it optimal."""
    return Proof(solution.lower_bound, solution.status == "optimal")


def status_of(cost: float, lower_bound: float, small_cost: float, gap: float, limit: Limit) -> str:
    """See `Solution.status`, and `Scales.small_cost`."""
    reached = relative_gap(cost, lower_bound, small_cost) - 1e-12
    if reached <= PROOF_GAP:
        return "optimal"
    if reached <= gap:
        return "gap_limit"
    if limit.interrupted:
        return "interrupted"
    return "time_limit" if limit.is_up() else "feasible"
