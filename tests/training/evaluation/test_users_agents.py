"""A user's agent costs here what Stable-Baselines3's ``evaluate_policy`` says that it costs where it was trained."""

import gymnasium
import numpy as np
import pytest
import supersuit
import torch
from gymnasium import wrappers
from sb3_contrib import ARS, TQC, MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecFrameStack, VecMonitor, VecNormalize

from v2g_baselines import Sweep
from v2g_env import StationParallelEnv, WrappedPolicy, evaluate, rollout, sample_days
from v2g_training import StationVecEnv, compare, load_policy

STATION = {"n_evs": 3, "bus_kw": 6, "step_minutes": 60}
DAYS = sample_days(4, seed=5, **STATION)
SMALL = {"n_steps": 48, "batch_size": 48, "n_epochs": 1}


def make(wrap=lambda env: env, **options):
    """After ``seed(5)`` it plays DAYS."""
    return DummyVecEnv([lambda: wrap(Monitor(gymnasium.make("V2GStation-v0", split="test", **STATION, **options)))])


def trained(env, algorithm=PPO, network="MlpPolicy", **settings):
    """Its weights are scaled up, so that its actions depend strongly on what it sees."""
    model = algorithm(network, env, **(settings or SMALL)).learn(96)
    generator = torch.Generator().manual_seed(0)
    for weights in model.policy.parameters():
        weights.data = torch.randn(weights.shape, generator=generator) * 0.2
    return model


def true_cost(model, env, episodes=4):
    env.training = False
    env.seed(5)
    return -evaluate_policy(model, env, episodes)[0]


def scored(policy, **options):
    return compare({"agent": policy}, DAYS, **options).summary[0]["cost"]


@pytest.fixture(scope="module")
def normalised(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a+b")
    env = VecNormalize(make())
    model = trained(env)
    model.save(folder / "agent")
    env.save(folder / "stats.pkl")
    return model, true_cost(model, env), folder


def test_a_models_own_statistics_are_applied(normalised):
    model, truth, _ = normalised
    assert scored(model) == pytest.approx(truth) != scored(model.policy)


def test_a_saved_model_is_scored_with_its_statistics_in_any_process(normalised):
    _, truth, folder = normalised
    loaded = PPO.load(folder / "agent", VecNormalize.load(folder / "stats.pkl", make()))
    wrapped = WrappedPolicy(
        PPO.load(folder / "agent"), lambda env: VecNormalize.load(folder / "stats.pkl", DummyVecEnv([lambda: env]))
    )
    policies = {"loaded": loaded, "wrapped": wrapped, "named": f"sb3:{folder}/agent.zip+{folder}/stats.pkl"}
    assert [row["cost"] for row in compare(policies, DAYS, sweep=Sweep(jobs=2)).summary[:3]] == pytest.approx(
        [truth] * 3
    )


def test_a_saved_model_is_refused_without_its_statistics(normalised):
    *_, folder = normalised
    for policy in (PPO.load(folder / "agent"), PPO.load(folder / "agent", make()), f"sb3:{folder}/agent.zip"):
        with pytest.raises(ValueError, match=r"sb3:agent\.zip\+statistics\.pkl"):
            scored(policy)
    with pytest.raises(ValueError, match="VecNormalize is new"):
        scored(PPO.load(folder / "agent", VecNormalize(make())))


def test_a_zip_is_never_unpickled_unasked(normalised):
    *_, folder = normalised
    for load in (scored, load_policy):
        with pytest.raises(ValueError, match=r"unpickles.*sb3:"):
            load(str(folder / "agent.zip"))


def test_normalised_rewards_need_no_statistics_and_take_no_others(normalised, tmp_path):
    env = VecNormalize(make(), norm_obs=False)
    model = trained(env)
    model.save(tmp_path / "agent")
    assert [scored(model), scored(f"sb3:{tmp_path}/agent")] == pytest.approx([true_cost(model, env)] * 2)
    with pytest.raises(ValueError, match="trained on raw observations"):
        scored(f"sb3:{tmp_path}/agent+{normalised[2]}/stats.pkl")


@pytest.mark.parametrize(
    ("algorithm", "network", "settings"),
    [
        (RecurrentPPO, "MlpLstmPolicy", SMALL | {"policy_kwargs": {"lstm_hidden_size": 16}}),
        (PPO, "MlpPolicy", SMALL | {"use_sde": True}),
        (SAC, "MlpPolicy", {"buffer_size": 200}),
        (TD3, "MlpPolicy", {"buffer_size": 200}),
        (TQC, "MlpPolicy", {"buffer_size": 200}),
        (ARS, "MlpPolicy", {"n_delta": 2}),
    ],
    ids=["recurrent", "sde", "sac", "td3", "tqc", "ars"],
)
def test_each_algorithm_is_scored_alive_and_from_its_zip(algorithm, network, settings, tmp_path):
    env = make()
    model = trained(env, algorithm, network, **settings)
    model.save(tmp_path / "agent.zip")
    assert [scored(model), scored(f"sb3:{tmp_path}/agent.zip")] == pytest.approx([true_cost(model, env)] * 2)


def test_an_off_policy_model_is_refused_without_its_statistics(tmp_path):
    trained(VecNormalize(make()), SAC, buffer_size=200).save(tmp_path / "agent.zip")
    with pytest.raises(ValueError, match="normalised"):
        scored(SAC.load(tmp_path / "agent.zip"))


def in_a_dictionary(env):
    space = gymnasium.spaces.Dict(station=env.observation_space)
    return wrappers.TransformObservation(env, lambda observation: {"station": observation}, space)


WRAPS = {
    "rescaled": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    "stacked": lambda env: wrappers.FrameStackObservation(env, 2),
    "flattened stack": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
    "negated": lambda env: wrappers.TransformAction(env, np.negative, None),
    "doubled": lambda env: wrappers.TransformObservation(env, lambda observation: 2 * observation, None),
    "dictionary": in_a_dictionary,
}


@pytest.mark.parametrize("name", WRAPS)
def test_a_wrapped_model_is_refused_until_its_wrappers_are_given(name):
    env = make(WRAPS[name])
    model = trained(env, network="MultiInputPolicy" if name == "dictionary" else "MlpPolicy")
    with pytest.raises(ValueError, match="WrappedPolicy"):
        scored(model)
    assert scored(WrappedPolicy(model, WRAPS[name])) == pytest.approx(true_cost(model, env))


def test_other_wrappers_than_the_trained_ones_are_refused():
    model = trained(make(WRAPS["rescaled"]))
    with pytest.raises(ValueError, match="exactly the wrappers of its training"):
        scored(WrappedPolicy(model, WRAPS["stacked"]))


def test_a_smaller_day_is_padded_beneath_the_wrappers():
    model = trained(make(WRAPS["stacked"]))
    (day,) = sample_days(1, n_evs=2, step_minutes=120)
    assert rollout(WrappedPolicy(model, WRAPS["stacked"]), day).power_kw.shape == (2, 6)


def test_statistics_beneath_a_vec_wrapper_are_taken_from_the_model():
    env = VecFrameStack(VecNormalize(make(WRAPS["rescaled"])), 2)
    model = trained(env)
    env.venv.training = False

    def wrap(station):
        return VecFrameStack(VecNormalize(DummyVecEnv([lambda: WRAPS["rescaled"](station)])), 2)

    assert scored(WrappedPolicy(model, wrap)) == pytest.approx(true_cost(model, env))


def test_a_masked_model_gets_its_masks():
    class TwoLevels(gymnasium.ActionWrapper):
        action_space = gymnasium.spaces.Discrete(2)

        def action(self, action):
            return np.array([action] * 3 + [0] * 3)

        def action_masks(self):
            is_early = self.unwrapped.state().step < 3
            return np.array([not is_early, is_early])

    model = MaskablePPO("MlpPolicy", make(TwoLevels), **SMALL)
    schedule = rollout(WrappedPolicy(model, TwoLevels), DAYS[0])
    assert schedule.power_kw[:, 0].all() and not schedule.power_kw[:, 3:].any()


@pytest.mark.parametrize(
    "make_env",
    [lambda: make(early_departure=True), lambda: StationVecEnv(1, split="test", early_departure=True, **STATION)],
)
def test_early_departure_is_taken_from_the_models_environment_or_the_argument(make_env, tmp_path):
    env = make_env()
    model = trained(env)
    model.save(tmp_path / "agent.zip")
    saved = f"sb3:{tmp_path}/agent.zip"
    assert [scored(model), scored(saved, early_departure=True)] == pytest.approx([true_cost(model, env)] * 2)
    assert scored(saved) != pytest.approx(scored(model))


def test_a_policy_that_the_places_share_is_scored_as_supersuit_plays_it():
    def places(copies, **days):
        agents = supersuit.pettingzoo_env_to_vec_env_v1(StationParallelEnv(**days))
        return VecMonitor(supersuit.concat_vec_envs_v1(agents, copies, base_class="stable_baselines3"))

    model = trained(places(2, **STATION), RecurrentPPO, "MlpLstmPolicy", **SMALL, policy_kwargs={"lstm_hidden_size": 8})
    truth = -evaluate_policy(model, places(1, scenarios=DAYS[:1]), 3)[0]
    explicit = WrappedPolicy(model, lambda env: supersuit.pettingzoo_env_to_vec_env_v1(StationParallelEnv(env=env)))
    for policy in (model, explicit):
        assert evaluate(DAYS[0], rollout(policy, DAYS[0])).total == pytest.approx(truth, rel=1e-4)


class Halving(gymnasium.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class Repeating(gymnasium.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class HalvingVec(VecEnvWrapper):
    def step_async(self, actions):
        self.venv.step_async(actions / 2)

    def step_wait(self):
        return self.venv.step_wait()

    def reset(self):
        return self.venv.reset()


@pytest.mark.parametrize("make_env", [lambda: make(Halving), lambda: make(Repeating), lambda: HalvingVec(make())])
def test_a_users_own_wrapper_that_changes_actions_is_found_out(make_env):
    with pytest.raises(ValueError, match=r"trained under (Halving|Repeating).*WrappedPolicy"):
        scored(trained(make_env()))


def test_a_users_own_wrappers_that_only_log_or_reward_are_let_through_untouched():
    class Logging(gymnasium.Wrapper):
        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            self.rewards = [*vars(self).get("rewards", []), reward]
            return observation, reward / 100, *rest

    class Passing(HalvingVec):
        def step_async(self, actions):
            self.venv.step_async(actions)

    env = Passing(make(Logging))
    model = trained(env)
    cost = scored(model)
    assert len(env.venv.envs[0].rewards) == 96
    assert cost == pytest.approx(true_cost(model, env))


def test_early_departure_is_found_beneath_supersuit():
    agents = supersuit.pettingzoo_env_to_vec_env_v1(StationParallelEnv(scenarios=DAYS[:1], early_departure=True))
    env = VecMonitor(supersuit.concat_vec_envs_v1(agents, 1, base_class="stable_baselines3"))
    model = trained(env)
    assert evaluate(DAYS[0], rollout(model, DAYS[0])).total == pytest.approx(
        -evaluate_policy(model, env, 3)[0], rel=1e-4
    )


def make_dispatch(wrap=lambda env: env, version=0, **options):
    env = gymnasium.make(f"V2GDispatch-v{version}", split="test", **STATION, **options)
    return DummyVecEnv([lambda: wrap(Monitor(TrueCost(env)))])


class TrueCost(gymnasium.Wrapper):
    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, -info["cost"], terminated, truncated, info


@pytest.mark.parametrize("name", [None, "normalised", "rescaled", "flattened stack"])
@pytest.mark.parametrize("options", [{"version": 0}, {"version": 1}, {"version": 1, "control": "site"}])
def test_a_dispatch_agent_is_recognised_alive_and_loaded(name, options, tmp_path):
    env = make_dispatch(WRAPS.get(name, lambda env: env), **options)
    env = VecNormalize(env) if name == "normalised" else env
    model = trained(env)
    model.save(tmp_path / "agent")
    policies = [model, PPO.load(tmp_path / "agent")]
    if name in WRAPS:
        policies = [WrappedPolicy(policy, WRAPS[name]) for policy in policies]
    if name == "normalised":
        with pytest.raises(ValueError, match="normalised"):
            scored(policies.pop())
    assert [scored(policy) for policy in policies] == pytest.approx([true_cost(model, env)] * len(policies))


def test_wrappers_that_hide_the_environment_need_its_id(tmp_path):
    def first_five(env):
        return wrappers.TransformObservation(env, lambda seen: seen[:5], gymnasium.spaces.Box(-9, 9, (5,)))

    env = make_dispatch(first_five)
    model = trained(env)
    model.save(tmp_path / "agent")
    loaded = PPO.load(tmp_path / "agent")
    with pytest.raises(ValueError, match="env_id="):
        scored(WrappedPolicy(loaded, first_five))
    policies = [WrappedPolicy(model, first_five), WrappedPolicy(loaded, first_five, "V2GDispatch-v0")]
    assert [scored(policy) for policy in policies] == pytest.approx([true_cost(model, env)] * 2)
