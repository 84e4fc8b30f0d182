"""Copies that play the same day in groups: their seeds, and their advantages."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer

from v2g_env import StationVectorEnv
from v2g_env._support.arrays import Array
from v2g_env._support.checks import whole
from v2g_env.envs.batch import UNSEEDED
from v2g_env.envs.station import batch_of


def checked_group_size(group_size: int, copies: int) -> int:
    """The size, if it divides the copies."""
    group_size = whole("group_size", group_size, 1, copies)
    if copies % group_size:
        raise ValueError(f"group_size is {group_size}; it must divide the number of copies, {copies}")
    return group_size


def group_seeds(seeds: Sequence[int | None], group_size: int, envs: StationVectorEnv) -> list[int | None]:
    """Group k takes the k-th seed. Groups that have never had one draw it, or their copies would differ."""
    if group_size == 1:
        return list(seeds)
    groups = envs.num_envs // group_size
    if seeds[0] is None and batch_of(envs).streams[0] == UNSEEDED:
        seeds = envs.np_random.integers(2**62, size=groups).tolist()
    return [seed for seed in seeds[:groups] for _ in range(group_size)]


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
