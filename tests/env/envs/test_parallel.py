import copy
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box, Discrete
from pettingzoo.test import parallel_api_test, parallel_seed_test

from days import small_day
from users_wrappers import Repeating
from v2g_env import StationEnv, StationParallelEnv, StationVectorEnv, evaluate, parse_observation

DAY = small_day({"desired_soc_kwh": 0}, {"desired_soc_kwh": 0})
ACTIONS = {"place_0": [0.8, 0], "place_1": [0.2, 0]}
FIRST_REWARDS = np.array([-0.8, -0.2])  # 4 kWh and 1 kWh, at 0.1 for energy and 0.1 for wear


@pytest.mark.parametrize("rewards", ["team", "per_car"])
def test_the_checkers_pass_and_rewards_sum_to_the_costs(rewards):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(StationParallelEnv(rewards, preset="workplace", n_evs=4), num_cycles=200)
        parallel_seed_test(lambda: StationParallelEnv(rewards))
    env = StationParallelEnv(rewards)
    totals = np.zeros(5)
    views, _ = env.reset(seed=0)
    assert parse_observation(views["place_3"]).soc_kwh[0] == pytest.approx(env.env.scenario.evs[3].initial_soc_kwh)
    while env.agents:
        totals += list(env.step({agent: [0.3 * n - 0.1, n % 2] for n, agent in enumerate(env.agents)})[1].values())
    costs = evaluate(env.env.scenario, env.env.schedule())
    assert -totals == pytest.approx([costs.total] * 5 if rewards == "team" else costs.driver + costs.energy)


def test_a_wrappers_truncation_info_and_close_get_through():
    class Closing(gymnasium.Wrapper):
        closed = False

        def close(self):
            self.closed = True

    inner = Closing(gymnasium.wrappers.RecordEpisodeStatistics(gymnasium.wrappers.TimeLimit(StationEnv(), 1)))
    env = StationParallelEnv(env=inner)
    env.reset(seed=0)
    _, _, terminated, truncated, infos = env.step(dict.fromkeys(env.agents, (1, 0)))
    assert all(truncated.values()) and not any(terminated.values()) and not env.agents
    assert infos["place_1"]["episode"]["l"] == 1
    env.close()
    assert inner.closed


def station(env_id="V2GStation-v0"):
    return gymnasium.make(env_id, scenarios=[DAY])


def first_rewards(env, rewards="per_car"):
    game = StationParallelEnv(rewards, env=env)
    game.reset(seed=0)
    return list(game.step(ACTIONS)[1].values())


class Doubling(gymnasium.RewardWrapper):
    calls = 0

    def reward(self, reward):
        self.calls += 1
        return 2 * reward


class Differencing(gymnasium.RewardWrapper):
    last = 0.0

    def reward(self, reward):
        change = reward - self.last
        self.last = reward
        return change


class Fining(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward - 1, *rest


class Reporting(gymnasium.Wrapper):
    def step(self, action):
        observation, _, *endings, info = self.env.step(action)
        return observation, 7.0, *endings, info | {"car_rewards": np.array([3.0, 4.0])}


class LookingAhead(gymnasium.Wrapper):
    def step(self, action):
        copy.deepcopy(self.env).step(np.zeros(4))
        return self.env.step(action)


@pytest.mark.parametrize(
    ("wrap", "expected"),
    [
        (wrappers.RecordEpisodeStatistics, FIRST_REWARDS),
        (LookingAhead, FIRST_REWARDS),
        (lambda env: wrappers.TransformReward(env, lambda reward: 10 * reward), [-8, -2]),
        (lambda env: wrappers.ClipReward(Doubling(env), -1, 1), [-1, -0.4]),
        (lambda env: Doubling(wrappers.ClipReward(env, -0.5, 1)), [-1, -0.4]),
        (lambda env: Doubling(Reporting(Doubling(env))), [6, 8]),
        (Repeating, [-0.8 - 1.6, -0.2 - 0.4]),  # The second hour's price is 0.3.
    ],
)
def test_each_cars_reward_passes_through_the_wrappers(wrap, expected):
    assert first_rewards(wrap(station())) == pytest.approx(expected)


def test_cars_rewards_are_normalised_as_the_stations_is():
    team = first_rewards(wrappers.NormalizeReward(station()), "team")[0]
    assert team < -10
    assert first_rewards(wrappers.NormalizeReward(station())) == pytest.approx(-team * FIRST_REWARDS)


def test_a_step_leaves_the_wrappers_as_the_stations_own_step_would():
    doubling = Doubling(station())
    first_rewards(doubling)
    assert doubling.calls == 1
    assert "step" not in vars(doubling) | vars(doubling.unwrapped)


@pytest.mark.parametrize(("wrapper", "team"), [(Fining, -2), (Differencing, -1)])
def test_a_change_that_cannot_reach_the_cars_is_refused_for_them_alone(wrapper, team):
    assert first_rewards(wrapper(station()), "team") == pytest.approx([team, team])
    with pytest.raises(ValueError, match=f'{wrapper.__name__} changes the station.s reward .* use rewards="team"'):
        first_rewards(wrappers.RecordEpisodeStatistics(wrapper(station())))


def test_the_state_is_the_wrapped_observation():
    bare = StationEnv(scenarios=[DAY])
    game = StationParallelEnv(env=wrappers.TransformObservation(station(), lambda seen: seen / 2, None))
    with pytest.raises(ValueError, match="call reset"):
        game.state()
    game.reset(seed=0)
    assert game.state().tolist() == (bare.reset(seed=0)[0] / 2).tolist()
    views = game.step(ACTIONS)[0]
    assert game.state().tolist() == views["place_0"].tolist() == (bare.step([0.8, 0.2, 0, 0])[0] / 2).tolist()


def test_views_stay_in_their_space_where_the_rows_have_other_bounds():
    space = station().observation_space
    shift = np.where(np.arange(space.shape[0]) < 12, 10, 0).astype(np.float32)
    shifted_space = Box(space.low + shift, space.high + shift)
    game = StationParallelEnv(env=wrappers.TransformObservation(station(), lambda seen: seen + shift, shifted_space))
    views, _ = game.reset(seed=0)
    assert views["place_1"] not in game.state_space
    assert all(view in game.observation_space(agent) for agent, view in views.items())


def rescaled(env):
    return wrappers.RescaleAction(env, np.zeros(4, np.float32), np.array([10, 20, 1, 2], np.float32))


def test_the_agents_spaces_have_the_wrappers_bounds():
    game = StationParallelEnv("per_car", env=rescaled(station()))
    assert [game.action_space(agent).low.tolist() for agent in ACTIONS] == [[0, 0], [0, 0]]
    assert [game.action_space(agent).high.tolist() for agent in ACTIONS] == [[10, 1], [20, 2]]
    game.reset(seed=0)
    assert list(game.step({"place_0": [9, 0], "place_1": [12, 0]})[1].values()) == pytest.approx(FIRST_REWARDS)
    assert StationParallelEnv(env=station()).action_space("place_1") == Box(-1, 1, (2,), np.float32)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: wrappers.TransformAction(station(), np.ones, Discrete(3)), "no two real numbers"),
        (lambda: wrappers.FrameStackObservation(station(), 2), "observation's shape"),
        (lambda: rescaled(station("V2GDispatch-v0")), "different action bounds"),
        (lambda: wrappers.DelayObservation(station("V2GDispatch-v0"), 1), "DelayObservation keeps rows"),
        (lambda: StationVectorEnv(2), "give a single one"),
    ],
)
def test_an_environment_that_cannot_be_split_among_agents_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        StationParallelEnv(env=make())
