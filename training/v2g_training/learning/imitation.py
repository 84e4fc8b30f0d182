"""Imitation of the oracle: cloning, then DAgger.

Holds are learnt by cross-entropy. For energies, the gradient on a car's bid is its allocated energy less the
oracle's. That is the gradient of a convex loss (the Fenchel-Young loss of the allocation), so it does not
vanish on the staircase's landings. Noise on the bids pushes them well onto those landings.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from v2g_training.agent.allocation import allocate
from v2g_training.agent.features import make_inputs
from v2g_training.agent.policy import AttentionPolicy
from v2g_training.learning.curriculum import Curriculum
from v2g_training.learning.demonstrations import Demonstrations, demonstrate, joined
from v2g_training.learning.recipe import Recipe

_ROUND_STATES = 6_000
_ROUNDS_KEPT = 24
_MOST_KEPT_BYTES = 1e9
_HOLD_WEIGHT = 0.25  # of the holds' loss, beside the energies'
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
        self.optimizer = torch.optim.AdamW(policy.network.parameters(), betas=(0.9, 0.98), fused=True)
        # Each round holds one entry for each size of station, always in the same order.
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
        return self.optimizer.state_dict()

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        self.optimizer.load_state_dict(state)

    def _label_round(self, step: int, size: int) -> int:
        """Add a round of about `size` states, and return their exact number."""
        recipe = self.recipe
        rng = np.random.default_rng([self.seed, step, _LABELLING_STREAM])
        cloning = recipe.cloning_share == 1 or step < recipe.cloning_share * recipe.imitation_steps
        learner_share = 0.0 if cloning else recipe.learner_share
        fresh = [
            demonstrate(group, self.policy, learner_share, recipe.teacher_haste, rng)
            for group in self.curriculum.draw(size, rng)
        ]
        self._rounds.append(fresh)
        round_bytes = sum(group.observations.nbytes for group in fresh)
        while len(self._rounds) > 1 and len(self._rounds) * round_bytes > _MOST_KEPT_BYTES:
            self._rounds.popleft()
        return sum(len(group.observations) for group in fresh)

    def _train_on_rounds(self, step: int, labelled: int) -> None:
        """Make the updates that `labelled` new states are worth. A batch comes from one size of station."""
        rng = np.random.default_rng([self.seed, step, _UPDATING_STREAM])
        groups = [joined(same_size) for same_size in zip(*self._rounds, strict=True)]
        states = np.array([len(group.observations) for group in groups], np.float64)
        shares = states / states.sum()
        updates = math.ceil(labelled * self.recipe.imitation_passes / self.recipe.imitation_batch)
        for k in range(updates):
            group = groups[rng.choice(len(groups), p=shares)]
            rows = rng.integers(len(group.observations), size=self.recipe.imitation_batch)
            batch = group.take(rows)
            learning_rate = self._learning_rate(step + labelled * k / updates)
            self._descend(self._loss(batch, rng), learning_rate)

    def _learning_rate(self, step: float) -> float:
        """It rises fast from a tenth of the recipe's, stays level, and then falls to zero."""
        done = min(step / self.recipe.imitation_steps, 1.0)
        rising = 0.1 + 30 * done
        falling = 1.3 * (1 - done)
        return self.recipe.imitation_learning_rate * min(rising, 1.0, falling)

    def _loss(self, batch: Demonstrations, rng: np.random.Generator) -> torch.Tensor:
        """A number with the gradient that the module describes. Its value means nothing."""
        inputs = make_inputs(batch.observations)
        bids, hold_logits, _ = self.policy.network(inputs)
        weight = (1 + batch.stakes[:, None]) ** self.recipe.stakes_power
        weight /= weight.sum()

        noisy_bids = bids.detach().double().numpy() + self.recipe.bid_noise * rng.standard_normal(bids.shape)
        allocated = allocate(noisy_bids, inputs.ranges * batch.stays[..., None], inputs.bus)
        error_kwh = allocated - batch.energy
        typical_kwh = max(inputs.limits.max(axis=-1)[inputs.present].mean(), 1e-6)
        bid_gradient = torch.from_numpy(weight * error_kwh / typical_kwh).float()
        energy_loss: torch.Tensor = (bid_gradient * bids).sum()

        stays = torch.from_numpy(batch.stays).float()
        cross_entropy = binary_cross_entropy_with_logits(hold_logits, stays, reduction="none")
        hold_loss = (torch.from_numpy(weight * inputs.due).float() * cross_entropy).sum()
        return energy_loss + _HOLD_WEIGHT * hold_loss

    def _descend(self, loss: torch.Tensor, learning_rate: float) -> None:
        self.optimizer.param_groups[0]["lr"] = learning_rate
        self.optimizer.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        torch.nn.utils.clip_grad_norm_(self.policy.network.parameters(), 1.0)
        self.optimizer.step()
