"""A seed's days under a NumPy that draws differently from today's."""

import gymnasium
import numpy as np
import pytest

from days import random_day
from v2g_env import evaluate, make_preset

LISTED = [random_day(seed) for seed in range(20)]
COMPILED = {
    "paper": {"preset": "paper"},
    "workplace": {"preset": "workplace", "n_evs": 4, "forecast_error": 0.2},
    "fleet": {"preset": "fleet", "n_evs": 4},
    "listed": {"scenarios": LISTED},
}
IN_PYTHON = {
    "function": {"scenarios": lambda rng: make_preset("workplace", n_evs=4)(rng)},
}
SOURCES = COMPILED | IN_PYTHON


class OtherAlgorithms(np.random.Generator):
    def integers(self, *arguments, **keywords):
        self.random()
        return super().integers(*arguments, **keywords)

    def standard_normal(self, *arguments, **keywords):
        return -super().standard_normal(*arguments, **keywords)


def days_played(env, seed):
    """Three episodes, whose rewards must be those of the days that the environment shows."""
    days = []
    for episode_seed in (seed, None, None):
        env.reset(seed=episode_seed)
        day = env.unwrapped.scenario
        rewards = [env.step(np.ones(env.action_space.shape, np.float32))[1] for _ in range(day.n_steps)]
        assert -sum(rewards) == pytest.approx(evaluate(day, env.unwrapped.schedule()).total)
        days.append(day)
    return days


def seeded_days(source, env_id="V2GStation-v0"):
    return days_played(gymnasium.make(env_id, **SOURCES[source]), seed=3)


@pytest.mark.parametrize("source", SOURCES)
def test_another_default_generator_changes_no_day(monkeypatch, source):
    expected = seeded_days(source)
    monkeypatch.setattr(np.random, "default_rng", lambda seed=None: np.random.Generator(np.random.Philox(seed)))
    assert seeded_days(source) == expected


@pytest.mark.parametrize("env_id", ["V2GStation-v0", "V2GSite-v0"])
@pytest.mark.parametrize("source", SOURCES)
def test_other_algorithms_never_part_the_rewards_from_the_day(monkeypatch, source, env_id):
    before = seeded_days(source)
    monkeypatch.setattr(np.random, "Generator", OtherAlgorithms)
    kept_its_days = seeded_days(source, env_id) == before
    assert kept_its_days == (source in COMPILED)


@pytest.mark.parametrize("source", COMPILED)
def test_an_assigned_generator_of_any_kind_settles_the_days(source):
    def days_of(seed):
        env = gymnasium.make("V2GStation-v0", **SOURCES[source])
        env.np_random = np.random.Generator(np.random.MT19937(seed))
        return days_played(env, seed=None)

    assert days_of(1) == days_of(1) != days_of(2)


def test_an_assigned_generator_settles_a_drivers_days_too():
    def first_view(seed):
        env = gymnasium.make("V2GReporting-v0")
        env.np_random = np.random.Generator(np.random.MT19937(seed))
        return env.reset()[0].tolist()

    assert first_view(1) == first_view(1) != first_view(2)
