import random

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, RescaleAction, TimeLimit

from days import small_day
from v2g_env import StationEnv, StationParallelEnv, WrappedPolicy, rollout

DAY = small_day()
TWO_CARS = small_day({}, {"initial_soc_kwh": 12}, bus_kw=20)
OWN_GENERATOR = np.random.default_rng()


class ChargesOnce:
    steps = 0

    def reset(self):
        self.steps = 0

    def __call__(self, observation):
        self.steps += 1
        return [self.steps == 1, 0]


def test_a_policy_is_reset_before_each_day():
    policy = ChargesOnce()
    assert [rollout(policy, DAY).power_kw.tolist() for _ in range(2)] == [[[5, 0, 0, 0]]] * 2


def test_a_reset_that_needs_arguments_is_refused():
    class Needy(ChargesOnce):
        def reset(self, env): ...

    with pytest.raises(ValueError, match=r"reset\(\) needs env"):
        rollout(Needy(), DAY)


def test_predict_gets_its_state_and_the_start_of_the_episode():
    calls = []

    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            calls.append((state, episode_start.tolist(), deterministic))
            return np.zeros(2), (state or 0) + 1

    rollout(Recurrent(), DAY)
    assert calls == [(None, [True], True), (1, [False], True), (2, [False], True), (3, [False], True)]


def test_predict_gets_no_argument_that_it_does_not_take():
    class Plain:
        def predict(self, observation, deterministic):
            return [deterministic, 0], None

    assert rollout(Plain(), DAY).power_kw.tolist() == [[5, 5, 0, 0]]


def test_wrappers_go_around_the_station_from_the_outside_in():
    inner = WrappedPolicy(lambda _: np.array([3, 0], np.float32), lambda env: RescaleAction(env, 0, 4))
    assert rollout(inner, DAY).power_kw.tolist() == [[2.5, 2.5, 0, 0]]
    halved = WrappedPolicy(inner, lambda env: gymnasium.wrappers.TransformAction(env, lambda a: a / 2, None))
    assert rollout(halved, DAY).power_kw.tolist() == [[1.25, 1.25, 0, 0]]


def test_a_function_can_be_shared_by_the_places():
    def fill_to_14(observation):
        return [(14 - 64 * observation[2]) / 4, 0]

    shared = WrappedPolicy(fill_to_14, lambda env: StationParallelEnv(env=env))
    assert rollout(shared, TWO_CARS).power_kw[:, :2] == pytest.approx(np.array([[5, 0], [2.5, 0]]))


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (lambda env: TimeLimit(env, 3), "after 3 of the day's 4 steps"),
        (lambda env: StationEnv(scenarios=[DAY]), "the very one"),
        (NormalizeObservation, "lacks the statistics"),
        (lambda env: None, "wrap returned None"),
    ],
    ids=["truncates", "replaces", "forgets", "returns nothing"],
)
def test_a_wrap_that_would_mislead_is_refused(wrap, cause):
    with pytest.raises(ValueError, match=cause):
        rollout(WrappedPolicy(lambda _: [0, 0], wrap), DAY)


class Sampler:
    def __init__(self):
        self.action_space = StationEnv(scenarios=[DAY]).action_space

    def __call__(self, observation):
        return self.action_space.sample()


@pytest.mark.parametrize(
    "policy",
    [
        lambda _: np.random.uniform(-1, 1, 2),  # noqa: NPY002
        lambda _: [random.random(), 0],
        lambda _: OWN_GENERATOR.uniform(-1, 1, 2),
        Sampler(),
    ],
    ids=["numpy", "python", "its module's", "its space's"],
)
def test_a_seed_repeats_a_random_policy_and_leaves_the_generators_as_they_were(policy):
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), OWN_GENERATOR.bit_generator.state  # noqa: NPY002

    before = states()
    first, other, again = (rollout(policy, DAY, seed=seed).power_kw.tolist() for seed in (1, 2, 1))
    assert first == again != other
    assert states() == before
