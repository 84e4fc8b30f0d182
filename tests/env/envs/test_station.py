import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import v2g_env
from days import any_day, close, plain_cost, random_day, small_day
from v2g_env import StationEnv, evaluate, parse_observation


def started(day, **options):
    env = StationEnv(scenarios=[day], **options)
    return env, env.reset(seed=0)[0]


@pytest.mark.parametrize("preset", ["paper", "workplace"])
def test_the_checker_passes_without_warning(preset):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make("v2g_env:V2GStation-v0", preset=preset).unwrapped)


def test_the_import_is_light():
    code = "import sys, v2g_env; print([m for m in ('torch', 'cvxpy', 'pandas', 'matplotlib') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_hand_worked_episode():
    env, _ = started(small_day())
    steps = [env.step(action) for action in ([1, 0], [1, -1], [-0.5, 1], [1, 0])]
    assert [step[1] for step in steps] == pytest.approx([-1, -2, 0.4 - 0.2 - 3, -2 * 3.6**2])
    assert [step[2] for step in steps] == [False, False, False, True]
    assert env.schedule().power_kw.tolist() == [[5, 5, -2, 0]]
    assert env.schedule().departure_step.tolist() == [3]
    with pytest.raises(ValueError, match="call reset"):
        env.step([0, 0])


@given(any_day(), st.booleans(), st.integers(0, 2), st.randoms(use_true_random=False))
def test_any_actions_keep_every_constraint_and_sum_to_the_cost(day, early, spare, random):
    env, observation = started(day, early_departure=early, places=day.n_evs + spare, horizon=day.n_steps + spare)
    total = 0.0
    for _ in range(day.n_steps):
        assert observation in env.observation_space
        action = [random.choice([-1, 0, 1, 1e300, random.uniform(-2, 2)]) for _ in range(2 * (day.n_evs + spare))]
        observation, reward, ended, truncated, info = env.step(action)
        total += reward
        assert reward == close(-sum(info[f"{part}_cost"] for part in ("energy", "wear", "delay", "shortfall")), 1e-12)
    assert ended and not truncated and observation in env.observation_space
    assert -total == close(plain_cost(day, env.schedule()), 1e-9)
    assert -total == close(evaluate(day, env.schedule()).total, 1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_feasible_actions_pass_and_others_go_to_the_nearest(seed):
    day = random_day(seed, most_steps=6)
    rng = np.random.default_rng(seed)
    cars = day.table
    (env, _) = started(day)
    up = cars["max_charge_kw"]
    down = cars["max_discharge_kw"]
    kwh = cars["efficiency"] * day.step_hours
    for t in range(day.n_steps):
        before = copy.deepcopy(env)
        soc = env.state().soc_kwh
        here = cars["arrival_step"] <= t
        share = rng.uniform(-1, 1, day.n_evs) * here
        asked = share * np.where(share > 0, up, down)
        info = env.step(np.append(share, np.ones(day.n_evs)))[4]
        applied = env.state().power_kw[:, t]
        limits = (
            -np.minimum(down, soc / kwh) * here,
            np.minimum(up, (cars["capacity_kwh"] - soc) / kwh) * here,
        )
        bus = [{"type": "ineq", "fun": lambda u, side=side: day.bus_kw - side * u.sum()} for side in (1, -1)]
        nearest = minimize(
            lambda u, r=asked: ((u - r) ** 2).sum(),
            0 * asked,
            bounds=np.transpose(limits),
            constraints=bus,
            tol=1e-12,
        )
        assert applied == pytest.approx(nearest.x, abs=1e-4)
        assert info["projection_kw"] == pytest.approx(np.linalg.norm(applied - asked))
        feasible = 0.999 * applied / np.maximum(np.where(applied > 0, up, down), 1e-9)
        assert before.step(np.append(feasible, np.ones(day.n_evs)))[4]["projection_kw"] < 1e-12
        assert before.state().power_kw[:, t] == pytest.approx(0.999 * applied, abs=1e-12)


@pytest.mark.parametrize(
    ("early", "hold", "leaves"), [(False, 0, 2), (False, -1, 2), (True, 0, 2), (True, -1, 0), (False, 1, 4)]
)
def test_a_hold_decides_when_a_car_leaves(early, hold, leaves):
    schedule = v2g_env.rollout(lambda _: [0, hold], small_day(), early_departure=early)
    assert schedule.departure_step.tolist() == [leaves]


@pytest.mark.parametrize("action", [[np.nan, 0], [0, np.inf], [0], [[0, 0]], "go", None, [1j, 0], [[0], [0, 1]]])
def test_a_bad_action_changes_nothing(action):
    env, _ = started(small_day())
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert env.step([1, 0])[1] == pytest.approx(-1)
    assert env.state().step == 1


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_keep_the_state_and_the_days_to_come(clone):
    env = gymnasium.make("V2GStation-v0")
    env.reset(seed=3)
    action = np.full(10, 0.5, np.float32)
    env.step(action)
    other = clone(env)
    ahead = [other.step(action)[0] for _ in range(47)] + [other.reset()[0]]
    np.testing.assert_array_equal(ahead, [env.step(action)[0] for _ in range(47)] + [env.reset()[0]])


def test_the_observation_names_its_parts():
    env, _ = started(small_day({}, {"arrival_step": 2}, price_forecast_per_kwh=[1, 2, 3, 4], start="23:00"))
    seen = parse_observation(env.step([1, 0, 0, 0])[0])
    assert seen.present.tolist() == [True, False]
    assert [seen.soc_kwh[0], seen.needed_kwh[0], seen.delay_weight[0], seen.bus_kw] == pytest.approx([14, 6, 3, 6])
    assert (seen.steps_to_departure.tolist(), seen.steps_left, seen.clock_hour) == ([1, 0], 3, 0)
    assert seen.price_per_kwh == pytest.approx([0.3, 3, 4, 0])
    with pytest.raises(ValueError, match="not an observation"):
        parse_observation(np.zeros(20))


def test_the_largest_day_steps():
    env = StationEnv(n_evs=5000, bus_kw=5000, step_minutes=0.5)
    env.reset(seed=0)
    assert env.step(np.ones(10_000))[0] in env.observation_space
    assert env.state().power_kw.sum() == pytest.approx(5000)


def test_a_larger_day_needs_a_larger_station():
    with pytest.raises(ValueError, match="room for 1"):
        started(small_day())[0].reset(options={"scenario": small_day({}, {})})


@pytest.mark.parametrize("make", [StationEnv, lambda: v2g_env.StationVectorEnv(2)])
def test_unseeded_copies_play_different_days(make):
    original = make()
    firsts = [pickle.loads(pickle.dumps(original)).reset()[0].tobytes() for _ in range(4)]
    assert len(set(firsts)) == 4


def test_an_unknown_keyword_is_pythons_own_error_too():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gymnasium.make("V2GStation-v0", scenarios="jan17-regular", frameskip=1)
