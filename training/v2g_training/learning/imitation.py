"""Imitation of the oracle: cloning, then DAgger.

Holds are learnt by cross-entropy. For energies, the gradient on a car's bid is its allocated energy less the
oracle's. That is the gradient of a convex loss (the Fenchel-Young loss of the allocation), so it does not
vanish on the staircase's landings. Noise on the bids pushes them well onto those landings.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from v2g_training.agent.features import make_inputs
from v2g_training.agent.network import allocate
from v2g_training.agent.policy import AttentionPolicy
from v2g_training.learning.curriculum import Curriculum
from v2g_training.learning.demonstrations import Demonstrations, demonstrate
from v2g_training.learning.recipe import Recipe

_ROUND_STATES = 6_000
_ROUNDS_KEPT = 24
_MOST_KEPT_BYTES = 1e9


class Imitator:
    """Each round labels fresh days, and then trains on the last rounds together."""

    def __init__(self, policy: AttentionPolicy, recipe: Recipe, curriculum: Curriculum, seed: int) -> None:
        self.policy, self.recipe, self.curriculum, self.seed = policy, recipe, curriculum, seed
        self.optimizer = torch.optim.AdamW(policy.network.parameters(), betas=(0.9, 0.98), fused=True)
        self._rounds: deque[list[Demonstrations]] = deque(maxlen=_ROUNDS_KEPT)

    def advance(self, step: int, until: int, report: Callable[[int], None]) -> int:
        """Train until so many states have been labelled, and return their number."""
        size = min(_ROUND_STATES, max(self.recipe.imitation_steps // 20, 50))
        if not self._rounds:  # A resumed run labels its last rounds anew instead of storing them.
            for earlier in range(step - size, 0, -size)[: _ROUNDS_KEPT // 2]:
                self._label(earlier, size)
        while step < until:
            count, rng = self._label(step, size), np.random.default_rng([self.seed, step, 1])
            groups = [
                Demonstrations(*map(np.concatenate, zip(*group, strict=True)))
                for group in zip(*self._rounds, strict=True)
            ]
            sizes = np.array([len(group.stakes) for group in groups], np.float64)
            updates = -(-count * self.recipe.imitation_passes // self.recipe.imitation_batch)
            for k in range(updates):
                done = min((step + count * k / updates) / self.recipe.imitation_steps, 1.0)
                rate = self.recipe.imitation_learning_rate * min(0.1 + 30 * done, 1.0, 1.3 * (1 - done))
                self._update(groups[rng.choice(len(groups), p=sizes / sizes.sum())], rate, rng)
            step += max(count, size // 10)
            report(step)
        return step

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs beside the weights."""
        return self.optimizer.state_dict()

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        self.optimizer.load_state_dict(state)

    def _label(self, step: int, size: int) -> int:
        rng = np.random.default_rng([self.seed, step, 0])
        cloning = step < self.recipe.cloning_share * self.recipe.imitation_steps
        share = 0.0 if cloning or self.recipe.cloning_share == 1 else self.recipe.learner_share
        fresh = [
            demonstrate(days, room, self.policy, share, self.recipe.teacher_haste, rng)
            for days, room in self.curriculum.draw(size, rng)
        ]
        self._rounds.append(fresh)
        while (
            len(self._rounds) > 1 and len(self._rounds) * sum(g.observations.nbytes for g in fresh) > _MOST_KEPT_BYTES
        ):
            self._rounds.popleft()
        return sum(len(group.stakes) for group in fresh)

    def _update(self, group: Demonstrations, rate: float, rng: np.random.Generator) -> None:
        rows = rng.integers(len(group.stakes), size=self.recipe.imitation_batch)
        observations, energy, stays, stakes = (column[rows] for column in group)
        inputs = make_inputs(observations)
        bids, logits, _ = self.policy.network(inputs)
        noisy = bids.detach().double().numpy() + self.recipe.bid_noise * rng.standard_normal(bids.shape)
        error = allocate(noisy, inputs.ranges * stays[..., None], inputs.bus) - energy
        weight = (1 + stakes[:, None]) ** self.recipe.stakes_power
        weight /= weight.sum()
        typical_kwh = max(inputs.limits.max(axis=-1)[inputs.present].mean(), 1e-6)
        loss = (torch.from_numpy(weight * error / typical_kwh).float() * bids).sum()
        holds = binary_cross_entropy_with_logits(logits, torch.from_numpy(stays).float(), reduction="none")
        loss = loss + (torch.from_numpy(weight * inputs.due).float() * holds).sum() / 4
        self.optimizer.param_groups[0]["lr"] = rate
        self.optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.policy.network.parameters(), 1.0)
        self.optimizer.step()
