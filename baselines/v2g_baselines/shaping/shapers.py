"""The shapings themselves, for all copies of a batch at once. `wrappers` tells them when a day begins and ends."""

from typing import Any

import numpy as np

from v2g_baselines.incentives.payments import TIGHT_GAP, vcg_payments
from v2g_baselines.shaping.potentials import POTENTIALS, OraclePotential
from v2g_baselines.solvers.limit import limit_of
from v2g_baselines.solvers.methods import solve
from v2g_baselines.solvers.proofs import warn_of_unproved
from v2g_env import Scenario, Schedule, evaluate
from v2g_env._support.arrays import Array, Floats, Ints
from v2g_env._support.checks import choice, number
from v2g_env.dispatch.pace.batch import PaceBatch
from v2g_env.envs.batch import Batch
from v2g_env.model.costs import step_costs
from v2g_env.model.site.table import count_places, site_of

SHAPINGS = ("oracle", *POTENTIALS, "vcg")
TIME_LIMIT = 10.0
"""Seconds for each solve, unless the user gives another."""
ONLY_ROW = np.zeros(1, np.int64)


class PotentialShaper:
    """reward + V(state) - gamma V(next state), where V estimates the cost still to come."""

    def __init__(self, batch: Batch, name: str, gamma: float, time_limit: float) -> None:
        self.batch = batch
        self.name = name
        self.gamma = gamma
        self.values = np.zeros(batch.copies)
        self.oracle = OraclePotential(batch.copies, time_limit)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may lack the oracle."""
        vars(self).update({"oracle": OraclePotential(len(state["values"]), TIME_LIMIT)} | state)

    def begin(self, rows: Ints) -> dict[str, Array]:
        """The additions to ``info``, once these copies have begun a day."""
        if self.name == "oracle":
            self.oracle.forget(rows)
        self.values[rows] = self._potential(rows)
        return self._additions(self.oracle.proved)

    def shape(self, rewards: Floats, rows: Ints, ended: Array) -> tuple[Floats, dict[str, Array]]:
        """The shaped rewards and the additions to ``info``, once these copies have stepped."""
        before = self.values[rows]
        proved_before = self.oracle.proved.copy()
        going = rows[~ended[rows]]
        self.values[rows] = 0.0
        self.values[going] = self._potential(going)
        shaped = rewards.copy()
        shaped[rows] += before - self.gamma * self.values[rows]
        return shaped, self._additions(proved_before)

    def shape_one(self, reward: float, ended: bool) -> tuple[float, dict[str, Any]]:
        """`shape` for a single environment, in plain numbers, which are several times quicker."""
        before = self.values.item(0)
        proved_before = self.oracle.proved.item(0)
        self.values[0] = after = 0.0 if ended else self._potential(ONLY_ROW).item(0)
        additions: dict[str, Any] = {"cost_to_go": after}
        if self.name == "oracle":
            additions["proved"] = proved_before and self.oracle.proved.item(0)
        return reward + (before - self.gamma * after), additions

    def note_missed_steps(self) -> None:
        """A single environment has not taken exactly one step, so the oracle's plan is of no use."""
        self.oracle.forget(ONLY_ROW)

    def _potential(self, rows: Ints) -> Floats:
        potential = self.oracle if self.name == "oracle" else POTENTIALS[self.name]
        return potential(self.batch, rows)

    def _additions(self, proved_before: Array) -> dict[str, Array]:
        """A reward rests on the values before and after its step."""
        proved = {"proved": proved_before & self.oracle.proved} if self.name == "oracle" else {}
        return {"cost_to_go": self.values.copy(), **proved}


class ArrivalShaper(PotentialShaper):
    """The cheap potential of ``V2GDispatch-v1``. A car's arrival raises it, and the reward leaves that rise out.

    No action affects the rise, so it would be noise alone.
    """

    batch: PaceBatch

    def shape(self, rewards: Floats, rows: Ints, ended: Array) -> tuple[Floats, dict[str, Array]]:
        """The shaped rewards and the additions to ``info``, once these copies have stepped."""
        going = ~ended
        after = self.batch.costs_ahead * going
        gains = self.values - self.gamma * (after - self.batch.costs_arrived * going)
        if len(rows) < len(rewards):  # The other copies were reset in place of a step, and `begin` follows.
            gains *= np.isin(np.arange(len(rewards)), rows)
        self.values = after
        return rewards + gains, {"cost_to_go": after.copy()}

    def shape_one(self, reward: float, ended: bool) -> tuple[float, dict[str, Any]]:
        """`shape` for a single environment."""
        shaped, additions = super().shape_one(reward, ended)
        return shaped if ended else shaped + self.gamma * self.batch.costs_arrived.item(0), additions


class VcgShaper:
    """A car's reward is the station's, plus what the step costs in the optimum without that car.

    Over a day that is minus the car's own cost and minus its VCG payment for the schedule that was played. Cars that
    use one charger in turn count as one.
    """

    def __init__(self, batch: Batch, time_limit: float) -> None:
        self.batch = batch
        self.time_limit = time_limit
        horizon, copies, places = batch.powers.shape
        self.baseline = np.zeros((copies, horizon, places))
        self.now = np.zeros(copies, np.int64)
        self.has_car = np.zeros((copies, places), np.bool_)
        self.reference: dict[str, Array] = {
            name: np.zeros((copies, places)) for name in ("vcg_payments", "vcg_utilities")
        }
        self.reference["proved"] = np.ones(copies, np.bool_)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may lack the limit, and then its solves had none."""
        vars(self).update({"time_limit": TIME_LIMIT} | state)
        self.reference.setdefault("proved", np.ones(len(self.now), np.bool_))

    def begin(self, rows: Ints) -> dict[str, Array]:
        """The additions to ``info``, once these copies have begun a day."""
        for before, row in zip([None, *rows], rows, strict=False):
            if before is not None and self.batch.scenario(before) == self.batch.scenario(row):
                self._copy_day(before, row)  # Copies of a group play the same day.
            else:
                self._solve_day(row)
        self.now[rows] = self.batch.days["now"][rows]
        return {name: values.copy() for name, values in self.reference.items()}

    def _copy_day(self, source: int, row: int) -> None:
        for array in (self.has_car, self.baseline, *self.reference.values()):
            array[row] = array[source]

    def _solve_day(self, row: int) -> None:
        day = self.batch.scenario(row)
        places = site_of(day).cars["place"]
        used = count_places(day)
        self.has_car[row] = np.arange(self.has_car.shape[1]) < used
        self.baseline[row] = 0.0
        self.reference["proved"][row] = True
        for place in range(used if used > 1 else 0):  # A lone place leaves no day behind.
            rest = day.replace(evs=[ev for ev, own in zip(day.evs, places, strict=True) if own != place])
            self.baseline[row, : day.n_steps, place] = step_costs(rest, self._optimum(row, rest))
        costs = evaluate(day, self._optimum(row, day))
        borne = np.bincount(places, costs.driver).astype(np.float64)
        payments = vcg_payments(costs.total, borne, self.baseline[row, :, :used].sum(axis=0))
        empty_places = (0, self.has_car.shape[1] - used)
        self.reference["vcg_payments"][row] = np.pad(payments, empty_places)
        self.reference["vcg_utilities"][row] = np.pad(-borne - payments, empty_places)

    def _optimum(self, row: int, day: Scenario) -> Schedule:
        solution = solve(day, time_limit=self.time_limit, gap=TIGHT_GAP)
        if solution.status != "optimal":
            self.reference["proved"][row] = False
            warn_of_unproved("an optimum behind the VCG rewards", self.time_limit)
        return solution.schedule

    def shape(self, rewards: Floats, rows: Ints, ended: Array) -> tuple[Floats, dict[str, Array]]:
        """The mean of the cars' rewards and the additions to ``info``, once these copies have stepped."""
        cars = np.zeros(self.has_car.shape)
        cars[rows] = (rewards[rows, None] + self.baseline[rows, self.now[rows]]) * self.has_car[rows]
        self.now[rows] += 1
        reference = {name: values.copy() for name, values in self.reference.items()}
        return cars.sum(axis=1) / self.has_car.sum(axis=1), {"car_rewards": cars, **reference}

    def note_missed_steps(self) -> None:
        """Refuse: each step has its own term."""
        raise ValueError(
            "a wrapper within ShapeReward repeats or skips steps, and the VCG rewards need each one; "
            "put that wrapper around ShapeReward"
        )


class NoShaper:
    """Leaves the rewards as they are."""

    def begin(self, rows: Ints) -> dict[str, Array]:
        """Nothing."""
        return {}

    def shape(self, rewards: Floats, rows: Ints, ended: Array) -> tuple[Floats, dict[str, Array]]:
        """The rewards, and nothing."""
        return rewards, {}

    def note_missed_steps(self) -> None:
        """Nothing."""


Shaper = PotentialShaper | VcgShaper | NoShaper


def shape_single(shaper: Shaper, reward: float, ended: bool) -> tuple[float, dict[str, Any]]:
    """A single environment's shaped reward, and the additions to its ``info``."""
    if isinstance(shaper, PotentialShaper):
        return shaper.shape_one(reward, ended)
    shaped, extra = shaper.shape(np.array([reward]), ONLY_ROW, np.array([ended]))
    return float(shaped[0]), of_first_copy(extra)


def of_first_copy(extra: dict[str, Array]) -> dict[str, Any]:
    """A shaper's additions to ``info``, for a single environment."""
    return {name: values[0] if values.ndim > 1 else values[0].item() for name, values in extra.items()}


def make_shaper(batch: Batch, shaping: str, gamma: float, time_limit: float | None) -> Shaper:
    """One of `SHAPINGS`, or ``"none"``."""
    gamma = number("gamma", gamma, 0, 1)
    time_limit = limit_of(time_limit).seconds
    match choice("shaping", shaping, ("none", *SHAPINGS)):
        case "none":
            return NoShaper()
        case "vcg":
            return VcgShaper(batch, time_limit)
        case "cheap" if isinstance(batch, PaceBatch):
            return ArrivalShaper(batch, shaping, gamma, time_limit)
    return PotentialShaper(batch, shaping, gamma, time_limit)
