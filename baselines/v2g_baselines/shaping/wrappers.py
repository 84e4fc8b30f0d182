"""Reward shaping for the station, single or vector. ``info["cost"]`` stays the true cost of the step."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from v2g_baselines.incentives.payments import TIGHT_GAP, without
from v2g_baselines.shaping.potentials import POTENTIALS
from v2g_baselines.solvers.methods import solve
from v2g_env import Scenario, Schedule, evaluate
from v2g_env._support.arrays import Array, Floats, Ints
from v2g_env._support.checks import choice, number
from v2g_env._support.exports import exported
from v2g_env.envs.batch import Batch
from v2g_env.envs.station import batch_of

SHAPINGS = (*POTENTIALS, "vcg")


class _ByPotential:
    """reward + V(state) - gamma V(next state), where V estimates the cost still to come."""

    def __init__(self, batch: Batch, name: str, gamma: float) -> None:
        self.batch, self.name, self.gamma, self.values = batch, name, gamma, np.zeros(batch.copies)

    def begin(self, rows: Ints) -> dict[str, Array]:
        self.values[rows] = POTENTIALS[self.name](self.batch, rows)
        return {"cost_to_go": self.values.copy()}

    def shape(self, rewards: Floats, rows: Ints, ended: Array) -> tuple[Floats, dict[str, Array]]:
        before, going, shaped = self.values.copy(), rows[~ended[rows]], rewards.copy()
        self.values[rows] = 0.0
        self.values[going] = POTENTIALS[self.name](self.batch, going)
        shaped[rows] += before[rows] - self.gamma * self.values[rows]
        return shaped, {"cost_to_go": self.values.copy()}


class _ByVcg:
    """A car's reward is the station's, plus what the step costs in the optimum without that car.

    Over a day that is minus the car's own cost and minus its VCG payment for the schedule that was played.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        horizon, copies, places = batch.powers.shape
        self.baseline, self.now = np.zeros((copies, horizon, places)), np.zeros(copies, np.int64)
        self.has_car = np.zeros((copies, places), np.bool_)
        self.reference = {name: np.zeros((copies, places)) for name in ("vcg_payments", "vcg_utilities")}

    def begin(self, rows: Ints) -> dict[str, Array]:
        for row in rows:
            day = self.batch.scenario(row)
            self.baseline[row], self.now[row] = 0.0, 0
            self.has_car[row] = np.arange(self.has_car.shape[1]) < day.n_evs
            for n in range(day.n_evs if day.n_evs > 1 else 0):
                others = without(day, n)
                self.baseline[row, : day.n_steps, n] = _step_costs(others, solve(others, gap=TIGHT_GAP).schedule)
            costs = evaluate(day, solve(day, gap=TIGHT_GAP).schedule)
            utilities = (self.baseline[row].sum(axis=0) - costs.total) * self.has_car[row]
            self.reference["vcg_utilities"][row], self.reference["vcg_payments"][row] = utilities, -utilities
            self.reference["vcg_payments"][row, : day.n_evs] -= costs.driver
        return {name: values.copy() for name, values in self.reference.items()}

    def shape(self, rewards: Floats, rows: Ints, ended: Array) -> tuple[Floats, dict[str, Array]]:
        cars = np.zeros(self.has_car.shape)
        cars[rows] = (rewards[rows, None] + self.baseline[rows, self.now[rows]]) * self.has_car[rows]
        self.now[rows] += 1
        reference = {name: values.copy() for name, values in self.reference.items()}
        return cars.sum(axis=1) / self.has_car.sum(axis=1), {"car_rewards": cars, **reference}


def _step_costs(day: Scenario, schedule: Schedule) -> Floats:
    """A schedule's social cost, step by step as the environment charges it."""
    cars, power, dt, steps = day.table, schedule.power_kw, day.step_hours, np.arange(day.n_steps)
    late = steps - cars["desired_departure_step"][:, None]
    held = (late >= 0) & (steps < schedule.departure_step[:, None])
    costs: Floats = dt * (power.sum(axis=0) * day.price_per_kwh + cars["wear_cost"] @ np.abs(power))
    costs += dt**2 * cars["delay_weight"] @ (held * (2 * late + 1))
    np.add.at(costs, np.minimum(schedule.departure_step, day.n_steps - 1), evaluate(day, schedule).shortfall)
    return costs


def _shaper(env: Any, shaping: str, gamma: float) -> _ByPotential | _ByVcg:
    gamma = number("gamma", gamma, 0, 1)
    if choice("shaping", shaping, SHAPINGS) == "vcg":
        return _ByVcg(batch_of(env))
    return _ByPotential(batch_of(env), shaping, gamma)


@exported
class ShapeReward(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Shape the rewards of ``V2GStation-v0``. See docs/learning.md.

    Args:
        env: The station.
        shaping: ``"oracle"``, ``"admm"``, ``"cheap"`` or ``"vcg"``.
        gamma: The learner's discount, for the three potentials.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], shaping: str = "oracle", gamma: float = 1.0) -> None:
        RecordConstructorArgs.__init__(self, shaping=shaping, gamma=gamma)
        self._shaper, self._rows = _shaper(env, shaping, gamma), np.zeros(1, np.int64)
        gymnasium.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset, and add the day's reference values to ``info``."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | _first(self._shaper.begin(self._rows))

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step, with the reward shaped."""
        observation, reward, ended, truncated, info = self.env.step(action)
        shaped, extra = self._shaper.shape(np.array([float(reward)]), self._rows, np.array([ended]))
        return observation, float(shaped[0]), ended, truncated, info | _first(extra)


@exported
class ShapeVectorReward(VectorWrapper):
    """`ShapeReward` for the native vector environment, in any autoreset mode."""

    def __init__(self, env: VectorEnv[Any, Any, Any], shaping: str = "oracle", gamma: float = 1.0) -> None:
        super().__init__(env)
        self._shaper = _shaper(env, shaping, gamma)
        self._same_step = env.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        self._waiting = np.zeros(env.num_envs, np.bool_)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset, and add the days' reference values to ``info``."""
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_)))
        observations, info = self.env.reset(seed=seed, options=options)
        self._waiting &= ~mask
        return observations, info | _masked(self._shaper.begin(np.flatnonzero(mask)), mask)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step, with the rewards shaped."""
        observations, rewards, ended, truncated, info = self.env.step(actions)
        stepped = ~self._waiting
        shaped, extra = self._shaper.shape(rewards, np.flatnonzero(stepped), ended)
        info = info | _masked(extra, stepped & ~ended if self._same_step else stepped)
        if self._same_step and ended.any():
            info["final_info"] = info["final_info"] | _masked(extra, ended)
        begun = ended if self._same_step else self._waiting
        if begun.any():
            fresh = self._shaper.begin(np.flatnonzero(begun))
            info |= _masked(fresh, np.ones(self.num_envs, np.bool_))
        self._waiting = ended & (not self._same_step)
        return observations, shaped, ended, truncated, info


def _first(extra: dict[str, Array]) -> dict[str, Any]:
    return {name: values[0] if values.ndim > 1 else float(values[0]) for name, values in extra.items()}


def _masked(extra: dict[str, Array], mask: Array) -> dict[str, Array]:
    return extra | {f"_{name}": mask.copy() for name in extra}
