"""Solving from the last step's plan gives what solving from cold gives."""

import numpy as np
import pytest

from days import close, random_day, small_day
from structured_days import in_other_units, structured_day
from v2g_baselines import ShapeReward, make_policy, solve
from v2g_baselines.solvers.exact.flows import rolling
from v2g_baselines.solvers.exact.search import Search
from v2g_baselines.solvers.problem import problem_of_batch
from v2g_baselines.solvers.replanning import Replanner
from v2g_baselines.solvers.search import Effort
from v2g_env import StationEnv, sample_days
from v2g_env.envs.station import batch_of

(CONGESTED,) = sample_days(1, bus_kw=10)
DAYS = [
    *map(random_day, range(20)),
    *sample_days(3, bus_kw=10, seed=1),
    *sample_days(1, "workplace", n_evs=6, bus_kw=8),
    structured_day("two kinds", seed=0, cars=6, steps=24),
]


@pytest.mark.parametrize(("early_departure", "most_visits"), [(False, 10**9), (True, 10**9), (False, 1)])
@pytest.mark.parametrize("day", DAYS)
def test_every_cost_to_go_is_that_of_a_cold_solve(day, early_departure, most_visits, monkeypatch):
    """The policy strays from the optimum in a third of the steps, over two days in one environment.

    Without visits, the quick tree hands the day on to the general search.
    """
    monkeypatch.setattr(rolling, "_MOST_VISITS", most_visits)
    env = ShapeReward(StationEnv(scenarios=[day], early_departure=early_departure))
    env.action_space.seed(0)
    rng = np.random.default_rng(0)
    mpc = make_policy("mpc")
    for _ in range(2):
        env.reset(seed=0)
        for _ in range(day.n_steps):
            action = env.action_space.sample() if rng.random() < 1 / 3 else mpc.plan(env.unwrapped.known())
            info = env.step(action)[4]
            assert info["proved"] is True
            assert info["cost_to_go"] == close(solve(day, start=env.unwrapped.state(), gap=0).cost, 2e-7)


@pytest.mark.parametrize("money", [1e-6, 1, 2000])
def test_a_step_that_follows_the_plan_needs_no_solve_and_another_does(money, monkeypatch):
    env = StationEnv(scenarios=[in_other_units(CONGESTED, money)])
    env.reset(seed=0)
    batch = batch_of(env)
    planner = Replanner(Effort(gap=0.0, polish=False))
    plan = planner.replan(*problem_of_batch(batch, 0))
    solves = []
    run = Search.run
    monkeypatch.setattr(Search, "run", lambda *arguments: solves.append(1) or run(*arguments))

    def step(shares_of_power):
        env.step(np.concatenate([shares_of_power, np.ones(5)]).astype(np.float32))
        return planner.replan(*problem_of_batch(batch, 0), batch.last_step_cost(0))

    for _ in range(5):
        plan = step(plan.energy[:, 0] / (6.6 * CONGESTED.step_hours))
    assert not solves
    step(-np.ones(5))
    assert len(solves) == 1


def test_oracle_shaping_solves_nothing_once_a_lone_car_follows_its_only_optimum(monkeypatch):
    day = small_day()
    env = ShapeReward(StationEnv(scenarios=[day]))
    env.reset(seed=0)
    monkeypatch.setattr(rolling, "grow", None)
    rewards = [env.step([power / 5, power > 0])[1] for power in solve(day).schedule.power_kw[0]]
    assert rewards == pytest.approx([0] * 4, abs=1e-12)
