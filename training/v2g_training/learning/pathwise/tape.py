"""Playing days with noisy bids, and recording what their gradient needs."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from v2g_env._support.arrays import Bools, Floats, Ints
from v2g_env.envs.batch import Batch
from v2g_env.envs.station import batch_of
from v2g_training.agent.allocation import Allocation, allocate_and_release
from v2g_training.agent.inputs import Inputs, joined_inputs, make_inputs
from v2g_training.agent.network import PEAK_SCALE, CarNetwork
from v2g_training.agent.policy import power_shares
from v2g_training.learning.curriculum import DayGroup

# The peak's noise relative to the bids'. It is drawn once a day, because a peak would keep the highest of many draws.
_PEAK_NOISE = 0.25


class Decisions(NamedTuple):
    """For M cars at S stations."""

    bids: Floats  # (M, 4)
    stays: Bools  # (M,)
    peaks: Floats  # (S,): which may lie below the peak so far


class Tape(NamedTuple):
    """S states in order of time, with M cars in all."""

    inputs: Inputs
    decisions: Decisions
    allocation: Allocation
    copies: Ints  # (S,): each state's day
    car_numbers: Ints  # (M,): each car's index in its day
    costs: Floats  # (S,): of each state's step


class Explorer:
    """The network's decisions with noise."""

    def __init__(self, network: CarNetwork, noise: float, copies: int, rng: np.random.Generator) -> None:
        self._network = network
        self._noise = noise
        self._rng = rng
        self._peak_offsets = PEAK_SCALE * _PEAK_NOISE * noise * rng.standard_normal(copies)

    def decide(self, inputs: Inputs, copies: Ints) -> Decisions:
        """For the stations of these copies."""
        with torch.no_grad():
            outputs = self._network(inputs)
        return Decisions(
            bids=outputs.bids.numpy() + self._noise * self._rng.standard_normal((len(inputs.cars), 1)),
            stays=~inputs.due | (outputs.hold_logits.numpy() > 0),
            peaks=outputs.peaks.numpy() + self._peak_offsets[copies] * inputs.stations["usable_bus"],
        )


Watcher = Callable[[Batch, Ints, Inputs, Bools], None]
"""Before each step, it gets the running copies, their inputs and who stays."""


def record(group: DayGroup, explorer: Explorer, watcher: Watcher | None = None) -> Tape:
    """Play the days to their ends."""
    return _joined(list(play(group, explorer, watcher)))


def play(group: DayGroup, explorer: Explorer, watcher: Watcher | None = None) -> Iterator[Tape]:
    """The same, with a tape for each step."""
    envs = group.environment()
    observations, _ = envs.reset(options={"scenario": list(group.days)})
    batch = batch_of(envs)
    n_steps = batch.days["n_steps"].copy()
    for t in range(n_steps.max()):
        (running,) = np.nonzero(t < n_steps)
        inputs = make_inputs(observations[running])
        decisions = explorer.decide(inputs, running)
        if watcher:
            watcher(batch, running, inputs, decisions.stays)
        stays, allocation = allocate_and_release(decisions.bids, decisions.stays, decisions.peaks, inputs)
        decisions = decisions._replace(stays=stays)

        rows, places = np.nonzero(inputs.present)
        car_numbers = batch.cars_at(running[rows], places)
        actions = np.zeros((len(n_steps), 2, inputs.present.shape[1]), np.float32)
        actions[running[rows], 0, places] = power_shares(allocation.energy, inputs)
        actions[running[rows], 1, places] = decisions.stays
        observations, rewards, *_ = envs.step(actions.reshape(len(n_steps), -1))
        yield Tape(inputs, decisions, allocation, running, car_numbers, -rewards[running])


def _joined(steps: list[Tape]) -> Tape:
    inputs, decisions, allocations, *arrays = zip(*steps, strict=True)
    return Tape(
        joined_inputs(inputs),
        Decisions(*map(np.concatenate, zip(*decisions, strict=True))),
        Allocation(*map(np.concatenate, zip(*allocations, strict=True))),
        *map(np.concatenate, arrays),
    )
