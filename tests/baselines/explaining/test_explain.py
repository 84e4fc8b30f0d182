import re

import numpy as np
import pytest

from days import close, random_day, small_day
from sites import random_site
from v2g_baselines import explain, make_policy, solve
from v2g_env import Schedule, SiteEnv, evaluate, rollout, sample_days

CAR = {"efficiency": 1, "wear_cost": 0, "max_discharge_kw": 0, "desired_soc_kwh": 15, "desired_departure_step": 3}


def any_day(seed):
    return random_site(seed, 4, 10) if seed % 2 else random_day(seed, 4, 10)


@pytest.mark.parametrize("seed", range(40))
def test_step_regrets_are_those_of_a_solve_from_each_of_the_environments_states(seed):
    day = any_day(seed)
    env = SiteEnv(scenarios=[day], early_departure=seed % 4 > 1)
    env.reset(seed=0)
    rng = np.random.default_rng(seed)
    expected = []
    before = optimum = solve(day, gap=1e-9).cost
    for _ in range(day.n_steps):
        *_, has_ended, _, info = env.step(rng.uniform(-0.4, 1, env.action_space.shape))
        after = 0.0 if has_ended else solve(day, gap=1e-9, start=env.state()).cost
        expected.append(info["cost"] + after - before)
        before = after
    cost = evaluate(day, env.schedule()).total

    found = explain(day, env.schedule())
    assert found.proved and (found.step_regret >= 0).all()
    assert found.step_regret == pytest.approx(expected, abs=2e-6 * max(1, abs(cost)))
    assert found.step_regret.sum() == close(cost - optimum, 1e-6) and found.regret == close(cost - optimum, 1e-6)
    for decision in found.decisions:
        assert sum(decision["parts"].values()) == close(decision["regret"], 1e-6)
        assert decision["regret"] == found.step_regret[decision["step"]] and not decision["text"].endswith(": .")


@pytest.mark.parametrize("seed", range(20))
def test_an_optimum_has_no_regret_in_any_step(seed):
    day = any_day(seed)
    best = solve(day, gap=1e-9)
    found = explain(day, best.schedule)
    assert found.proved and found.decisions == []
    assert found.step_regret.max() <= 1e-7 * max(1, abs(best.cost))


@pytest.mark.parametrize("preset", ["congested", "office", "campus"])
def test_it_finds_a_planted_mistake(preset):
    (day,) = sample_days(1, preset, step_minutes=60)
    best = solve(day, gap=1e-9).schedule
    # The car that most needs the step before it leaves gets nothing in it, and all is done as well as can be after.
    last_steps = best.departure_step - 1
    car = int(best.power_kw[np.arange(day.n_evs), last_steps].argmax())
    step = int(last_steps[car])
    power_kw = best.power_kw.copy()
    power_kw[car, step] = 0
    power_kw[:, step] = np.maximum(power_kw[:, step], 0) * (power_kw[:, step].min() >= 0)
    env = SiteEnv(scenarios=[day])
    env.reset(seed=0)
    oracle = make_policy("oracle")
    oracle.foresee(day)
    oracle.schedule = Schedule(power_kw, best.departure_step)
    for _ in range(step + 1):
        env.step(oracle.plan(env.known()))
    schedule = solve(day, gap=1e-9, start=env.state()).schedule

    found = explain(day, schedule)
    (decision,) = found.decisions
    assert decision["step"] == step and decision["regret"] == close(found.regret, 1e-5)
    (blamed,) = [row for row in decision["cars"] if row["car"] == car]
    assert blamed["power_kw"] == 0 and blamed["best_power_kw"] > 1
    assert re.search(rf"car {car} (\(place \d+\) )?drew 0.0 kW", decision["text"])


def test_a_day_worked_by_hand():
    # Waiting at 0.1 loses 5 * (0.2 - 0.1), less a little since the best stop short. Buying at 0.3 loses the same again.
    day = small_day(CAR | {"shortfall_weight": 1e6}, start="09:00")
    found = explain(day, Schedule([[0, 5, 0, 0]], [4]))
    assert found.step_regret == pytest.approx([0.5, 0.5, 0, 3], abs=1e-5)
    assert not found.against_hindsight
    assert str(found).splitlines()[:2] == [
        "The schedule costs 4.50, which is 4.00 above the optimum.",
        "At 12:00 (step 3), 3.00 was lost, chiefly as delay cost: car 0 was held, and should have left.",
    ]
    assert "At 09:00 (step 0), 0.50 was lost, chiefly as energy cost: car 0 drew 0.0 kW, where 5.0 was" in str(found)


@pytest.mark.parametrize(
    "day",
    [
        small_day({"arrival_step": 1}),
        small_day({"announced_departure_step": 3}),
        small_day(price_forecast_per_kwh=[0.1] * 4),
        small_day(solar_kw=1, solar_forecast_kw=2),
    ],
)
def test_on_an_uncertain_day_it_says_that_it_has_hindsight(day):
    found = explain(day, rollout(make_policy("llf"), day))
    assert found.against_hindsight and "with hindsight" in str(found)


def test_without_time_it_still_adds_up_and_says_that_it_is_not_proved():
    (day,) = sample_days(1, "office", n_evs=6)
    schedule = rollout(make_policy("naive"), day)
    found = explain(day, schedule, time_limit=0)
    assert not found.proved and "not proved; raise time_limit" in str(found)
    assert found.lower_bound <= solve(day).cost <= found.optimum + 1e-6
    assert found.step_regret.sum() == close(evaluate(day, schedule).total - found.optimum, 1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((small_day(), Schedule([[9, 0, 0, 0]], [2])), "infeasible schedule"),
        ((small_day(), Schedule([[1, 1]], [2])), "this day needs"),
        ((small_day(), "llf"), "expected a Schedule"),
        (("office", Schedule([[1, 1]], [2])), "Scenario"),
        ((small_day(), Schedule([[0, 0, 0, 0]], [2]), -1), "time_limit"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        explain(*arguments)
