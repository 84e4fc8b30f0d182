"""The attention network over cars.

It gives each car bids, which `allocation` turns into an energy, and a hold: whether to stay although it is due. It
gives each station the peak to aim at. Stored weights and pickles name these classes and their attributes.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from v2g_training.agent import first_edition
from v2g_training.agent.allocation import BID_OFFSETS
from v2g_training.agent.features.names import FEATURES
from v2g_training.agent.first_edition import features as first_features
from v2g_training.agent.inputs import EDITION, Inputs

HEAD_WIDTH = 16
LOGIT_SCALE = 4  # a hold's logit over the network's raw output
PEAK_SCALE = 0.25  # of the bus, for a raw output of 1

# The head's outputs.
_BID, _HOLD, _PEAK, _FIRST_RANGE = range(4)
_OUTPUTS = {EDITION: _FIRST_RANGE + len(BID_OFFSETS), first_edition.EDITION: first_edition.OUTPUTS}


class Outputs(NamedTuple):
    """For M cars at B stations."""

    bids: Tensor  # (M, 4)
    hold_logits: Tensor  # (M,)
    peaks: Tensor  # (B,): as energy in a step. It may lie below the peak so far.
    hidden: Tensor  # (M, width): the cars' embeddings


class CarNetwork(nn.Module):
    """A transformer without positions. Empty places take no part, and cost nothing outside the attention."""

    def __init__(self, width: int, layers: int, edition: int = EDITION) -> None:
        super().__init__()
        features = FEATURES if edition == EDITION else first_features.FEATURES
        self.embed = nn.Sequential(nn.Linear(features, 2 * width), nn.ReLU(), nn.Linear(2 * width, width))
        self.blocks = nn.ModuleList(_Block(width) for _ in range(layers))
        self.norm = nn.LayerNorm(width)
        self.head = nn.Linear(width, _OUTPUTS[edition])
        self.critic = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        with torch.no_grad():
            self.head.weight *= 0.1
            self.head.bias.zero_()
            self.head.bias[_BID] = 0.3

    @property
    def edition(self) -> int:
        """The edition of the features that it takes, and of its outputs."""
        return edition_of(self.head.bias)

    def forward(self, inputs: Inputs) -> Outputs:
        """Each car's bids and hold, and each station's peak."""
        # For the attention, each station's cars move to the front of a row as long as the fullest station needs.
        counts = inputs.counts
        filled = np.arange(max(counts.max(), 1)) < counts[:, None]
        slots = torch.from_numpy(np.flatnonzero(filled))
        visible = torch.from_numpy(filled)
        visible[:, 0] = True  # A station without cars must still attend to something.
        hidden = self.embed(torch.from_numpy(inputs.features))
        for block in self.blocks:
            hidden = block(hidden, slots, visible)
        hidden = self.norm(hidden)
        out = self.head(hidden)
        bids = out[:, _BID, None] - out.new_tensor(BID_OFFSETS)
        peaks = out.new_tensor(inputs.stations["likely_peak"].copy())
        if self.edition == EDITION:
            bids = bids + out[:, _FIRST_RANGE:]
            scales = PEAK_SCALE * inputs.stations["usable_bus"] / np.maximum(counts, 1)
            peaks = peaks + out.new_tensor(scales) * _sum_by_station(out[:, _PEAK], inputs)
        return Outputs(bids, LOGIT_SCALE * out[:, _HOLD], peaks, hidden)

    def value(self, hidden: Tensor, inputs: Inputs) -> Tensor:
        """(B, 1): the sum of the cars' values."""
        return _sum_by_station(self.critic(hidden)[:, 0], inputs)[:, None]


def edition_of(head_bias: Tensor) -> int:
    """Stored weights do not state their edition, so the size of the head's bias tells it."""
    return first_edition.EDITION if len(head_bias) == first_edition.OUTPUTS else EDITION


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


def _sum_by_station(values: Tensor, inputs: Inputs) -> Tensor:
    """(B,) from (M,)."""
    return values.new_zeros(len(inputs.stations)).index_add(0, torch.from_numpy(inputs.station_of_each_car), values)
