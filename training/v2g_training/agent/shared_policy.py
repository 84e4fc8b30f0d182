"""A small Stable-Baselines3 policy for each version of ``V2GDispatch``, whose weights all cars share."""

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
from v2g_env.dispatch.pace.totals import eased, uneased
from v2g_env.envs.actions import action_space
from v2g_env.playing.interfaces import DISPATCH, ENTRIES, PACE

_PRESENT, _DUE = range(2)  # the first entries of a row, in both versions
_DEMAND_CHARGE = list(ENTRIES[PACE].of_the_station).index("demand_charge")
_EASED = slice(-1)  # of an action: all but the peak
_SITE_WIDTH = 64
_LEAK = 0.1
# The noise that a site's bids have in common, as a share of the policy's. It finds what only pays if all cars do it.
# With more noise on its bids, a fleet learns high ones, which dull the noise and from which no gradient leads back.
_COMMON_NOISE = 0.25


class _Cars(NamedTuple):
    """The M cars that are present in a batch of B stations. Empty rows cost nothing."""

    rows: Tensor  # (M, entries of a car)
    copy: Tensor  # (M,): each car's station
    rank: Tensor  # (M,): its row there
    stations: Tensor  # (B, entries of the station)
    counts: Tensor  # (B, 1): each station's cars, and at least 1


def _rows_of(observations: Tensor, env_id: str) -> Tensor:
    """(B, N, entries of a car)."""
    of_a_car, of_the_station = ENTRIES[env_id]
    return observations[:, : -len(of_the_station)].view(len(observations), -1, len(of_a_car))


def _cars_of(observations: Tensor, env_id: str) -> _Cars:
    rows = _rows_of(observations, env_id)
    present = rows[..., _PRESENT]
    copy, rank = present.nonzero(as_tuple=True)
    counts = present.sum(dim=1, keepdim=True).clamp(min=1)
    return _Cars(rows[copy, rank], copy, rank, observations[:, rows[0].numel() :], counts)


def _sum_by_station(values: Tensor, cars: _Cars) -> Tensor:
    return values.new_zeros(len(cars.stations), values.shape[1]).index_add_(0, cars.copy, values)


def _head(width: int, outputs: int) -> nn.Linear:
    """A last layer with which a network starts as the policy of all zeros."""
    head = nn.Linear(width, outputs)
    with torch.no_grad():
        head.weight *= 0.01
        head.bias.zero_()
    return head


class SharedNetwork(nn.Module):
    """A layer for each car, then layers for each car beside the mean over the cars present."""

    def __init__(self, width: int, layers: int, outputs: int, env_id: str) -> None:
        super().__init__()
        self.car = nn.Linear(len(ENTRIES[env_id].of_a_car), width)
        self.station = nn.Linear(len(ENTRIES[env_id].of_the_station), width, bias=False)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in range(layers - 1))
        self.others = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(layers - 1))
        self.head = _head(width, outputs)
        self.activation: nn.Module = nn.ReLU(inplace=True)

    def forward(self, cars: _Cars) -> Tensor:
        """(M, outputs)."""
        outputs: Tensor = self.head(self.embed(cars))
        return outputs

    def embed(self, cars: _Cars) -> Tensor:
        """(M, width): what the head reads."""
        # In place, since at a large site the time goes to passes over memory.
        of_the_station = self.station(cars.stations).index_select(0, cars.copy)
        hidden: Tensor = self.activation(self.car(cars.rows).add_(of_the_station))
        for own, others in zip(self.own, self.others, strict=True):
            mean = _sum_by_station(hidden, cars) / cars.counts
            hidden = self.activation(own(hidden).add_(others(mean).index_select(0, cars.copy)))
        return hidden


class SharedPolicy(ActorCriticPolicy):
    """It runs at any station size. With an action of two entries it is one car's agent, and reads its own row first.

    Its exploration noise is set from outside, and is not learnt.
    """

    any_size = True
    env_id = DISPATCH

    def __init__(self, *arguments: Any, width: int = 32, layers: int = 2, critic: bool = True, **keywords: Any) -> None:
        self.shape = {"width": width, "layers": layers, "critic": critic}
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor = self._new_actor()
        self.critic = SharedNetwork(32, 2, 1, self.env_id) if self.shape["critic"] else None
        self.noise = math.exp(self.log_std_init)
        self.acts_for_one = self.action_space.shape == (2,) and self._count_rows() != 1
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-6, fused=True)

    def _new_actor(self) -> SharedNetwork:
        return SharedNetwork(self.shape["width"], self.shape["layers"], 2, self.env_id)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self.shape

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and log-probabilities."""
        cars = _cars_of(obs, self.env_id)
        mean, active = self._mean(obs, cars)
        noise = torch.zeros_like(mean) if deterministic else self._draw_noise(active)
        return self._to_actions(mean + self.noise * noise), self._values(cars), self._log_density(noise, active)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """Values, and log-probabilities up to a constant, which PPO's ratios cancel."""
        cars = _cars_of(obs, self.env_id)
        mean, active = self._mean(obs, cars)
        noise = (self._from_actions(actions) - mean) * active / self.noise
        return self._values(cars), self._log_density(noise, active), None

    def predict_values(self, obs: Any) -> Tensor:
        """(B, 1): the sum of the cars' values."""
        return self._values(_cars_of(obs, self.env_id))

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """Actions for an observation, or a batch of them, of any station size."""
        flat = np.asarray(observation, np.float32)
        if not flat.ndim or not ENTRIES[self.env_id].count_rows(flat.shape[-1]):
            raise ValueError(
                f"an array of shape {flat.shape} is not an observation of {self.env_id}; pass the agent itself, or "
                f'a function around it as WrappedPolicy(function, env_id="{self.env_id}")'
            )
        with torch.no_grad():
            batch = torch.tensor(np.atleast_2d(flat), device=self.device)
            actions, active = self._mean(batch, _cars_of(batch, self.env_id))
            if not deterministic:
                actions += self.noise * self._draw_noise(active)
        return self._to_actions(actions).cpu().numpy().clip(-1, 1).reshape(*flat.shape[:-1], -1), state

    def for_all_cars(self) -> "SharedPolicy":
        """This policy with the spaces of the whole station. It shares the networks."""
        whole = shallow_copy(self)
        whole.action_space = action_space(self._count_rows())
        whole.acts_for_one = False
        return whole

    def _draw_noise(self, active: Tensor) -> Tensor:
        return torch.randn_like(active) * active

    def _log_density(self, noise: Tensor, active: Tensor) -> Tensor:
        return -0.5 * noise.square().sum(dim=1)

    def _to_actions(self, outputs: Tensor) -> Tensor:
        """The network's outputs and their noise may have another scale than the actions."""
        return outputs

    def _from_actions(self, actions: Tensor) -> Tensor:
        return actions

    def _count_rows(self) -> int:
        return ENTRIES[self.env_id].count_rows(get_flattened_obs_dim(self.observation_space)) or 0

    def _values(self, cars: _Cars) -> Tensor:
        return torch.zeros_like(cars.counts) if self.critic is None else _sum_by_station(self.critic(cars), cars)

    def _mean(self, observations: Tensor, cars: _Cars) -> tuple[Tensor, Tensor]:
        """The mean action, and which of its entries have an effect: a present car's bid, and a due car's hold."""
        mean, active = self._by_row(self.actor(cars), observations, cars)
        return (mean[..., 0], active[..., 0]) if self.acts_for_one else (mean.flatten(1), active.flatten(1))

    def _by_row(self, outputs: Tensor, observations: Tensor, cars: _Cars) -> tuple[Tensor, Tensor]:
        """Both as (B, 2, N), from the cars' (M, 2) outputs."""
        active = _rows_of(observations, self.env_id)[..., _PRESENT : _DUE + 1].transpose(1, 2).contiguous()
        mean = torch.zeros_like(active)
        mean[cars.copy, :, cars.rank] = outputs
        return mean * active, active


def _bids_of(actions: Tensor) -> Tensor:
    return actions[:, : actions.shape[1] // 2 - 1]


def _own_noise(active: Tensor) -> Tensor:
    """(B, 1): each bid's own share of the noise. It shrinks with more cars, since all add to that of one return."""
    cars = _bids_of(active).sum(dim=1, keepdim=True)
    return cars.clamp(min=1).rsqrt()


def _in_opposite_pairs(noise: Tensor) -> Tensor:
    noise[1::2] = -noise[: len(noise) - 1 : 2]
    return noise


class _ClippedMean(torch.autograd.Function):
    """Clips to -1..1, and passes every gradient of a loss but one that leads further out.

    A mean far outside has all its noise clipped, and would never learn of the rare day on which it is wrong.
    """

    @staticmethod
    def forward(context: Any, mean: Tensor) -> Tensor:
        context.save_for_backward(mean)
        return mean.clamp(-1, 1)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> Tensor:
        (mean,) = context.saved_tensors
        (gradient,) = gradients
        leads_further_out = (mean.abs() > 1) & (gradient * mean < 0)
        return gradient.masked_fill(leads_further_out, 0)


class PaceNetwork(SharedNetwork):
    """A `SharedNetwork`, and layers for the site's power and peak, from its values and the mean over its cars."""

    def __init__(self, width: int, layers: int) -> None:
        super().__init__(width, layers, 2, PACE)
        # At first any difference between bids costs money, and plain ReLUs would all switch off for good.
        self.activation = nn.LeakyReLU(_LEAK, inplace=True)
        self.whole_site = nn.Sequential(
            nn.Linear(len(ENTRIES[PACE].of_the_station) + width, _SITE_WIDTH),
            self.activation,
            nn.Linear(_SITE_WIDTH, _SITE_WIDTH),
            self.activation,
            _head(_SITE_WIDTH, 2),
        )


class PacePolicy(SharedPolicy):
    """`SharedPolicy` for ``V2GDispatch-v1``."""

    env_id = PACE
    actor: PaceNetwork

    def _new_actor(self) -> SharedNetwork:
        return PaceNetwork(self.shape["width"], self.shape["layers"])

    def _draw_noise(self, active: Tensor) -> Tensor:
        """Neighbouring copies get opposite noise. On the same day, what it costs in either direction then cancels."""
        noise = _in_opposite_pairs(torch.randn_like(active))
        common = _in_opposite_pairs(torch.randn_like(active[:, :1]))
        bids = _bids_of(noise)
        bids *= _own_noise(active)
        bids += _COMMON_NOISE * common
        return noise * active

    def _log_density(self, noise: Tensor, active: Tensor) -> Tensor:
        """The bids' covariance is a diagonal and a constant, which the Sherman-Morrison formula inverts."""
        own_noise = _own_noise(active)
        bids = _bids_of(noise) / own_noise
        weight_of_sum = 1 / ((own_noise[:, 0] / _COMMON_NOISE) ** 2 + _bids_of(active).sum(dim=1))
        of_bids = bids.square().sum(dim=1) - weight_of_sum * bids.sum(dim=1).square()
        return -0.5 * (of_bids + noise[:, bids.shape[1] :].square().sum(dim=1))

    def _to_actions(self, outputs: Tensor) -> Tensor:
        """The network works with eased values, on which its noise has an even effect."""
        actions = outputs.clone()
        actions[:, _EASED] = uneased(outputs[:, _EASED])
        return actions

    def _from_actions(self, actions: Tensor) -> Tensor:
        outputs = actions.clone()
        outputs[:, _EASED] = eased(actions[:, _EASED])
        return outputs

    def _mean(self, observations: Tensor, cars: _Cars) -> tuple[Tensor, Tensor]:
        hidden = self.actor.embed(cars)
        of_rows, active_rows = self._by_row(self.actor.head(hidden), observations, cars)
        mean_car = _sum_by_station(hidden, cars) / cars.counts
        unclipped = self.actor.whole_site(torch.cat([cars.stations, mean_car], dim=1))
        of_the_site = _ClippedMean.apply(unclipped)  # type: ignore[no-untyped-call]
        has_a_car = observations[:, _PRESENT]
        has_a_peak = cars.stations[:, _DEMAND_CHARGE] > 0
        active_site = torch.stack([has_a_car, has_a_car * has_a_peak], dim=1)
        mean = torch.cat([of_rows.flatten(1), of_the_site * active_site], dim=1)
        return mean, torch.cat([active_rows.flatten(1), active_site], dim=1)
