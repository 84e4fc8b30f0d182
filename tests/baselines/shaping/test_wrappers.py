import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import Autoreset, TransformReward

from days import close, random_day
from users_wrappers import Repeating
from v2g_baselines import ShapeReward, ShapeVectorReward, make_policy, solve, vcg
from v2g_baselines.shaping.shapers import SHAPINGS
from v2g_env import StationEnv, StationParallelEnv, StationVectorEnv, evaluate, sample_days

DAYS = [*map(random_day, range(8)), *sample_days(2, bus_kw=10)]


def episode(day, shaping, policy=None, seed=0, **options):
    env = ShapeReward(gymnasium.make("V2GStation-v0", scenarios=[day]), shaping, **options)
    env.reset(seed=0)
    env.action_space.seed(seed)
    getattr(policy, "foresee", id)(day)
    steps = [
        env.step(policy.plan(env.unwrapped.known()) if policy else env.action_space.sample())
        for _ in range(day.n_steps)
    ]
    cost = evaluate(day, env.unwrapped.schedule()).total
    assert sum(step[4]["cost"] for step in steps) == close(cost, 1e-9)
    return np.array([step[1] for step in steps]), cost, [step[4] for step in steps]


@pytest.mark.parametrize("day", DAYS)
def test_oracle_rewards_are_minus_the_regret(day):
    best = solve(day, gap=0).cost
    small = 1e-8 * (1 + abs(best))
    rewards, cost, _ = episode(day, "oracle")
    assert rewards.max() <= small
    assert rewards.sum() == close(best - cost, 1e-8)
    assert np.abs(episode(day, "oracle", make_policy("oracle"))[0]).max() <= small


@pytest.mark.parametrize("shaping", SHAPINGS)
@pytest.mark.parametrize("day", DAYS[:5])
def test_no_shaping_changes_the_order_of_policies(day, shaping):
    """Shaped and true returns differ by one constant, whatever the actions, and also with a discount."""
    for gamma in (1.0, 0.9):
        offsets = []
        for seed in range(3):
            rewards, _, infos = episode(day, shaping, seed=seed, gamma=gamma)
            offsets.append((rewards + [info["cost"] for info in infos]) @ gamma ** np.arange(day.n_steps))
        assert offsets == close([offsets[0]] * 3, 1e-7)


@pytest.mark.parametrize("day", DAYS)
def test_vcg_rewards_sum_to_the_utilities_along_the_optimum(day):
    _, _, infos = episode(day, "vcg", make_policy("oracle"))
    result = vcg(day)
    assert sum(info["car_rewards"] for info in infos) == close(result.utilities, 1e-6)
    assert infos[-1]["vcg_utilities"] == close(result.utilities, 1e-6)
    assert infos[-1]["vcg_payments"] == close(result.payments, 1e-6)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("shaping", ["oracle", "cheap", "vcg"])
def test_the_vector_wrapper_is_the_single_one(shaping, mode):
    days = [random_day(seed, 3, 8) for seed in range(6)]
    native = ShapeVectorReward(StationVectorEnv(3, scenarios=days, autoreset_mode=mode), shaping)
    sync = SyncVectorEnv([lambda: ShapeReward(StationEnv(scenarios=days), shaping)] * 3, autoreset_mode=mode)
    assert data_equivalence(native.reset(seed=1), sync.reset(seed=1))
    native.action_space.seed(0)
    for _ in range(30):
        actions = native.action_space.sample()
        ours = native.step(actions)
        assert data_equivalence(ours[:4], sync.step(actions)[:4], exact=True)
        if mode is AutoresetMode.DISABLED and ours[2].any():
            for envs in (native, sync):
                envs.reset(options={"reset_mask": ours[2]})


def cars_returns(env):
    """Each car's return when all charge at once, and the day's costs."""
    game = StationParallelEnv("per_car", env=env)
    totals = 0
    game.reset(seed=0)
    while game.agents:
        totals += np.array(list(game.step(dict.fromkeys(game.agents, (1, 0)))[1].values()))
    return totals, evaluate(env.unwrapped.scenario, env.unwrapped.schedule())


@pytest.mark.parametrize(
    ("wrap", "scale"),
    [(lambda env: env, 1), (Repeating, 1), (lambda env: TransformReward(env, lambda reward: reward / 4), 1 / 4)],
)
def test_agents_can_get_vcg_rewards(wrap, scale):
    day = DAYS[-1]
    totals, costs = cars_returns(wrap(ShapeReward(StationEnv(scenarios=[day]), "vcg")))
    regret = costs.total - solve(day).cost
    assert totals == pytest.approx(scale * (vcg(day).utilities - regret))


def test_agents_share_a_potential_equally():
    day = DAYS[-1]
    totals, costs = cars_returns(ShapeReward(StationEnv(scenarios=[day]), "oracle"))
    assert totals == pytest.approx(solve(day).cost / day.n_evs - costs.driver - costs.energy)


@pytest.mark.parametrize("shaping", ["oracle", "cheap", "vcg"])
def test_an_autoreset_within_gives_the_rewards_of_one_around(shaping):
    def rewards(env):
        env.reset(seed=0)
        return [env.step(np.ones(env.action_space.shape))[1] for _ in range(40)]

    within = ShapeReward(Autoreset(StationEnv(scenarios=DAYS[:8])), shaping)
    around = Autoreset(ShapeReward(StationEnv(scenarios=DAYS[:8]), shaping))
    assert rewards(within) == rewards(around)


def test_repeated_actions_within_keep_the_oracle_exact_and_are_refused_by_vcg():
    day = DAYS[-1]
    env = ShapeReward(Repeating(StationEnv(scenarios=[day])), "oracle")
    env.reset(seed=0)
    rewards = [env.step(np.ones(10))[1] for _ in range(day.n_steps // 2)]
    assert max(rewards) <= 1e-8
    assert sum(rewards) == pytest.approx(solve(day).cost - evaluate(day, env.unwrapped.schedule()).total)
    with pytest.raises(ValueError, match="put that wrapper around ShapeReward"):
        cars_returns(ShapeReward(Repeating(StationEnv(scenarios=[day])), "vcg"))


@pytest.mark.parametrize("shaping", ["oracle", "vcg"])
@pytest.mark.parametrize("env_id", ["V2GStation-v0", "V2GDispatch-v0"])
def test_a_solve_that_runs_out_of_time_is_told_of(shaping, env_id):
    def proved(time_limit):
        if env_id == "V2GDispatch-v0":
            env = gymnasium.make(env_id, scenarios=DAYS[-1:], shaping=shaping, time_limit=time_limit)
        else:
            env = ShapeReward(gymnasium.make(env_id, scenarios=DAYS[-1:]), shaping, time_limit=time_limit)
        return [env.reset(seed=0)[1]["proved"], env.step(np.zeros(10, np.float32))[4]["proved"]]

    assert proved(None) == proved(60) == [True, True]
    with pytest.warns(RuntimeWarning, match="not proved within time_limit=0 s"):
        assert proved(0) == [False, False]
    with pytest.raises(ValueError, match="time_limit is -1"):
        proved(-1)


def test_each_copy_says_whether_its_own_solve_was_proved():
    lone_car = DAYS[-1].replace(evs=DAYS[-1].evs[:1])  # Its best reply is a proof, which takes no time.
    envs = ShapeVectorReward(StationVectorEnv(2, scenarios=[lone_car, DAYS[-1]]), time_limit=0)
    with pytest.warns(RuntimeWarning):
        _, info = envs.reset(options={"scenario": [lone_car, DAYS[-1]]})
    assert info["proved"].tolist() == [True, False]
