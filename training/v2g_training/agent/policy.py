"""A Stable-Baselines3 policy for any number of cars."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from v2g_env._support.arrays import Array, Floats32
from v2g_env._support.checks import whole
from v2g_env._support.exports import exported
from v2g_training.agent.allocation import allocate
from v2g_training.agent.features import Inputs, make_inputs
from v2g_training.agent.network import HEAD_WIDTH, LOGIT_SCALE, CarNetwork


@exported
class AttentionPolicy(ActorCriticPolicy):
    """A permutation-equivariant actor and critic: ``PPO(AttentionPolicy, env)``.

    It ignores empty places, and ``predict`` takes observations of any station size.

    Args:
        width: Size of a car's embedding, a multiple of 16.
        layers: Number of attention layers.
    """

    any_size = True

    def __init__(self, *arguments: Any, width: int = 64, layers: int = 3, **keywords: Any) -> None:
        self.width = whole("width", width, HEAD_WIDTH, 1024)
        self.layers = whole("layers", layers, 1, 24)
        if self.width % HEAD_WIDTH or keywords.get("use_sde"):
            raise ValueError(f"width is {width}; it must be a multiple of {HEAD_WIDTH}, and use_sde must be off")
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = CarNetwork(self.width, self.layers)
        self.log_std = nn.Parameter(torch.full((2,), float(self.log_std_init)))  # power, hold
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), "width": self.width, "layers": self.layers}

    def to(self, *_: Any, **__: Any) -> "AttentionPolicy":
        """Stay on the CPU, where the features and the allocation are computed."""
        return self

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and log-probabilities."""
        distribution, value = self._assess(obs)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, value.to(obs.device), distribution.log_prob(actions).to(obs.device)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Values, log-probabilities and entropies."""
        distribution, value = self._assess(obs)
        log_prob = distribution.log_prob(actions.cpu())
        entropy = distribution.entropy()
        return value.to(obs.device), log_prob.to(obs.device), entropy.to(obs.device)

    def get_distribution(self, obs: Any) -> "_MaskedGaussian":
        """The actions' distribution."""
        distribution, _ = self._assess(obs)
        return distribution

    def predict_values(self, obs: Any) -> Tensor:
        """The critic's values."""
        _, value = self._assess(obs)
        return value.to(obs.device)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """Actions for an observation, or a batch of them, of any station size."""
        flat = np.asarray(observation)
        batch = np.atleast_2d(flat)
        with torch.no_grad():
            if deterministic:
                actions, _ = self._mean(make_inputs(batch))
            else:
                actions = self.get_distribution(torch.tensor(batch)).sample()
        return actions.numpy().clip(-1, 1).reshape(*flat.shape[:-1], -1), state

    def _mean(self, inputs: Inputs) -> tuple[Tensor, Tensor]:
        """The mean actions (B, 2N), and the cars' embeddings."""
        bids, hold_logits, hidden = self.network(inputs)
        shares = torch.from_numpy(_power_shares(bids, hold_logits, inputs))
        # The staircase is mostly flat, so a policy gradient passes straight through it to the bids.
        powers = shares + (bids - bids.detach())
        holds = torch.tanh(hold_logits / LOGIT_SCALE) * torch.from_numpy(inputs.due)
        return torch.cat([powers, holds], 1), hidden

    def _assess(self, obs: Tensor) -> tuple["_MaskedGaussian", Tensor]:
        """The actions' distribution, and the critic's values."""
        inputs = make_inputs(obs.detach().cpu().numpy())
        mean, hidden = self._mean(inputs)
        places = inputs.present.shape[1]
        active = np.concatenate([inputs.present, inputs.due], axis=1)
        distribution = _MaskedGaussian(torch.from_numpy(active))
        distribution.proba_distribution(mean, self.log_std.repeat_interleave(places))
        return distribution, self.network.value(hidden, inputs)


def _power_shares(bids: Tensor, hold_logits: Tensor, inputs: Inputs) -> Floats32:
    """(B, N): each car's allocated energy, as a share of its limit in that direction."""
    staying = ~inputs.due | (hold_logits.detach().numpy() > 0)
    bid_values = bids.detach().double().numpy()
    energy = allocate(bid_values, inputs.ranges * staying[..., None], inputs.bus)
    if not staying.all():
        # A leaving car's power has no effect, unless exploration holds it. Then it must charge, or holding
        # would never be seen to pay.
        energy_if_all_stay = allocate(bid_values, inputs.ranges, inputs.bus)
        energy = np.where(staying, energy, energy_if_all_stay)
    limit = np.where(energy > 0, inputs.limits[..., 0], inputs.limits[..., 1])
    return (energy / np.maximum(limit, 1e-12)).astype(np.float32)


class _MaskedGaussian(DiagGaussianDistribution):
    """Entries without effect are zero, and count for neither probability nor entropy."""

    def __init__(self, active: Tensor) -> None:
        super().__init__(active.shape[1])
        self.active = active

    def log_prob(self, actions: Tensor) -> Tensor:
        normal: Any = self.distribution
        return torch.sum(normal.log_prob(actions) * self.active, dim=1)

    def entropy(self) -> Tensor:
        normal: Any = self.distribution
        return torch.sum(normal.entropy() * self.active, dim=1)

    def sample(self) -> Tensor:
        return super().sample() * self.active
