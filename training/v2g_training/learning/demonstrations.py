"""States labelled with the oracle's decisions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.problem import problem_of_batch
from v2g_baselines.solvers.replanning import Replanner
from v2g_baselines.solvers.search import Effort
from v2g_env._support.arrays import Array, Bools, Floats, Ints
from v2g_env.envs.actions import to_action
from v2g_env.envs.batch import Batch
from v2g_env.envs.station import batch_of
from v2g_training.agent.inputs import Inputs, joined_inputs, make_inputs
from v2g_training.agent.policy import AttentionPolicy
from v2g_training.learning.curriculum import DayGroup

# A label that is nearly optimal teaches as much as a proved one, in less time.
_EFFORT = Effort(gap=1e-4, most_relaxations=60, at_a_site=Effort(gap=2e-3, most_relaxations=6, polish=False))
_SAME_POWER = 1e-5  # as a share of the car's limit


class Demonstrations(NamedTuple):
    """S states with M cars in all."""

    inputs: Inputs
    energy: Floats  # (M,): the oracle's grid-side kWh in this step
    stays: Bools  # (M,)
    stakes: Floats  # (S,): the highest marginal value of a kWh among the cars present; 0 at a site
    peaks: Floats  # (S,): the highest import of the oracle's day, as energy in a step

    def take(self, rows: Ints) -> "Demonstrations":
        """The states with these indices."""
        cars = self.inputs.cars_of(rows)
        return Demonstrations(
            self.inputs.take(rows), self.energy[cars], self.stays[cars], self.stakes[rows], self.peaks[rows]
        )


def joined(parts: Sequence[Demonstrations]) -> Demonstrations:
    """All the states of several demonstrations in stations of one size."""
    inputs, *labels = zip(*parts, strict=True)
    return Demonstrations(joined_inputs(inputs), *map(np.concatenate, labels))


def demonstrate(
    group: DayGroup, learner: AttentionPolicy, learner_share: float, haste: float, rng: np.random.Generator
) -> Demonstrations:
    """Play the days, and label every state that has a car.

    In `learner_share` of the steps the learner acts, and the oracle then plans anew from wherever that led
    (DAgger). In the others the oracle follows its plan, which needs no solve. A share of 0 is plain cloning.

    The oracle sees prices that rise by `haste` an hour. With hindsight it can put charging off until the last
    moment, which a learner that may be surprised by new cars must not copy.
    """
    envs = group.environment()
    observations, _ = envs.reset(options={"scenario": list(group.days)})
    batch = batch_of(envs)
    n_steps = batch.days["n_steps"].copy()
    step_hours = batch.days["step_hours"][:, None].copy()
    teacher = Teacher(batch, haste)
    labelled = []
    for t in range(n_steps.max()):
        inputs = make_inputs(observations, learner.network.edition)
        is_busy = (inputs.counts > 0) & (t < n_steps)
        (busy,) = np.nonzero(is_busy)
        labelled.append(teacher.label(busy, inputs.take(busy)))

        cars = batch.places
        stays = teacher.stays[..., t] & inputs.present
        power_kw = teacher.energy[..., t] * stays / step_hours
        actions = to_action(power_kw, stays, cars["max_charge_kw"], cars["max_discharge_kw"])
        acting = np.flatnonzero(is_busy & (rng.random(len(is_busy)) < learner_share))
        if len(acting):
            learner_actions = learner.act(inputs.take(acting))
            due = inputs.present & (cars["desired_departure_step"] <= t)
            teacher.stale[acting] = _strays(learner_actions, actions[acting], stays[acting], due[acting])
            actions[acting] = learner_actions
        observations = envs.step(actions.astype(np.float32))[0]
    return joined(labelled)


class Teacher:
    """The oracle's plan for each of a batch's B days, with N places and T steps."""

    def __init__(self, batch: Batch, haste: float) -> None:
        self.energy: Floats = np.zeros((*batch.places.shape, batch.source.horizon))  # (B, N, T): grid-side kWh
        self.values: Floats = np.zeros_like(self.energy)  # (B, N, T): the marginal value of a kWh
        self.stays = np.zeros(self.energy.shape, np.bool_)  # (B, N, T)
        self.peaks = np.zeros(batch.copies)
        self.costs_to_go = np.zeros(batch.copies)  # (B,): of the plan; its follower takes off each step's cost
        self.stale = np.ones(batch.copies, np.bool_)  # (B,): the day has no plan, or has strayed from it
        self._batch = batch
        self._haste = haste
        self._planners = [Replanner(_EFFORT) for _ in range(batch.copies)]

    def label(self, copies: Ints, inputs: Inputs) -> Demonstrations:
        """Its decisions for the present step of these copies, whose inputs are given."""
        for b in copies[self.stale[copies]].tolist():
            self._renew(b)
        present = inputs.present
        this_step = (copies, slice(None), self._batch.days["now"][copies])
        stakes = np.abs(self.values[this_step] * present).max(axis=1)
        energy = self.energy[this_step][present]
        return Demonstrations(inputs, energy, self.stays[this_step][present], stakes, self.peaks[copies])

    def _renew(self, b: int) -> None:
        """Plan the rest of day b from its state, starting from the last plan."""
        self.stale[b] = False
        problem, cars = problem_of_batch(self._batch, b)
        if not len(cars):
            self.costs_to_go[b] = 0.0
            return
        day = self._batch.days[b]
        steps = np.arange(len(problem.price))
        problem = problem.at_higher_prices(self._haste * day["step_hours"] * steps)
        plan = self._planners[b].replan(problem, cars)
        self.costs_to_go[b] = plan.cost
        self.peaks[b] = problem.highest_import(plan.energy)

        is_there = (problem.cars["first"][:, None] <= steps) & (steps < plan.departures[:, None])
        is_its_place = np.arange(self.energy.shape[1])[:, None] == self._batch.places_of(b, cars)
        rest = (b, slice(None), slice(day["now"], day["n_steps"]))
        self.energy[rest] = is_its_place @ plan.energy
        self.values[rest] = is_its_place @ plan.energy_values
        self.stays[rest] = is_its_place @ is_there


def _strays(actions: Array, planned_actions: Array, stays: Bools, due: Bools) -> Bools:
    """For each day, whether the actions lead away from the plan. Only a car that is due has a hold that counts."""
    places = stays.shape[1]
    holds = actions[:, places:] > 0
    other_hold = due & (holds != stays)
    other_power = (np.abs(actions - planned_actions)[:, :places] > _SAME_POWER) & stays
    strays: Bools = np.any(other_hold | other_power, axis=1)
    return strays
