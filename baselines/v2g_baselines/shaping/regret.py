"""Each episode's regret, for any library's own evaluation loop."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from v2g_baselines.incentives.payments import TIGHT_GAP
from v2g_baselines.solvers.methods import proof_beside, solve
from v2g_baselines.solvers.solution import proof_of
from v2g_env import Scenario, evaluate
from v2g_env._support.checks import number
from v2g_env._support.exports import exported
from v2g_env.days.specs import plain
from v2g_env.envs.batch import Batch
from v2g_env.envs.station import batch_of
from v2g_env.model.costs import step_costs


@exported
class RecordRegret(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Adds ``episode_cost``, ``optimum``, ``lower_bound`` and ``regret`` to the last ``info`` of each day.

    The cost is the true one, whatever other wrappers do to the rewards. If the solve runs out of time, ``optimum`` is
    the best cost seen, the episode's included, and lies above ``lower_bound``. An episode that a wrapper cuts short
    has no regret. Given the native vector environment, it returns a vector wrapper.

    Args:
        env: The station, wrapped or not.
        time_limit: Seconds for each day's optimum.
    """

    def __new__(cls, env: Any = None, time_limit: float = 10) -> Any:
        return _RecordVectorRegret(env, time_limit) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: gymnasium.Env[Any, Any], time_limit: float = 10) -> None:
        RecordConstructorArgs.__init__(self, time_limit=plain(time_limit))
        self._batch = batch_of(env)
        self._time_limit = number("time_limit", time_limit, 0, 1e9)
        gymnasium.Wrapper.__init__(self, env)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step, and solve the day once it has ended."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        if terminated and _has_ended(self._batch):
            day = self._batch.scenario(0)
            info = info | _regret(day, evaluate(day, self._batch.schedule(0)).total, self._time_limit)
        return observation, reward, terminated, truncated, info


class _RecordVectorRegret(VectorWrapper):
    """It sums the costs and notes the days as it goes, because a copy may be reset in the step that ends it."""

    def __init__(self, env: VectorEnv[Any, Any, Any], time_limit: float) -> None:
        super().__init__(env)
        self._batch = batch_of(env)
        self._time_limit = number("time_limit", time_limit, 0, 1e9)
        self._costs = np.zeros(env.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(seed=seed, options=options)
        now = self._batch.days["now"]
        for row in np.flatnonzero(now).tolist():  # A copy that goes on from a state has a past.
            day = self._batch.scenario(row)
            schedule = self._batch.schedule(row)
            self._costs[row] = evaluate(day, schedule).total - step_costs(day, schedule)[now[row] :].sum()
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        days = self._batch.days
        self._costs[days["now"] == 0] = 0.0
        ending = np.flatnonzero(days["now"] + 1 == days["n_steps"]).tolist()
        played = [self._batch.scenario(row) for row in ending]
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        same_step = self.env.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        last_info = info.get("final_info", {}) if same_step else info
        self._costs += info.get("cost", 0.0)
        if same_step:
            self._costs += last_info.get("cost", 0.0)
        for row, day in zip(ending, played, strict=True):
            self._add_info(last_info, _regret(day, float(self._costs[row]), self._time_limit), row)
        return observations, rewards, terminated, truncated, info


def _has_ended(batch: Batch) -> bool:
    return bool(batch.days["now"][0] == batch.days["n_steps"][0])


def _regret(day: Scenario, cost: float, time_limit: float) -> dict[str, float]:
    solution = solve(day, time_limit=time_limit, gap=TIGHT_GAP)
    optimum = min(solution.cost, cost)
    lower_bound, _ = proof_beside(day, proof_of(solution), optimum)
    return {"episode_cost": cost, "optimum": optimum, "lower_bound": lower_bound, "regret": cost - optimum}
