"""Agents and comparisons on sites."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

from days import small_day
from sites import plain_bill, random_site
from v2g_env import SiteEnv, WrappedPolicy, evaluate, parse_observation, rollout
from v2g_training import StationVecEnv, compare, load_policy
from v2g_training.evaluation.comparison import scored_schedule

SITE = random_site(3, every_field=True)
TINY = {"n_steps": 16, "batch_size": 32, "seed": 0, "policy_kwargs": {"net_arch": [8]}}


@pytest.mark.parametrize("normalised", [False, True])
def test_a_model_of_the_site_is_scored_as_its_library_scores_it(normalised):
    envs = StationVecEnv(2, env_id="V2GSite-v0", scenarios=[SITE], window=3, feeders=5)
    envs = VecNormalize(envs, norm_reward=False) if normalised else envs
    model = PPO("MlpPolicy", envs, **TINY).learn(32)
    envs.training = False
    truth, _ = evaluate_policy(model, envs, n_eval_episodes=2)
    assert evaluate(SITE, rollout(model, SITE)).total == pytest.approx(-truth, rel=1e-5)
    with pytest.raises(ValueError, match="sees 5 feeders, and the day has 6"):
        rollout(model, SITE.replace(feeders=[{"limit_kw": 9}] * 6))


@pytest.mark.parametrize("layout", [{}, {"window": 6, "feeders": 5, "places": 9}])
@pytest.mark.parametrize("env_id", ["V2GSite-v0", "V2GDispatch-v0", "V2GDispatch-v1"])
def test_a_wrapped_model_finds_its_environment(env_id, layout):
    def wrap(env):
        return gymnasium.wrappers.FrameStackObservation(env, 2)

    env = wrap(gymnasium.make(env_id, scenarios=[SITE], **layout))
    model = PPO("MlpPolicy", env, **TINY | {"batch_size": 16})
    observation, _ = env.reset(seed=0)
    for _ in range(SITE.n_steps):
        observation = env.step(model.predict(observation, deterministic=True)[0])[0]
    model.env = None
    assert (rollout(WrappedPolicy(model, wrap), SITE).power_kw == env.unwrapped.schedule().power_kw).all()


def test_an_agent_of_the_station_is_refused():
    site = small_day(solar_kw=2)
    model = PPO("MlpPolicy", gymnasium.make("V2GStation-v0", scenarios=[small_day()]), **TINY | {"batch_size": 16})
    for policy in (model, "pretrained", WrappedPolicy(lambda _: [0, 0], env_id="V2GStation-v0")):
        with pytest.raises(ValueError, match=r"cannot see all of the day, which is a site with solar_kw; train one on"):
            compare({"agent": policy}, [small_day(), site])
    agent = load_policy("pretrained")
    for act in (agent, agent.policy.predict):
        with pytest.raises(ValueError, match="cannot see a site's features"):
            act(SiteEnv(scenarios=[site]).reset()[0])


def test_a_function_sees_a_site_on_every_day_and_every_row_has_the_bill():
    def charge(observation):
        seen = parse_observation(observation)
        assert seen.site is not None
        return np.concatenate([seen.present, np.zeros(len(seen.present))])

    days = [small_day(), SITE]
    result = compare({"mine": charge, "llf": "llf"}, days)
    assert not result.failures
    for row in result.rows:
        cars_kw = scored_schedule(result, days, row["day"], row["policy"]).power_kw.sum(axis=0)
        assert row["bill"] == pytest.approx(plain_bill(days[row["day"]], cars_kw))
        assert row["bill"] == pytest.approx(row["bought"] - row["sold"] + row["demand_charge"])
        assert row["energy_cost"] == pytest.approx(row["bill"] - row["idle_bill"])
