"""The learner: each round plays fresh days, and moves the network against the gradient of what they cost.

Unlike the oracle's labels, that gradient comes from the policy's own play without hindsight, so it teaches the policy
to allow for what may come.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from v2g_env._support.arrays import Floats
from v2g_env._support.checks import choice, number, whole
from v2g_env.days.random_numbers import pcg64
from v2g_training.agent.inputs import Inputs
from v2g_training.agent.network import PEAK_SCALE
from v2g_training.agent.policy import AttentionPolicy
from v2g_training.learning.curriculum import Curriculum, DayGroup
from v2g_training.learning.demonstrations import Demonstrations
from v2g_training.learning.imitation import draw_batch, imitation_loss
from v2g_training.learning.optimizers import NetworkOptimizer
from v2g_training.learning.pathwise.corrections import Corrections, Corrector
from v2g_training.learning.pathwise.gradients import Gradients, gradients_of
from v2g_training.learning.pathwise.tape import Explorer, record
from v2g_training.learning.recipe import Recipe

_SETTINGS = {"learning_rate": 5e-4, "n_steps": 6_000, "n_updates": 4, "batch_size": 256, "imitation_weight": 0.5}
_CORRECTIONS_SHARE = 0.2  # of a batch, beside it
_STREAM = 2  # of random numbers, beside those of imitation
_MEMORY = 50  # rounds, over which a part's usual gradient is averaged
_MOST_TIMES_USUAL = 10.0  # A rare day may count for much, but must not wreck the network.


class _Rollout(NamedTuple):
    """The S states that one part of the curriculum played in a round."""

    inputs: Inputs
    gradients: Gradients
    sizes: Floats  # (S,): of each state's gradient
    chances: Floats  # (S,): of drawing each state
    weight: float  # in the loss
    share: float  # of a batch


class PathwiseLearner:
    """Trains the bids and peaks on their gradients, and the holds on the oracle's corrections."""

    def __init__(self, policy: AttentionPolicy, recipe: Recipe, curriculum: Curriculum, seed: int) -> None:
        self._network = policy.network
        self._recipe = recipe
        self._curriculum = curriculum
        self._seed = seed
        for name in self._recipe.settings:
            choice("setting of pathwise", name, _SETTINGS)
        settings = _SETTINGS | self._recipe.settings
        self._first_rate = number("learning_rate", settings["learning_rate"], 0, 1)
        self._imitation_weight = number("imitation_weight", settings["imitation_weight"], 0, 100)
        self._round_steps = whole("n_steps", settings["n_steps"], 1, 10**7)
        self._updates = whole("n_updates", settings["n_updates"], 1, 1000)
        self._batch_size = whole("batch_size", settings["batch_size"], 1, 2**16)
        self._optimizer = NetworkOptimizer(self._network, self._recipe.optimizer)
        self._corrections = Corrections()
        self._usual_sizes = np.zeros(len(curriculum.parts))
        self._rounds = 0

    def advance(self, step: int, until: int, on_progress: Callable[[int], None]) -> int:
        """Train until at least so many steps have been taken, and return their number."""
        recipe = self._recipe
        all_steps = recipe.refining_step - recipe.imitation_steps
        while step < until:
            done = max(step - recipe.imitation_steps, 0) / all_steps
            noise = math.exp(np.interp(done, [0, 1], [recipe.log_std, recipe.final_log_std]))
            rng = pcg64([self._seed, step, _STREAM])
            groups = self._curriculum.draw(min(self._round_steps, until - step), rng)
            self._rounds += 1
            rollouts = [self._play(index, group, noise, rng) for index, group in enumerate(groups)]
            rate = self._first_rate * min(self._rounds / 10, 1.0, 1.5 * (1 - done))
            corrections = self._corrections.by_part()
            for _ in range(self._updates):
                self._update([rollout for rollout in rollouts if rollout.weight], corrections, rate, rng)
            step += sum(len(rollout.sizes) for rollout in rollouts)
            on_progress(step)
        return step

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs beside the weights."""
        return {"optimizer": self._optimizer.state(), "usual_sizes": self._usual_sizes, "rounds": self._rounds}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        self._optimizer.restore(state["optimizer"])
        self._usual_sizes = state["usual_sizes"].numpy()
        self._rounds = state["rounds"]

    def _play(self, index: int, group: DayGroup, noise: float, rng: np.random.Generator) -> _Rollout:
        """Each part's gradient is set against its usual size, so that the parts count by their shares alone."""
        corrector = Corrector(self._recipe.teacher_haste, rng)
        tape = record(group, Explorer(self._network, noise, len(group.days), rng), corrector)
        self._corrections.add(index, corrector)
        gradients = gradients_of(tape)
        inputs = tape.inputs
        sizes = np.bincount(inputs.station_of_each_car, np.abs(gradients.bids).sum(axis=1), len(tape.copies))
        sizes = sizes + np.abs(gradients.peaks) * PEAK_SCALE * inputs.stations["usable_bus"]
        stakes = sizes
        if group.part.varied_share:  # Such days differ a hundredfold in what is at stake.
            of_its_day = np.bincount(tape.copies, sizes)[tape.copies]
            stakes = sizes / np.sqrt(np.where(of_its_day > 0, of_its_day, 1.0))
        if not stakes.any():
            return _Rollout(inputs, gradients, sizes, stakes, 0.0, group.part.share)
        size = float(stakes.mean())
        usual = self._usual_sizes[index] or size
        size = min(size, _MOST_TIMES_USUAL * usual)
        self._usual_sizes[index] = usual + (size - usual) / min(self._rounds, _MEMORY)
        share = group.part.share
        return _Rollout(inputs, gradients, sizes, stakes / stakes.sum(), share * size / usual, share)

    def _update(
        self, rollouts: list[_Rollout], corrections: list[Demonstrations], rate: float, rng: np.random.Generator
    ) -> None:
        losses = [self._loss(rollout, rng) for rollout in rollouts]
        if corrections:
            batch = draw_batch(corrections, math.ceil(_CORRECTIONS_SHARE * self._batch_size), rng)
            losses.append(self._imitation_weight * imitation_loss(self._network, batch, self._recipe, rng))
        if losses:
            self._optimizer.step(torch.stack(losses).sum(), rate)

    def _loss(self, rollout: _Rollout, rng: np.random.Generator) -> torch.Tensor:
        """A surrogate loss, on states that are importance-sampled by the size of their gradient."""
        count = math.ceil(rollout.share * self._batch_size)
        rows = rng.choice(len(rollout.chances), count, p=rollout.chances)
        inputs = rollout.inputs.take(rows)
        factors = rollout.weight / count / rollout.sizes[rows]
        bid_gradients = (
            rollout.gradients.bids[rollout.inputs.cars_of(rows)] * np.repeat(factors, inputs.counts)[:, None]
        )
        peak_gradients = rollout.gradients.peaks[rows] * factors
        outputs = self._network(inputs)
        loss: torch.Tensor = (outputs.bids * torch.from_numpy(bid_gradients).float()).sum()
        peak_loss: torch.Tensor = (outputs.peaks * torch.from_numpy(peak_gradients).float()).sum()
        return loss + peak_loss
