import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal

from v2g_baselines import PaceEnv
from v2g_env.dispatch.pace.totals import uneased
from v2g_training.agent.shared_policy import PacePolicy

CARS = 16


def policy_with_power(mean):
    """With a noise of 1 and otherwise all zeros, and an observation in which no car is due."""
    env = PaceEnv(n_evs=CARS, shaping="none")
    policy = PacePolicy(env.observation_space, env.action_space, lambda _: 0.0, critic=False)
    for parameter in policy.parameters():
        parameter.data.zero_()
    bias = policy.actor.whole_site[-1].bias
    bias.data[0] = mean
    return policy, bias, torch.tensor(env.reset(seed=0)[0][None])


def log_density(policy, observations, power, bids=0.0):
    outputs = torch.zeros(1, 2 * CARS + 2)
    outputs[0, :CARS] = torch.as_tensor(bids)
    outputs[0, -2] = power
    return policy.evaluate_actions(observations, uneased(outputs))[1]


def test_the_bids_have_the_density_of_their_own_and_their_common_noise():
    policy, _, observations = policy_with_power(0.0)
    bids = np.random.default_rng(0).uniform(-0.5, 0.9, CARS)
    normal = multivariate_normal(cov=np.eye(CARS) / CARS + 0.25**2)
    expected = normal.logpdf(bids) - normal.logpdf(0 * bids)
    assert log_density(policy, observations, 0.0, bids).item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("better_power", "pull"), [(-0.5, 0.5), (-1.5, 0.0)])
def test_a_power_beyond_its_range_is_drawn_back_and_never_further_out(better_power, pull):
    policy, bias, observations = policy_with_power(-3.0)
    loss = -log_density(policy, observations, better_power)
    loss.backward()
    assert -bias.grad[0].item() == pytest.approx(pull, abs=1e-5)


def test_units_that_are_all_off_still_learn():
    env = PaceEnv(n_evs=CARS, shaping="none")
    policy = PacePolicy(env.observation_space, env.action_space, lambda _: 0.0, critic=False)
    policy.actor.own[-1].bias.data[:] = -100
    log_density(policy, torch.tensor(env.reset(seed=0)[0][None]), 0.0, 0.5).backward()
    assert policy.actor.car.weight.grad.any()
