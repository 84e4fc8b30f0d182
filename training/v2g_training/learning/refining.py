"""Refining: imitation in which each of the policy's own mistakes counts by the regret that it caused.

Plain imitation spends most of its effort on choices among equal optima. A pathwise gradient ignores those, but cannot
see that another order of the cars would be better. A step's regret, by the oracle's cost-to-go, is zero for the first
and shows the second.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from v2g_env._support.arrays import Bools, Floats, Ints
from v2g_env.days.random_numbers import pcg64
from v2g_env.envs.batch import Batch
from v2g_env.model.site.table import site_fields
from v2g_training.agent.inputs import Inputs
from v2g_training.learning.curriculum import DayGroup
from v2g_training.learning.demonstrations import Demonstrations, Teacher, joined
from v2g_training.learning.imitation import Imitator, imitation_loss
from v2g_training.learning.pathwise.tape import Explorer, Tape, play

_ROUND_STATES = 12_000
_ROUNDS_KEPT = 6
_UPDATES = 12  # a round
_STREAM = 3  # of random numbers, beside those of imitation and pathwise learning
_SAME_SHARE = 1e-4  # of a step's charge, within which the policy follows the plan
_LEAST_ERROR = 0.2  # of a step's charge. A regret over a smaller error would tell more of rounding than of the state.
_LEAST_REGRET = 2e-5  # of the day's optimum


class Refiner:
    """Trains on the policy's mistakes, with an imitator's policy, days and optimizer."""

    def __init__(self, imitator: Imitator) -> None:
        parts = imitator.curriculum.parts
        if any(site_fields(day) for part in parts for day in part.source.examples()):
            raise ValueError("refining is for the paper's model, and these days are sites; set refining_share = 0")
        self._imitator = imitator
        self._recipe = imitator.recipe
        self._rounds: deque[list[Demonstrations]] = deque(maxlen=_ROUNDS_KEPT)

    def advance(self, step: int, until: int, on_progress: Callable[[int], None]) -> int:
        """Train until at least so many steps have been taken, and return their number."""
        recipe = self._recipe
        while step < until:
            rng = pcg64([self._imitator.seed, step, _STREAM])
            groups = self._imitator.curriculum.draw(min(_ROUND_STATES, until - step), rng)
            self._rounds.append([self._play(group, rng) for group in groups])
            mistakes = [joined(same_part) for same_part in zip(*self._rounds, strict=True)]
            done = (step - recipe.refining_step) / (recipe.steps - recipe.refining_step)
            rate = recipe.refining_learning_rate * min(0.3 + 20 * done, 1.0, 1.5 * (1 - done))
            for _ in range(_UPDATES):
                self._update(mistakes, rate, rng)
            step += sum(day.n_steps for group in groups for day in group.days)
            on_progress(step)
        return step

    def state(self) -> dict[str, Any]:
        """Nothing, because the imitator stores the optimizer."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        """A resumed run collects its mistakes anew."""

    def _play(self, group: DayGroup, rng: np.random.Generator) -> Demonstrations:
        noise = math.exp(self._recipe.final_log_std)
        return mistakes_in(group, Explorer(self._imitator.policy.network, noise, len(group.days), rng))

    def _update(self, mistakes: list[Demonstrations], rate: float, rng: np.random.Generator) -> None:
        """Each part counts by its share. Its states are drawn by their stakes, and then count alike."""
        losses = []
        for part, own in zip(self._imitator.curriculum.parts, mistakes, strict=True):
            if len(own.stakes):
                count = math.ceil(part.share * self._recipe.imitation_batch)
                batch = own.take(rng.choice(len(own.stakes), count, p=own.stakes / own.stakes.sum()))
                unweighted = batch._replace(stakes=np.zeros(count))
                losses.append(part.share * imitation_loss(self._imitator.policy.network, unweighted, self._recipe, rng))
        if losses:
            self._imitator.optimizer.step(torch.stack(losses).sum(), rate)


def mistakes_in(group: DayGroup, explorer: Explorer) -> Demonstrations:
    """The states whose step caused regret. Their stakes grow with that regret over the size of the error."""
    judge = Judge()
    steps = []
    errors = []
    for step in play(group, explorer, judge):
        steps.append(step)
        errors.append(judge.follow(step))
    days = np.concatenate([step.copies for step in steps])
    regrets = judge.regrets(steps)
    # Days differ a hundredfold in what is at stake. The root lets a dear one count for more, but not for all.
    optima = np.maximum(np.abs(judge.costs_to_go[0]), 1e-12)[days]
    stakes = regrets / np.maximum(np.concatenate(errors), _LEAST_ERROR) / np.sqrt(optima + regrets.clip(0))
    return joined(judge.labels)._replace(stakes=stakes).take(np.flatnonzero(regrets > _LEAST_REGRET * optima))


class Judge:
    """Watches the play of B days, and keeps each step's labels and optimal costs-to-go."""

    _teacher: Teacher

    def __init__(self) -> None:
        self.labels: list[Demonstrations] = []
        self.costs_to_go: list[Floats] = []  # each (B,), and zero for a day that has ended

    def __call__(self, batch: Batch, copies: Ints, inputs: Inputs, _: Bools) -> None:
        """Before a step of these copies."""
        if not self.labels:
            self._teacher = Teacher(batch, haste=0.0)
        self.labels.append(self._teacher.label(copies, inputs))
        is_running = np.isin(np.arange(batch.copies), copies)
        self.costs_to_go.append(np.where(is_running, self._teacher.costs_to_go, 0.0))

    def follow(self, step: Tape) -> Floats:
        """After a step. Returns each state's distance from the label, in steps of charging."""
        label = self.labels[-1]
        cars = step.inputs.cars
        scale_kwh = np.maximum(np.maximum(cars["max_charge"], cars["max_discharge"]), 1e-12)
        distances = np.abs(step.allocation.energy - label.energy * label.stays) / scale_kwh
        distances += step.decisions.stays != label.stays
        errors = np.asarray(np.bincount(step.inputs.station_of_each_car, distances, len(step.copies)), np.float64)
        self._teacher.stale[step.copies] = errors > _SAME_SHARE
        self._teacher.costs_to_go[step.copies] -= step.costs
        return errors

    def regrets(self, steps: list[Tape]) -> Floats:
        """(S,): what each state's step added to the least cost of its day."""
        changes = np.diff(self.costs_to_go, axis=0, append=0.0)
        return np.concatenate([step.costs + change[step.copies] for step, change in zip(steps, changes, strict=True)])
