"""A small Stable-Baselines3 policy for ``V2GDispatch-v0``, whose weights all cars share."""

import math
from copy import copy as shallow_copy
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.preprocessing import get_flattened_obs_dim
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from v2g_env._support.arrays import Array
from v2g_env.dispatch import layout
from v2g_env.envs.actions import action_space

_PRESENT = list(layout.CAR_ENTRIES).index("present")
_DUE = list(layout.CAR_ENTRIES).index("due")


class _Cars(NamedTuple):
    """The M cars that are present in a batch of B stations. Empty rows cost nothing."""

    rows: Tensor  # (M, layout.ROW)
    copy: Tensor  # (M,): each car's station
    rank: Tensor  # (M,): its row there
    stations: Tensor  # (B, layout.STATION)
    counts: Tensor  # (B, 1): each station's cars, and at least 1


def _cars_of(observations: Tensor) -> _Cars:
    rows = observations[:, : -layout.STATION].view(len(observations), -1, layout.ROW)
    present = rows[..., _PRESENT]
    copy, rank = present.nonzero(as_tuple=True)
    counts = present.sum(dim=1, keepdim=True).clamp(min=1)
    return _Cars(rows[copy, rank], copy, rank, observations[:, -layout.STATION :], counts)


def _sum_by_station(values: Tensor, cars: _Cars) -> Tensor:
    return values.new_zeros(len(cars.stations), values.shape[1]).index_add_(0, cars.copy, values)


class SharedNetwork(nn.Module):
    """A layer for each car, then layers for each car beside the mean over the cars present."""

    def __init__(self, width: int, layers: int, outputs: int) -> None:
        super().__init__()
        self.car = nn.Linear(layout.ROW, width)
        self.station = nn.Linear(layout.STATION, width, bias=False)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in range(layers - 1))
        self.others = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(layers - 1))
        self.head = nn.Linear(width, outputs)
        with torch.no_grad():  # It starts as the policy of all zeros.
            self.head.weight *= 0.01
            self.head.bias.zero_()

    def forward(self, cars: _Cars) -> Tensor:
        """(M, outputs)."""
        hidden = torch.relu(self.car(cars.rows) + self.station(cars.stations).index_select(0, cars.copy))
        for own, others in zip(self.own, self.others, strict=True):
            mean = _sum_by_station(hidden, cars) / cars.counts
            hidden = torch.relu(own(hidden) + others(mean).index_select(0, cars.copy))
        outputs: Tensor = self.head(hidden)
        return outputs


class SharedPolicy(ActorCriticPolicy):
    """It runs at any station size. With an action of two entries it is one car's agent, and reads its own row first.

    Its exploration noise is set from outside, and is not learnt.
    """

    any_size = True

    def __init__(self, *arguments: Any, width: int = 32, layers: int = 2, critic: bool = True, **keywords: Any) -> None:
        self.shape = {"width": width, "layers": layers, "critic": critic}
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor = SharedNetwork(self.shape["width"], self.shape["layers"], 2)
        self.critic = SharedNetwork(32, 2, 1) if self.shape["critic"] else None
        self.noise = math.exp(self.log_std_init)
        self.acts_for_one = self.action_space.shape == (2,) and self.observation_space.shape != (
            layout.ROW + layout.STATION,
        )
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-6, fused=True)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self.shape

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and log-probabilities."""
        cars = _cars_of(obs)
        mean, active = self._mean(obs, cars)
        noise = torch.zeros_like(mean) if deterministic else torch.randn_like(mean) * active
        return mean + self.noise * noise, self._values(cars), -0.5 * noise.square().sum(dim=1)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """Values, and log-probabilities up to a constant, which PPO's ratios cancel."""
        cars = _cars_of(obs)
        mean, active = self._mean(obs, cars)
        noise = (actions - mean) * active / self.noise
        return self._values(cars), -0.5 * noise.square().sum(dim=1), None

    def predict_values(self, obs: Any) -> Tensor:
        """(B, 1): the sum of the cars' values."""
        return self._values(_cars_of(obs))

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """Actions for an observation, or a batch of them, of any station size."""
        flat = np.asarray(observation, np.float32)
        if not flat.ndim or not layout.count_places(flat.shape[-1]):
            raise ValueError(
                f"an array of shape {flat.shape} is not an observation of V2GDispatch-v0; pass the agent itself, or "
                'a function around it as WrappedPolicy(function, env_id="V2GDispatch-v0")'
            )
        with torch.no_grad():
            batch = torch.tensor(np.atleast_2d(flat), device=self.device)
            actions, active = self._mean(batch, _cars_of(batch))
            if not deterministic:
                actions += self.noise * torch.randn_like(actions) * active
        return actions.cpu().numpy().clip(-1, 1).reshape(*flat.shape[:-1], -1), state

    def for_all_cars(self) -> "SharedPolicy":
        """This policy with the spaces of the whole station. It shares the networks."""
        whole = shallow_copy(self)
        whole.action_space = action_space(layout.count_places(get_flattened_obs_dim(self.observation_space)))
        whole.acts_for_one = False
        return whole

    def _values(self, cars: _Cars) -> Tensor:
        return torch.zeros_like(cars.counts) if self.critic is None else _sum_by_station(self.critic(cars), cars)

    def _mean(self, observations: Tensor, cars: _Cars) -> tuple[Tensor, Tensor]:
        """The mean action, and which of its entries have an effect: a present car's bid, and a due car's hold."""
        rows_end = observations.shape[1] - layout.STATION
        active = torch.stack([observations[:, flag : rows_end : layout.ROW] for flag in (_PRESENT, _DUE)], dim=1)
        mean = torch.zeros_like(active)  # (B, 2, N)
        mean[cars.copy, :, cars.rank] = self.actor(cars)
        if self.acts_for_one:
            return (mean * active)[..., 0], active[..., 0]
        return (mean * active).flatten(1), active.flatten(1)
