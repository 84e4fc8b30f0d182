"""A Stable-Baselines3 policy for any number of cars."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from v2g_env._support.arrays import Array
from v2g_env._support.checks import whole
from v2g_env._support.exports import exported
from v2g_training.agent.features import make_inputs
from v2g_training.agent.network import CarNetwork, allocate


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
        self.width, self.layers = whole("width", width, 16, 1024), whole("layers", layers, 1, 24)
        if self.width % 16 or keywords.get("use_sde"):
            raise ValueError(f"width is {width}; it must be a multiple of 16, and use_sde must be off")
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
        log_prob, entropy = distribution.log_prob(actions.cpu()), distribution.entropy()
        return value.to(obs.device), log_prob.to(obs.device), entropy.to(obs.device)

    def get_distribution(self, obs: Any) -> "_MaskedGaussian":
        """The actions' distribution."""
        return self._assess(obs)[0]

    def predict_values(self, obs: Any) -> Tensor:
        """The critic's values."""
        return self._assess(obs)[1].to(obs.device)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """Actions for an observation, or a batch of them, of any station size."""
        flat = np.asarray(observation)
        with torch.no_grad():
            if deterministic:
                actions = self._mean(np.atleast_2d(flat))[0]
            else:
                actions = self._assess(torch.tensor(np.atleast_2d(flat)))[0].sample()
        return actions.numpy().clip(-1, 1).reshape(*flat.shape[:-1], -1), state

    def _mean(self, observations: Array) -> tuple[Tensor, Tensor, Any]:
        inputs = make_inputs(observations)
        bids, logits, hidden = self.network(inputs)
        staying = ~inputs.due | (logits.detach().numpy() > 0)
        offers = bids.detach().double().numpy()
        energy = allocate(offers, inputs.ranges * staying[..., None], inputs.bus)
        if not staying.all():
            # A leaving car's power has no effect, unless exploration holds it. Then it must charge, or holding
            # would never be seen to pay.
            energy = np.where(staying, energy, allocate(offers, inputs.ranges, inputs.bus))
        limit = np.where(energy > 0, inputs.limits[..., 0], inputs.limits[..., 1])
        share = torch.from_numpy((energy / np.maximum(limit, 1e-12)).astype(np.float32))
        # The staircase is mostly flat, so a policy gradient passes straight through it to the bids.
        power = share + (bids - bids.detach())
        return torch.cat([power, torch.tanh(logits / 4) * torch.from_numpy(inputs.due)], 1), hidden, inputs

    def _assess(self, obs: Tensor) -> tuple["_MaskedGaussian", Tensor]:
        mean, hidden, inputs = self._mean(obs.detach().cpu().numpy())
        distribution = _MaskedGaussian(torch.from_numpy(np.concatenate([inputs.present, inputs.due], axis=1)))
        distribution.proba_distribution(mean, self.log_std.repeat_interleave(mean.shape[1] // 2))
        return distribution, self.network.value(hidden, inputs)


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
