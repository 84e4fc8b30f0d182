import numpy as np
import pytest

from days import close, plain_cost, random_day, small_day
from v2g_baselines import make_policy, solve
from v2g_env import StationEnv, evaluate, rollout, sample_days
from v2g_env.playing.harness import make_harness
from v2g_env.playing.interfaces import Size
from v2g_env.playing.rollout import play

URGENT = {"desired_soc_kwh": 30, "desired_departure_step": 3}
DUE_SOONER = {"desired_soc_kwh": 14}


@pytest.mark.parametrize(("name", "first_step"), [("naive", [3, 3, 0]), ("edf", [1, 5, 0]), ("llf", [5, 1, 0])])
def test_who_is_served_first(name, first_step):
    schedule = rollout(make_policy(name), small_day(URGENT, DUE_SOONER, {"desired_soc_kwh": 5}))
    assert schedule.power_kw[:, 0] == pytest.approx(first_step)


@pytest.mark.parametrize(("name", "weight", "leaves"), [("naive", 0, 2), ("llf", 7, 3), ("llf", 7.5, 2), ("edf", 7, 3)])
def test_a_car_is_held_while_that_pays(name, weight, leaves):
    # The last 2 kWh save 2 * 2**2 = 8, and cost 2.5 * (0.2 + 0.1) = 0.75 beside the delay.
    assert rollout(make_policy(name), small_day({"delay_weight": weight})).departure_step.tolist() == [leaves]


@pytest.mark.parametrize("name", ["naive", "edf", "llf", "admm", "mpc", "mpc-haste", "mpc-hedged", "oracle"])
def test_policies_act_on_plain_observations_without_projection(name):
    policy = make_policy(name)
    for day in map(random_day, range(8)):
        env = StationEnv(scenarios=[day], places=7)
        observation, _ = env.reset(seed=0)
        getattr(policy, "foresee", id)(day)
        for _ in range(day.n_steps):
            action = policy(observation)
            observation, _, _, _, info = env.step(action)
            assert action in env.action_space and info["projection_kw"] < 1e-3
        assert plain_cost(day, env.schedule()) >= solve(day).lower_bound - 1e-8


@pytest.mark.parametrize("seed", range(20))
def test_with_everything_known_mpc_is_the_optimum(seed):
    day = random_day(seed) if seed % 2 else sample_days(1, seed=seed, bus_kw=10)[0]
    day = day.replace(evs=[ev.replace(arrival_step=0) for ev in day.evs])
    assert evaluate(day, rollout(make_policy("mpc"), day)).total == close(solve(day, gap=0).cost, 1e-7)


@pytest.mark.parametrize("name", ["mpc", "mpc-haste", "mpc-sampled", "admm", "llf"])
def test_the_future_changes_nothing_before_it_comes(name):
    (day,) = sample_days(1, "workplace", n_evs=12, bus_kw=10, forecast_error=0.3)
    now = day.evs[7].arrival_step
    known = [ev for ev in day.evs if ev.arrival_step < now]
    other = day.replace(
        evs=[*known, day.evs[-1].replace(arrival_step=now, initial_soc_kwh=0)],
        price_per_kwh=[*day.price_per_kwh[:now], *[5.0] * (day.n_steps - now)],
    )
    seen = []
    for version in (day, other):
        env = StationEnv(scenarios=[day])
        harness = make_harness(make_policy(name), version, least=Size(day.n_evs, day.n_steps))
        play(harness, version, None)
        actions = harness.recorder.actions
        observations = [
            env.reset(options={"scenario": version})[0],
            *(env.step(action)[0] for action in actions),
        ]
        seen.append((np.array(observations), np.array(actions)))
    for first, second in zip(*seen, strict=True):
        np.testing.assert_array_equal(first[:now], second[:now])
        assert (first[now:] != second[now:]).any()


def test_the_oracle_must_see_the_day():
    with pytest.raises(ValueError, match="foresee"):
        make_policy("oracle")(StationEnv().reset(seed=0)[0])


def test_haste_charges_early_where_mpc_waits_for_a_small_saving_in_any_currency():
    for unit in (1, 1000):
        car = {"desired_soc_kwh": 14, "wear_cost": 0.1 * unit, "delay_weight": 3 * unit, "shortfall_weight": 2 * unit}
        day = small_day(car, price_per_kwh=[0.1 * unit, 0.095 * unit])
        assert rollout(make_policy("mpc"), day).power_kw[0] == pytest.approx([0, 5], abs=0.1)
        assert rollout(make_policy("mpc-haste"), day).power_kw[0] == pytest.approx([5, 0], abs=0.1)
