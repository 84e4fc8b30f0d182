"""States labelled with the oracle's decisions."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.problem import problem_of_batch
from v2g_baselines.solvers.replanning import Replanner
from v2g_env import StationVectorEnv
from v2g_env._support.arrays import Array, Bools, Floats, Floats32, Ints
from v2g_env.envs.actions import to_action
from v2g_env.envs.batch import Batch
from v2g_env.envs.station import batch_of
from v2g_training.agent.policy import AttentionPolicy
from v2g_training.learning.curriculum import DayGroup

_GAP = 1e-4
_MOST_RELAXATIONS = 60  # A label that is nearly optimal teaches as much as a proved one, in less time.
_SAME_POWER = 1e-5  # as a share of the car's limit


class Demonstrations(NamedTuple):
    """S states of a station with N places."""

    observations: Floats32  # (S, size)
    energy: Floats32  # (S, N): the oracle's grid-side kWh in this step
    stays: Bools  # (S, N)
    stakes: Floats32  # (S,): the highest marginal value of a kWh among the cars present

    def take(self, rows: Ints) -> "Demonstrations":
        """The states with these indices."""
        return Demonstrations(self.observations[rows], self.energy[rows], self.stays[rows], self.stakes[rows])


def joined(parts: Iterable[Demonstrations]) -> Demonstrations:
    """All the states of several demonstrations in stations of one size."""
    columns = zip(*parts, strict=True)
    return Demonstrations(*(np.concatenate(column) for column in columns))


def demonstrate(
    group: DayGroup, learner: AttentionPolicy, learner_share: float, haste: float, rng: np.random.Generator
) -> Demonstrations:
    """Play the days, and label every state that has a car.

    In `learner_share` of the steps the learner acts, and the oracle then plans anew from wherever that led
    (DAgger). In the others the oracle follows its plan, which needs no solve. A share of 0 is plain cloning.

    The oracle sees prices that rise by `haste` an hour. With hindsight it can put charging off until the last
    moment, which a learner that may be surprised by new cars must not copy.
    """
    days = group.days
    envs = StationVectorEnv(len(days), scenarios=days, places=group.places, horizon=group.horizon)
    observations, _ = envs.reset(options={"scenario": list(days)})
    batch = batch_of(envs)
    n_steps = batch.days["n_steps"].copy()
    step_hours = batch.days["step_hours"][:, None].copy()
    plans = _Plans(group, haste)
    labelled = []
    for t in range(n_steps.max()):
        cars = batch.places
        running = t < n_steps
        present = (cars["departure_step"] < 0) & (cars["arrival_step"] <= t) & running[:, None]
        busy = present.any(axis=1)
        for b in np.flatnonzero(plans.stale & busy).tolist():
            plans.renew(batch, b)

        energy = plans.energy[..., t] * present
        stays = present & (plans.departures > t)
        stakes = np.abs(plans.values[..., t] * present).max(axis=1)
        labelled.append(
            Demonstrations(
                observations=observations[busy],
                energy=energy[busy].astype(np.float32),
                stays=stays[busy],
                stakes=stakes[busy].astype(np.float32),
            )
        )

        actions = to_action(energy / step_hours, stays, cars["max_charge_kw"], cars["max_discharge_kw"])
        learner_acts = busy & (rng.random(len(days)) < learner_share)
        if learner_acts.any():
            learner_actions, _ = learner.predict(observations[learner_acts], deterministic=True)
            due = present & (cars["desired_departure_step"] <= t)
            plans.stale[learner_acts] = _strays(
                learner_actions, actions[learner_acts], stays[learner_acts], due[learner_acts]
            )
            actions[learner_acts] = learner_actions
        observations = envs.step(actions.astype(np.float32))[0]
    return joined(labelled)


class _Plans:
    """The oracle's plan for each of B days, with N places and T steps."""

    def __init__(self, group: DayGroup, haste: float) -> None:
        copies = len(group.days)
        self.haste = haste
        self.energy: Floats = np.zeros((copies, group.places, group.horizon))  # (B, N, T): grid-side kWh
        self.values: Floats = np.zeros_like(self.energy)  # (B, N, T): the marginal value of a kWh
        self.departures = np.zeros((copies, group.places), np.int64)  # (B, N)
        self.stale = np.ones(copies, np.bool_)  # (B,): the day has no plan, or has strayed from it
        self._planners = [Replanner(_GAP, most_relaxations=_MOST_RELAXATIONS) for _ in range(copies)]

    def renew(self, batch: Batch, b: int) -> None:
        """Plan the rest of day b from its state, starting from its last plan."""
        day = batch.days[b]
        problem, cars = problem_of_batch(batch, b)
        problem.price[:] += self.haste * day["step_hours"] * np.arange(len(problem.price))
        plan = self._planners[b].replan(problem, cars)
        rest = slice(day["now"], day["n_steps"])
        self.energy[b, cars, rest] = plan.flow.energy
        self.values[b, cars, rest] = plan.flow.value[:, :-1]
        self.departures[b, cars] = plan.departures + day["now"]
        self.stale[b] = False


def _strays(actions: Array, planned_actions: Array, stays: Bools, due: Bools) -> Bools:
    """For each day, whether the actions lead away from the plan. Only a car that is due has a hold that counts."""
    places = stays.shape[1]
    holds = actions[:, places:] > 0
    other_hold = due & (holds != stays)
    other_power = np.abs(actions - planned_actions)[:, :places] > _SAME_POWER
    strays: Bools = np.any(other_hold | other_power, axis=1)
    return strays
