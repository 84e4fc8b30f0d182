"""The attention network over cars, and the layer that turns its bids into feasible energies.

The network gives each car a bid and a hold. A car's energy is a staircase of its bid, with flat landings at
the amounts where optimal schedules sit: the limits, zero, and exactly the wish. All bids shift together until
the bus fits. So the network need only be roughly right to be exact where it matters.
"""

import numpy as np
import torch
from torch import Tensor, nn

from v2g_env._support.arrays import Floats, inline, kernel
from v2g_training.agent.features import FEATURES, Inputs

_STAIRS = (-3.0, -1.5, 0.0, 1.5)  # the bid at which each of a car's four ranges begins; each is 1 wide
_HEAD_WIDTH = 16


class CarNetwork(nn.Module):
    """A transformer without positions. Empty places take no part, and cost nothing outside the attention."""

    def __init__(self, width: int, layers: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(FEATURES, 2 * width), nn.ReLU(), nn.Linear(2 * width, width))
        self.blocks = nn.ModuleList(_Block(width) for _ in range(layers))
        self.norm = nn.LayerNorm(width)
        self.head = nn.Linear(width, 2)
        self.critic = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        with torch.no_grad():
            self.head.weight *= 0.1
            self.head.bias.copy_(torch.tensor([0.3, 0.0]))

    def forward(self, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
        """Bids (B, N), hold logits (B, N), and the cars' embeddings (M, width)."""
        counts = inputs.present.sum(axis=1)
        packed = np.arange(max(counts.max(), 1)) < counts[:, None]
        slots = torch.from_numpy(np.flatnonzero(packed))
        packed[:, 0] = True  # A station without cars must still attend to something.
        hidden = self.embed(torch.from_numpy(inputs.features))
        for block in self.blocks:
            hidden = block(hidden, slots, torch.from_numpy(packed))
        hidden = self.norm(hidden)
        out = _spread(self.head(hidden), inputs)
        return out[..., 0], 4 * out[..., 1], hidden

    def value(self, hidden: Tensor, inputs: Inputs) -> Tensor:
        """(B, 1): the sum of the cars' values."""
        return _spread(self.critic(hidden), inputs).sum(dim=1)


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.merge = nn.Linear(width, width)
        self.mix = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.ReLU(), nn.Linear(2 * width, width)
        )

    def forward(self, hidden: Tensor, slots: Tensor, packed: Tensor) -> Tensor:
        (batch, cars), width = packed.shape, hidden.shape[1]
        padded = hidden.new_zeros(batch * cars, 3 * width).index_copy(0, slots, self.project(hidden))
        query, key, value = (p.transpose(1, 2) for p in padded.view(batch, cars, 3, -1, _HEAD_WIDTH).unbind(2))
        attended = nn.functional.scaled_dot_product_attention(query, key, value, packed[:, None, None, :])
        hidden = hidden + self.merge(attended.transpose(1, 2).reshape(-1, width).index_select(0, slots))
        mixed: Tensor = hidden + self.mix(hidden)
        return mixed


def _spread(rows: Tensor, inputs: Inputs) -> Tensor:
    """(M, k) as (B, N, k), with zeros in the empty places."""
    places = torch.from_numpy(np.flatnonzero(inputs.present))
    spread = rows.new_zeros(inputs.present.size, rows.shape[1]).index_copy(0, places, rows)
    return spread.view(*inputs.present.shape, -1)


@kernel
def allocate(bids: Floats, ranges: Floats, bus: Floats) -> Floats:
    """(B, N) energies for the bids, within each car's ranges and each station's bus."""
    energy = np.empty_like(bids)
    for b in range(len(bids)):
        load = _climb(bids, ranges, b, 0.0, energy)
        if abs(load) > bus[b]:
            side, near, far = np.sign(load), 0.0, np.abs(bids[b]).max() + 4
            for _ in range(32):
                middle = (near + far) / 2
                if side * _climb(bids, ranges, b, side * middle, energy) > bus[b]:
                    near = middle
                else:
                    far = middle
            _climb(bids, ranges, b, side * far, energy)
    return energy


@inline
def _climb(bids: Floats, ranges: Floats, b: int, shift: float, energy: Floats) -> float:
    load = 0.0
    for n in range(bids.shape[1]):
        x = 0.0
        for k in range(4):
            x += ranges[b, n, k] * (min(max(bids[b, n] - shift - _STAIRS[k], 0.0), 1.0) - (k < 2))
        energy[b, n] = x
        load += x
    return load
