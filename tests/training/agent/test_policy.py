import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from days import plain_cost, random_day, small_day
from shared_files import reference
from v2g_baselines.solvers.exact.search import Search
from v2g_env import StationEnv, evaluate, rollout, sample_days
from v2g_training import AttentionPolicy, StationVecEnv, compare, load_policy


def test_a_model_is_a_policy_and_smaller_days_are_padded():
    model, (day,) = PPO("MlpPolicy", StationVecEnv(2), seed=0), sample_days(1, n_evs=3, step_minutes=30)
    assert rollout(model, day).power_kw.shape == (3, 24)
    with pytest.raises(ValueError, match="built for 5 cars"):
        rollout(model, sample_days(1, n_evs=6)[0])


@pytest.mark.parametrize("agent", ["pretrained", "pretrained-workplace"])
def test_permuting_the_cars_permutes_the_actions(agent):
    policy, (day,), order = load_policy(agent), sample_days(1, n_evs=6, bus_kw=9), np.array([4, 2, 0, 5, 1, 3])
    envs = StationEnv(scenarios=[day]), StationEnv(scenarios=[day.replace(evs=[day.evs[n] for n in order])], places=9)
    seen = [env.reset(seed=0)[0] for env in envs]
    for _ in range(day.n_steps):
        action = policy(seen[0])
        permuted = np.pad(action.reshape(2, 6)[:, order], ((0, 0), (0, 3))).ravel()
        assert policy(seen[1]) == pytest.approx(permuted, abs=1e-3)
        seen = [envs[0].step(action)[0], envs[1].step(permuted)[0]]


def test_empty_places_do_not_count_in_the_probabilities():
    env = StationEnv(n_evs=2, places=4)
    policy = AttentionPolicy(env.observation_space, env.action_space, lambda _: 0.0, width=16, layers=1)
    observations = torch.tensor(env.reset(seed=0)[0][None])
    actions, _, log_prob = policy(observations)
    assert actions[0, :2].all() and not actions[0, 2:].any()
    actions[0, 2:] = 0.7
    assert policy.evaluate_actions(observations, actions)[1].item() == pytest.approx(log_prob.item())


def test_a_car_that_exploration_holds_is_charged():
    env = StationEnv(scenarios=[small_day({"desired_departure_step": 0})])
    policy = AttentionPolicy(env.observation_space, env.action_space, lambda _: 0.0, width=16, layers=1)
    policy.network.head.bias.data[:] = torch.tensor([5.0, -5.0])
    assert policy.predict(env.reset(seed=0)[0], deterministic=True)[0] == pytest.approx([1, -1], abs=1e-3)


@pytest.mark.parametrize("name", ["regular", "congested"])
def test_the_shipped_agent_is_within_3_percent_without_a_solver(name, monkeypatch):
    monkeypatch.delattr(Search, "run")
    policy, days = load_policy("pretrained"), reference(name)
    cost = sum(evaluate(day, rollout(policy, day)).total for day, _ in days)
    assert cost <= 1.03 * sum(record["best_cost"] for _, record in days)


def test_the_shipped_agent_acts_on_any_day():
    policy = load_policy("pretrained")
    for day in map(random_day, range(30)):
        assert np.isfinite(plain_cost(day, rollout(policy, day)))


def test_the_workplace_agent_beats_llf():
    agent, llf, _ = compare(["pretrained-workplace", "llf"], sample_days(40, "workplace")).summary
    assert agent["cost"] < llf["cost"]
