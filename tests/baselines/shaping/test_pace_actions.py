"""What the actions of V2GDispatch-v1 make the cars do."""

import numpy as np
import pytest

from days import close, random_schedule, small_day
from pace_days import SITE_TASKS, cost_of, eight_hours, first_step, started
from shared_files import reference
from sites import random_site
from v2g_baselines import make_policy, solve
from v2g_env import (
    Feeder,
    SiteEnv,
    WrappedPolicy,
    evaluate,
    load_scenarios,
    rollout,
)
from v2g_env.days.frozen.names import TASKS

FALLING = [0.4, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2]
RISING = [0.2, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4]
EVEN_KW = 12.5 / 7  # It ends an hour early.


@pytest.mark.parametrize(
    ("fields", "power", "expected_kw"),
    [
        ({"price_per_kwh": FALLING}, 0, EVEN_KW / 2),  # halfway between the even rate and waiting,
        ({"price_per_kwh": RISING}, 0, (EVEN_KW + 5) / 2),  # or buying all now
        ({}, 1, 5),
        ({}, -1, 2.5),  # At one price, neither giving nor waiting pays. It keeps half the thrifty power.
        ({"price_per_kwh": FALLING}, -1, -4),
        ({"price_per_kwh": FALLING, "sell_price_per_kwh": 0.1, "site_load_kw": 3}, -1, -3),  # only the load
        ({"solar_kw": [4] + [0] * 7, "sell_price_per_kwh": 0.05, "price_per_kwh": FALLING}, 0, 4),
        ({"demand_charge_per_kw": 1}, 1, 1.1 * 12.5 / 8),  # a little above the flat power
        ({"demand_charge_per_kw": 1, "peak_kw": 3}, 1, 3),
        ({"import_limit_kw": [20, 20, 0, 0, 0, 0, 0, 0]}, -1, 5),  # The later steps let nothing through.
    ],
)
def test_hand_worked_powers(fields, power, expected_kw):
    powers_kw, info = first_step(eight_hours(**fields), power)
    assert powers_kw == pytest.approx([expected_kw]) and info["projection_kw"] < 1e-9


def test_a_peak_of_one_raises_the_peak_by_a_share_of_the_bus_an_hour():
    day = eight_hours({"max_charge_kw": 20}, demand_charge_per_kw=1, peak_kw=3)
    assert first_step(day, power=1, peak=1)[0] == pytest.approx([3 + 0.2 * 20])


def test_spare_sun_is_stored_past_the_wish_and_later_covers_the_load():
    sun = [4, 0, 0, 0, 0, 0, 0, 0]
    load = [0, 0, 1, 0, 0, 0, 0, 0]
    day = eight_hours({"desired_soc_kwh": 10}, solar_kw=sun, site_load_kw=load, sell_price_per_kwh=0.02)
    env, _ = started(day)
    for power in (0.9, 0, 0, 0):
        env.step([0, 0, power, 0])
    assert env.state().power_kw[0] == pytest.approx([1, 0, -1, 0])


def test_bids_decide_who_gets_the_total_but_take_nothing_that_cannot_wait():
    equal, _ = first_step(eight_hours({}, {}))
    tilted, _ = first_step(eight_hours({}, {}), bids=[0.1, 0])
    assert equal[0] == pytest.approx(equal[1]) and tilted[0] > equal[0] and sum(tilted) == pytest.approx(sum(equal))
    hurried = eight_hours({"desired_departure_step": 3}, {}, price_per_kwh=FALLING)
    assert first_step(hurried, power=-0.8, bids=[-1, 1])[0][0] == pytest.approx(2.5)  # 12.5 kWh, less 2 hours at 5 kW


def test_cars_lend_only_where_the_bus_is_too_small_for_what_cannot_wait():
    day = eight_hours({"desired_departure_step": 3}, {"desired_soc_kwh": 10}, bus_kw=2)
    assert first_step(day)[0] == pytest.approx([5, -3])
    assert min(first_step(day.replace(bus_kw=6), bids=[1, -1])[0]) == 0


def test_noise_keeps_no_car_that_has_its_wish():
    day = small_day({"desired_soc_kwh": 10})
    assert cost_of(day, lambda _: [0, 1, 0, 0]) == 0


def test_the_overload_is_what_the_limits_held_back():
    assert first_step(eight_hours({}, {}, bus_kw=7), power=1)[1]["overload_kw"] == pytest.approx(3)
    on_a_feeder = eight_hours({"feeder": 0}, {"feeder": 0}, feeders=[Feeder(8)])
    assert first_step(on_a_feeder, power=1)[1]["overload_kw"] == pytest.approx(2)
    nearly_there = eight_hours({"desired_soc_kwh": 10.8}, {}, bus_kw=7)  # It wants 1 kW.
    assert first_step(nearly_there, power=1)[1]["overload_kw"] == 0


@pytest.mark.parametrize("task", TASKS)
def test_pace_is_all_zeros_and_small_actions_have_an_effect(task):
    day = load_scenarios(f"benchmark:{task}")[0]
    zeros = cost_of(day, lambda env: np.zeros(env.action_space.shape), places=60)
    assert evaluate(day, rollout(make_policy("pace"), day)).total == close(zeros, 1e-9)
    assert cost_of(day, lambda _: [0, 0], control="site") == close(zeros, 1e-9)
    for power in (-0.05, 0.05) if task in SITE_TASKS else ():
        assert cost_of(day, lambda _, power=power: [power, 0], control="site") != close(zeros, 1e-6)


def test_pace_refuses_another_environments_observation():
    with pytest.raises(ValueError, match="play it there"):
        make_policy("pace")(SiteEnv().reset(seed=0)[0])


@pytest.mark.parametrize("name", ["congested", "edge", "site-small"])
def test_the_reference_optima_are_within_reach(name):
    for day, record in reference(name):
        best = solve(day).schedule
        assert cost_of(day, lambda env, best=best: env.action_for(best)) == close(record["best_cost"], 1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_any_feasible_schedule_is_within_reach(seed):
    day = random_site(seed, every_field=seed % 2)
    options = {"early_departure": seed % 3 == 0, "places": 7}
    schedule = random_schedule(SiteEnv(scenarios=[day], **options), seed)
    followed = cost_of(day, lambda env: env.action_for(schedule), **options)
    assert followed == close(evaluate(day, schedule).total, 1e-4)


def test_bids_decide_who_is_late_on_a_feeder_that_is_too_small():
    hurried = {"feeder": 0, "desired_departure_step": 3}
    day = eight_hours(hurried, hurried, feeders=[Feeder(6)])
    assert first_step(day)[0] == pytest.approx([3, 3])
    assert first_step(day, bids=[1, -1])[0] == pytest.approx([5, 1])


def second_step_kw(arrival_step, price, power):
    car = {"arrival_step": arrival_step, "desired_soc_kwh": 15}  # Twice its 6.25 kWh are 74% of 7 hours of bus.
    env, _ = started(eight_hours(car, bus_kw=2.4, price_per_kwh=[price, price, *FALLING[2:]]))
    for _ in range(2):
        env.step([0, 0, power, 0])
    return env.state().power_kw[0, 1]


def test_newcomers_that_would_crowd_the_bus_if_more_came_are_not_put_off():
    assert second_step_kw(arrival_step=1, price=0.22, power=-0.8) == pytest.approx(2.4)
    assert second_step_kw(arrival_step=0, price=0.22, power=-0.8) < 1


def test_a_price_spike_lets_a_low_power_put_newcomers_off():
    assert second_step_kw(arrival_step=1, price=2, power=-0.8) < 1
    assert second_step_kw(arrival_step=1, price=2, power=0) == pytest.approx(2.4)


def test_like_cars_do_not_take_turns_to_drain_each_other():
    car = {"desired_departure_step": 5, "discharge_efficiency": 0.9, "shortfall_weight": 10}
    day = eight_hours(car, car, bus_kw=3)
    assert rollout(make_policy("pace"), day).power_kw.min() >= 0
    assert first_step(day, bids=[1, -1])[0] == pytest.approx([5, -2])


def test_a_function_can_control_the_site_alone():
    day = eight_hours({}, {}, price_per_kwh=FALLING)
    eager = WrappedPolicy(lambda _: [1, 0], env_id="V2GDispatch-v1", control="site")
    assert rollout(eager, day).power_kw[:, 0] == pytest.approx([5, 5])
