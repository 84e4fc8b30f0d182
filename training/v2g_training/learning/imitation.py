"""Imitation of the oracle: cloning, then DAgger.

Holds are learnt by cross-entropy. For energies, the gradient on each bid is the energy allocated in its range less the
oracle's. That is the gradient of a convex loss (the Fenchel-Young loss of the allocation), so it does not
vanish on the allocation's plateaus. Noise on the bids pushes them well onto those plateaus. The peak aims at
the highest import of the oracle's day.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits, smooth_l1_loss

from v2g_env._support.arrays import Floats
from v2g_env.days.random_numbers import pcg64
from v2g_training.agent.allocation import allocate, ranges_of, shares_for
from v2g_training.agent.network import PEAK_SCALE, CarNetwork, Outputs
from v2g_training.agent.policy import AttentionPolicy
from v2g_training.learning.curriculum import Curriculum
from v2g_training.learning.demonstrations import Demonstrations, demonstrate, joined
from v2g_training.learning.optimizers import NetworkOptimizer
from v2g_training.learning.recipe import Recipe

_ROUND_STATES = 6_000
_ROUNDS_KEPT = 24
_MOST_KEPT_BYTES = 1e9
_HOLD_WEIGHT = 0.25  # of the holds' loss, beside the energies'
_PEAK_WEIGHT = 1.0
# A round has two random streams, each seeded by the run's seed and the round's first step.
_LABELLING_STREAM = 0
_UPDATING_STREAM = 1


class Imitator:
    """Each round labels fresh days, and then trains on the last rounds together."""

    def __init__(self, policy: AttentionPolicy, recipe: Recipe, curriculum: Curriculum, seed: int) -> None:
        self.policy = policy
        self.recipe = recipe
        self.curriculum = curriculum
        self.seed = seed
        self.optimizer = NetworkOptimizer(policy.network, recipe.optimizer)
        # Each round holds one entry for each part of the curriculum, always in the same order.
        self._rounds: deque[list[Demonstrations]] = deque(maxlen=_ROUNDS_KEPT)

    def advance(self, step: int, until: int, on_progress: Callable[[int], None]) -> int:
        """Train until so many states have been labelled, and return their number."""
        size = min(_ROUND_STATES, max(self.recipe.imitation_steps // 20, 50))
        if not self._rounds:  # A resumed run labels its last rounds anew instead of storing them.
            earlier_steps = range(step - size, 0, -size)
            for earlier in earlier_steps[: _ROUNDS_KEPT // 2]:
                self._label_round(earlier, size)
        while step < until:
            labelled = self._label_round(step, size)
            self._train_on_rounds(step, labelled)
            step += max(labelled, size // 10)  # Days with hardly a car must not stall the run.
            on_progress(step)
        return step

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs beside the weights."""
        return self.optimizer.state()

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        self.optimizer.restore(state)

    def _label_round(self, step: int, size: int) -> int:
        """Add a round of about `size` states, and return their exact number."""
        recipe = self.recipe
        rng = pcg64([self.seed, step, _LABELLING_STREAM])
        cloning = recipe.cloning_share == 1 or step < recipe.cloning_share * recipe.imitation_steps
        learner_share = 0.0 if cloning else recipe.learner_share
        fresh = [
            demonstrate(group, self.policy, learner_share, recipe.teacher_haste, rng)
            for group in self.curriculum.draw(size, rng)
        ]
        self._rounds.append(fresh)
        round_bytes = sum(group.inputs.features.nbytes + group.inputs.cars.nbytes for group in fresh)
        while len(self._rounds) > 1 and len(self._rounds) * round_bytes > _MOST_KEPT_BYTES:
            self._rounds.popleft()
        return sum(len(group.stakes) for group in fresh)

    def _train_on_rounds(self, step: int, labelled: int) -> None:
        """Make the updates that `labelled` new states are worth. A batch comes from one part of the curriculum."""
        rng = pcg64([self.seed, step, _UPDATING_STREAM])
        groups = [joined(same_part) for same_part in zip(*self._rounds, strict=True)]
        updates = math.ceil(labelled * self.recipe.imitation_passes / self.recipe.imitation_batch)
        for k in range(updates):
            batch = draw_batch(groups, self.recipe.imitation_batch, rng)
            loss = imitation_loss(self.policy.network, batch, self.recipe, rng)
            self.optimizer.step(loss, self._learning_rate(step + labelled * k / updates))

    def _learning_rate(self, step: float) -> float:
        """It rises fast from a tenth of the recipe's, stays level, and then falls to zero."""
        done = min(step / self.recipe.imitation_steps, 1.0)
        rising = 0.1 + 30 * done
        falling = 1.3 * (1 - done)
        return self.recipe.imitation_learning_rate * min(rising, 1.0, falling)


def imitation_loss(
    network: CarNetwork, batch: Demonstrations, recipe: Recipe, rng: np.random.Generator
) -> torch.Tensor:
    """A surrogate loss: it has the gradient that the module describes, and its value means nothing."""
    inputs = batch.inputs
    outputs = network(inputs)
    weights = (1 + batch.stakes) ** recipe.stakes_power
    weights /= weights.sum()

    noise = recipe.bid_noise * rng.standard_normal((len(inputs.cars), 1))
    ranges = ranges_of(inputs.cars) * batch.stays[:, None]
    allocated = allocate(outputs.bids.detach().double().numpy() + noise, ranges, batch.peaks, inputs)
    error_kwh = ranges * (allocated.shares - shares_for(batch.energy, ranges))
    typical_kwh = max(np.maximum(inputs.cars["max_charge"], inputs.cars["max_discharge"]).mean(), 1e-6)
    bid_gradient = np.repeat(weights, inputs.counts)[:, None] * error_kwh / typical_kwh
    energy_loss: torch.Tensor = (torch.from_numpy(bid_gradient).float() * outputs.bids).sum()
    hold_loss = _hold_loss(batch, outputs, weights)
    return energy_loss + _HOLD_WEIGHT * hold_loss + _PEAK_WEIGHT * _peak_loss(batch, outputs, weights)


def draw_batch(groups: list[Demonstrations], size: int, rng: np.random.Generator) -> Demonstrations:
    """So many states of one group, which is drawn by its size."""
    states = np.array([len(group.stakes) for group in groups], np.float64)
    group = groups[rng.choice(len(groups), p=states / states.sum())]
    return group.take(rng.integers(len(group.stakes), size=size))


def _hold_loss(batch: Demonstrations, outputs: Outputs, weights: Floats) -> torch.Tensor:
    stays = torch.from_numpy(batch.stays).float()
    cross_entropy = binary_cross_entropy_with_logits(outputs.hold_logits, stays, reduction="none")
    car_weights = np.repeat(weights, batch.inputs.counts) * batch.inputs.due
    return (torch.from_numpy(car_weights).float() * cross_entropy).sum()


def _peak_loss(batch: Demonstrations, outputs: Outputs, weights: Floats) -> torch.Tensor:
    """Where the oracle's peak rises no further, any aim below it is right."""
    stations = batch.inputs.stations
    scales = PEAK_SCALE * stations["usable_bus"]
    errors = (outputs.peaks - torch.from_numpy(batch.peaks).float()) / torch.from_numpy(scales).float()
    is_reached = torch.from_numpy(batch.peaks <= stations["peak"] + 1e-3 * scales)
    errors = torch.where(is_reached, errors.clamp(min=0), errors)
    losses = smooth_l1_loss(errors, torch.zeros_like(errors), reduction="none", beta=0.05)
    return (torch.from_numpy(weights * (stations["demand_charge"] > 0)).float() * losses).sum()
