"""The attention network over cars.

It gives each car a bid, which `allocation` turns into an energy, and a hold: whether to stay although it is due.
Stored weights and pickles name these classes and their attributes.
"""

import numpy as np
import torch
from torch import Tensor, nn

from v2g_training.agent.features import FEATURES, Inputs

HEAD_WIDTH = 16
LOGIT_SCALE = 4  # a hold's logit over the network's raw output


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
        # For the attention, each station's cars move to the front of a row as long as the fullest station needs.
        counts = inputs.present.sum(axis=1)
        filled = np.arange(max(counts.max(), 1)) < counts[:, None]
        slots = torch.from_numpy(np.flatnonzero(filled))
        visible = torch.from_numpy(filled)
        visible[:, 0] = True  # A station without cars must still attend to something.
        hidden = self.embed(torch.from_numpy(inputs.features))
        for block in self.blocks:
            hidden = block(hidden, slots, visible)
        hidden = self.norm(hidden)
        out = _spread(self.head(hidden), inputs)
        bids = out[..., 0]
        hold_logits = LOGIT_SCALE * out[..., 1]
        return bids, hold_logits, hidden

    def value(self, hidden: Tensor, inputs: Inputs) -> Tensor:
        """(B, 1): the sum of the cars' values."""
        return _spread(self.critic(hidden), inputs).sum(dim=1)


class _Block(nn.Module):
    """Attention among the cars of a station, then a feed-forward layer for each car."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.merge = nn.Linear(width, width)
        self.mix = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.ReLU(), nn.Linear(2 * width, width)
        )

    def forward(self, hidden: Tensor, slots: Tensor, visible: Tensor) -> Tensor:
        """New (M, width) embeddings. `slots` are the cars' flat indices in the mask `visible`, which is (B, cars)."""
        batch, cars = visible.shape
        width = hidden.shape[1]
        padded = hidden.new_zeros(batch * cars, 3 * width).index_copy(0, slots, self.project(hidden))
        parts = padded.view(batch, cars, 3, -1, HEAD_WIDTH).unbind(2)
        query, key, value = (part.transpose(1, 2) for part in parts)  # each (B, heads, cars, HEAD_WIDTH)
        attended = nn.functional.scaled_dot_product_attention(query, key, value, visible[:, None, None, :])
        unpadded = attended.transpose(1, 2).reshape(-1, width).index_select(0, slots)
        hidden = hidden + self.merge(unpadded)
        mixed: Tensor = hidden + self.mix(hidden)
        return mixed


def _spread(rows: Tensor, inputs: Inputs) -> Tensor:
    """(M, k) as (B, N, k), with zeros in the empty places."""
    places = torch.from_numpy(np.flatnonzero(inputs.present))
    spread = rows.new_zeros(inputs.present.size, rows.shape[1]).index_copy(0, places, rows)
    return spread.view(*inputs.present.shape, -1)
