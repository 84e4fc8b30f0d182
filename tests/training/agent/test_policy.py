import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from days import small_day
from v2g_env import StationEnv, rollout, sample_days
from v2g_training import AttentionPolicy, StationVecEnv, load_policy


def small_policy(env):
    return AttentionPolicy(env.observation_space, env.action_space, lambda _: 0.0, width=16, layers=1)


def test_a_model_is_a_policy_and_smaller_days_are_padded():
    model = PPO("MlpPolicy", StationVecEnv(2), seed=0)
    (day,) = sample_days(1, n_evs=3, step_minutes=30)
    assert rollout(model, day).power_kw.shape == (3, 24)
    with pytest.raises(ValueError, match="built for 5 cars"):
        rollout(model, sample_days(1, n_evs=6)[0])


@pytest.mark.parametrize("agent", ["pretrained", "pretrained-workplace"])
def test_permuting_the_cars_permutes_the_actions(agent):
    policy = load_policy(agent)
    (day,) = sample_days(1, n_evs=6, bus_kw=9)
    order = np.array([4, 2, 0, 5, 1, 3])
    permuted_day = day.replace(evs=[day.evs[n] for n in order])
    env = StationEnv(scenarios=[day])
    permuted_env = StationEnv(scenarios=[permuted_day], places=9)
    observation, _ = env.reset(seed=0)
    permuted_observation, _ = permuted_env.reset(seed=0)
    for _ in range(day.n_steps):
        action = policy(observation)
        powers_and_holds = action.reshape(2, 6)[:, order]
        permuted_action = np.pad(powers_and_holds, ((0, 0), (0, 3))).ravel()  # three empty places
        assert policy(permuted_observation) == pytest.approx(permuted_action, abs=1e-3)
        observation, *_ = env.step(action)
        permuted_observation, *_ = permuted_env.step(permuted_action)


def test_empty_places_do_not_count_in_the_probabilities():
    env = StationEnv(n_evs=2, places=4)
    policy = small_policy(env)
    observations = torch.tensor(env.reset(seed=0)[0][None])
    actions, _, log_prob = policy(observations)
    assert actions[0, :2].all()
    assert not actions[0, 2:].any()
    actions[0, 2:] = 0.7
    _, changed_log_prob, _ = policy.evaluate_actions(observations, actions)
    assert changed_log_prob.item() == pytest.approx(log_prob.item())


def test_a_car_that_exploration_holds_is_charged():
    env = StationEnv(scenarios=[small_day({"desired_departure_step": 0})])
    policy = small_policy(env)
    policy.network.head.bias.data[:2] = torch.tensor([5.0, -5.0])  # Bid high, and leave.
    observation, _ = env.reset(seed=0)
    action, _ = policy.predict(observation, deterministic=True)
    assert action == pytest.approx([1, -1], abs=1e-3)
