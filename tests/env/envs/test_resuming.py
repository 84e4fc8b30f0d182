import copy
import dataclasses

import gymnasium
import numpy as np
import pytest

from days import close, random_day, small_day
from sites import random_site
from v2g_baselines import RecordRegret
from v2g_env import SiteEnv, StationEnv, StationParallelEnv, evaluate, sample_days
from v2g_training import StationVecEnv

ENV_IDS = ["V2GSite-v0", "V2GDispatch-v0", "V2GDispatch-v1"]


def make(env_id, copies=None, **arguments):
    spec = gymnasium.spec(env_id)
    return (
        gymnasium.make(spec, **arguments).unwrapped if copies is None else gymnasium.make_vec(spec, copies, **arguments)
    )


def assert_goes_on_alike(env_id, day, steps_before, seed, **options):
    first, second = (make(env_id, scenarios=[day], **options) for _ in range(2))
    actions = np.random.default_rng(seed).uniform(-1, 1, (day.n_steps, *first.action_space.shape))
    observation = first.reset()[0]
    for action in actions[:steps_before]:
        observation = first.step(action)[0]
    assert second.reset(options={"scenario": day, "state": first.state()})[0] == close(observation, 1e-6)
    for action in actions[steps_before:]:
        for ours, theirs in zip(second.step(action), first.step(action), strict=True):
            if isinstance(ours, dict):
                ours, theirs = (np.hstack(list(info.values())) for info in (ours, theirs))
            assert ours == close(theirs, 1e-6)
    assert second.schedule().departure_step.tolist() == first.schedule().departure_step.tolist()
    assert second.schedule().power_kw == close(first.schedule().power_kw, 1e-6)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("env_id", ["V2GStation-v0", *ENV_IDS])
def test_a_state_goes_on_as_its_episode_does(env_id, seed):
    day = random_day(seed) if env_id == "V2GStation-v0" else random_site(seed, every_field=seed % 2)
    assert_goes_on_alike(env_id, day, seed % day.n_steps, seed, early_departure=seed % 3 == 0, places=7)


@pytest.mark.parametrize("task", ["congested", "office", "campus", "depot"])
def test_so_does_one_of_a_preset(task):
    (day,) = sample_days(1, task)
    assert_goes_on_alike("V2GDispatch-v1", day, day.n_steps // 2, seed=0)


@pytest.mark.parametrize("shaping", ["oracle", "vcg"])
def test_so_do_the_rewards_that_solve(shaping):
    (day,) = sample_days(1, n_evs=3, bus_kw=5, step_minutes=120)
    assert_goes_on_alike("V2GDispatch-v1", day, 2, seed=0, shaping=shaping)


def halfway(env):
    env.action_space.seed(0)
    env.reset(seed=0)
    for _ in range(env.scenario.n_steps // 2):
        observation = env.step(env.action_space.sample())[0]
    return observation, env.scenario, env.state()


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_batch_takes_one_state_for_all_or_one_for_each(env_id):
    observation, day, state = halfway(make(env_id, preset="campus"))
    envs = make(env_id, 3, preset="campus")
    assert envs.reset(options={"scenario": day, "state": state})[0] == close(np.array([observation] * 3), 1e-6)
    envs.step(envs.action_space.sample())
    envs.reset(options={"state": [state, None, None], "reset_mask": np.array([True, True, False])})
    assert [envs.state(index).step for index in range(3)] == [32, 0, 33]
    assert [envs.scenario(index) == day for index in range(3)] == [True, False, True]


def test_the_other_forms_take_a_state():
    observation, day, state = halfway(SiteEnv(preset="office"))
    options = {"scenario": day, "state": state}
    agents = StationParallelEnv(preset="office")
    agents.reset(options=options)
    adapter = StationVecEnv(1, env_id="V2GSite-v0", preset="office")
    adapter.set_options(options)
    assert [agents.state(), adapter.reset()[0]] == [close(observation, 1e-6)] * 2


def test_the_regret_of_a_resumed_episode_counts_its_past():
    _, day, state = halfway(SiteEnv(preset="office", n_evs=4, early_departure=True))
    envs = RecordRegret(make("V2GSite-v0", 1, scenarios=[day]))
    envs.reset(options={"scenario": day, "state": state})
    for _ in range(day.n_steps - state.step):
        info = envs.step(envs.action_space.sample())[4]
    assert info["episode_cost"][0] == close(evaluate(day, envs.unwrapped.schedule(0)).total, 1e-9)


def test_a_state_of_another_day_is_refused_and_changes_nothing():
    env = StationEnv(scenarios=[small_day({}, {})])
    env.reset()
    env.step([1, 0, 1, 1])
    state = env.state()
    wrong = [
        ({"scenario": small_day({}), "state": state}, "its shapes"),
        ({"scenario": small_day({}, {}, bus_kw=1), "state": state}, "the bus carries"),
        ({"scenario": small_day({"initial_soc_kwh": 3}, {}), "state": state}, "car 0 has another charge"),
        ({"state": dataclasses.replace(state, departure_step=np.array([-1, 3]))}, "car 1 has another"),
        ({"state": {"step": 1}}, r"pass env.unwrapped.state\(\)"),
    ]
    for options, cause in wrong:
        with pytest.raises(ValueError, match=cause):
            env.reset(options=options)
    for _ in range(3):
        env.step([0, 0, 0, 0])
    with pytest.raises(ValueError, match="has ended"):
        env.reset(options={"state": env.state()})
    env.reset(options={"state": state})
    assert env.state().soc_kwh.tolist() == [14, 10]


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_deep_copy_shares_the_days(env_id):
    days = sample_days(3, "office")
    env = gymnasium.make(gymnasium.spec(env_id), scenarios=days)
    env.reset(options={"scenario": 1})
    clone = copy.deepcopy(env)
    assert clone.unwrapped.scenario is days[1]
    clone.reset(options={"scenario": 2})
    assert clone.unwrapped.scenario is days[2] and env.unwrapped.scenario is days[1]
