"""Copies that play the same day in groups: their seeds, and their advantages."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer

from v2g_env._support.arrays import Array


def group_seeds(seeds: Sequence[int | None], group_size: int) -> list[int | None]:
    """Stable-Baselines3 gives copy k the k-th seed. Here group k takes it."""
    return [seeds[copy // group_size] for copy in range(len(seeds))]


class GroupBuffer(RolloutBuffer):
    """An action is judged against what the other copies of its group got in the same step of the same day.

    That removes the day's noise without a critic. Each group is then divided by its spread to the power
    `scaling`: at 0 the dearest days drown the rest, and at 1 all days count alike, whatever is at stake.
    """

    def __init__(self, *arguments: Any, group_size: int, scaling: float, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.group_size = group_size
        self.scaling = scaling

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        """The usual advantages, centred and scaled within each group."""
        super().compute_returns_and_advantage(last_values, dones)
        grouped = self.advantages.reshape(self.buffer_size, -1, self.group_size)
        centred = grouped - grouped.mean(axis=2, keepdims=True)
        spread = centred.std(axis=(0, 2), keepdims=True)
        floor = 0.01 * np.median(spread) + 1e-12  # A day on which no action matters has only rounding to teach.
        self.advantages = (centred / (spread + floor) ** self.scaling).reshape(self.advantages.shape)
