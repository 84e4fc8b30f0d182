"""``mpc-hedged``: what it learns from its examples, and that it knows nothing else."""

import pickle

import numpy as np
import pytest

from days import small_day
from sites import plain_site_cost, random_site
from v2g_baselines import make_policy, solve
from v2g_baselines.policies.hedged.departures import Departures
from v2g_env import Context, SiteEnv, evaluate, rollout, sample_days, save_scenarios
from v2g_training import benchmark, compare

SMALL = {
    "workplace": {"n_evs": 8, "bus_kw": 7, "step_minutes": 60, "forecast_error": 0.2},
    "office": {"n_evs": 6, "bus_kw": 15, "step_minutes": 60},
    "apartments": {"n_evs": 6, "bus_kw": 12, "step_minutes": 120},
    "campus": {"n_evs": 12, "step_minutes": 60},
    "depot": {"n_evs": 2, "bus_kw": 10, "step_minutes": 120},
}
CAR = {"efficiency": 1, "wear_cost": 0, "max_discharge_kw": 0, "desired_soc_kwh": 15, "delay_weight": 100}


def examples_of(preset):
    return sample_days(60, preset, split="train", **SMALL[preset])


def first_power(day, examples):
    return rollout(make_policy("mpc-hedged", examples=examples), day).power_kw[0, 0]


def with_another_future(day, now, rng):
    """Everything that is hidden before step `now` is drawn anew: later cars, true series and true departures."""
    hidden = np.arange(day.n_steps) >= now
    evs = []
    for ev in day.evs:
        announced = ev.announced_departure_step or ev.desired_departure_step
        if ev.arrival_step >= now:
            ev = ev.replace(desired_soc_kwh=ev.capacity_kwh * rng.random())
        elif ev.announced_departure_step and min(announced, ev.desired_departure_step) > now:
            ev = ev.replace(desired_departure_step=now)
        evs.append(ev)
    changes = {"evs": [*evs[:-1], *evs[-1:] * (evs[-1].arrival_step < now or evs[-1].charger is not None)]}
    if day.price_forecast_per_kwh is not None and day.sell_price_per_kwh is None:
        changes["price_per_kwh"] = day.price_per_kwh + hidden * rng.random(day.n_steps)
    if day.solar_forecast_kw is not None:
        changes["solar_kw"] = day.solar_kw * (1 + hidden * rng.random(day.n_steps))
    if day.site_load_forecast_kw is not None:
        changes["site_load_kw"] = day.site_load_kw * (1 - hidden * rng.random(day.n_steps))
    return day.replace(name="other", **changes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("preset", SMALL)
def test_past_actions_do_not_change_when_the_future_does(preset, seed):
    rng = np.random.default_rng(seed)
    (day,) = sample_days(1, preset, seed=seed, **SMALL[preset])
    now = int(rng.choice([ev.arrival_step for ev in day.evs if ev.arrival_step > day.evs[0].arrival_step]))
    other = with_another_future(day, now, rng)
    policy = make_policy("mpc-hedged", examples=examples_of(preset))
    first, second = rollout(policy, day), rollout(policy, other)
    kept = other.n_evs
    np.testing.assert_array_equal(first.power_kw[:kept, :now], second.power_kw[:, :now])
    np.testing.assert_array_equal(*np.minimum([first.departure_step[:kept], second.departure_step], now))
    assert not np.array_equal(first.power_kw[:kept], second.power_kw)


@pytest.mark.parametrize("seed", range(30))
def test_it_plays_any_site_after_any_examples_and_keeps_the_limits(seed):
    day = random_site(seed)
    examples = [random_site(100 + 3 * seed + k) for k in range(3)] if seed % 2 else [day]
    schedule = rollout(make_policy("mpc-hedged", examples=examples), day)
    assert plain_site_cost(day, schedule, slack=1e-6) >= solve(day).lower_bound - 1e-6


def test_it_charges_early_only_if_its_examples_had_cars_come():
    here = CAR | {"desired_departure_step": 3}
    grid = {"bus_kw": 5, "price_per_kwh": [0.3, 0.1, 0.1]}
    quiet = small_day(here, **grid)
    crowded = small_day(here, here | {"desired_soc_kwh": 20, "arrival_step": 1}, **grid)
    assert first_power(quiet, [quiet] * 20) == pytest.approx(0, abs=1e-3)
    assert first_power(quiet, [quiet] * 16 + [crowded] * 4) > 4


def test_it_expects_the_cars_of_the_examples_that_began_like_today():
    here = CAR | {"desired_departure_step": 3}
    idle = here | {"desired_soc_kwh": 10}
    grid = {"bus_kw": 5, "price_per_kwh": [0.3, 0.1, 0.1]}
    busy_start = small_day(here, idle, here | {"desired_soc_kwh": 20, "arrival_step": 1}, **grid)
    examples = [small_day(here, **grid), busy_start] * 25
    assert first_power(small_day(here, **grid), examples) == pytest.approx(0, abs=1e-3)
    assert first_power(small_day(here, idle, **grid), examples) > 4


def test_it_charges_early_only_if_its_examples_drivers_left_early():
    punctual = small_day(CAR, price_per_kwh=[0.3, 0.1], solar_kw=0.01)
    early = punctual.replace_ev(0, desired_departure_step=1, announced_departure_step=2)
    assert first_power(punctual, [punctual] * 10) == pytest.approx(0, abs=1e-3)
    assert first_power(punctual, [punctual] * 9 + [early]) > 4


def test_the_chance_of_leaving_is_that_of_a_car_which_is_still_there():
    cars = [{"desired_departure_step": step, "announced_departure_step": 3} for step in (1, 2, 2, 3, 4)]
    chances = Departures([small_day(*cars)], step_hours=1).leaving_chances(np.array([3, 2, 1, 0]), 4)
    np.testing.assert_allclose(chances, [[0, 1 / 5, 2 / 5, 0], [0, 2 / 4, 0, 0], [0] * 4, [0] * 4])


def test_it_distrusts_a_forecast_that_was_always_too_sunny():
    told = small_day(CAR, price_per_kwh=[0.2, 0.3], sell_price_per_kwh=0, solar_kw=[0, 5], solar_forecast_kw=[0, 5])
    assert first_power(told, [told]) == pytest.approx(0, abs=1e-3)
    assert first_power(told, [told.replace(solar_kw=[0, 1])]) == pytest.approx(4, abs=0.1)


def test_an_error_that_lasted_in_the_examples_is_expected_to_last_today():
    car = CAR | {"desired_departure_step": 3}
    told = small_day(car, price_per_kwh=[0.5, 0.2, 0.3], sell_price_per_kwh=0, solar_forecast_kw=[0, 1, 10])
    dark, bright = (told.replace(solar_kw=np.multiply([0, 1, 10], share)) for share in (0.1, 1.9))
    policy = make_policy("mpc-hedged", examples=[dark, bright] * 10)
    assert rollout(policy, dark).power_kw[0, 1] > 3.5 and rollout(policy, bright).power_kw[0, 1] < 2


def test_at_an_office_it_loses_less_than_mpc_with_haste():
    days = sample_days(12, "office", split="validation", **SMALL["office"])
    context = Context("office", options=SMALL["office"], examples=examples_of("office"))
    hedged, hasty, _ = compare(["mpc-hedged", "mpc-haste"], days, context=context).summary
    assert hedged["excess_percent"] < 0.8 * hasty["excess_percent"]


def test_the_same_examples_give_the_same_day_however_they_come_and_whatever_was_played_before(tmp_path):
    examples = examples_of("office")
    day, other = (day.replace(name="fleet-0123456789abcdef") for day in sample_days(2, "office", **SMALL["office"]))
    save_scenarios(examples, tmp_path / "examples.jsonl")
    own = make_policy("mpc-hedged", examples=examples)
    expected = rollout(own, day, context=Context(examples=[other])).power_kw

    told = make_policy("mpc-hedged")
    rollout(told, other, context=Context(examples=[day]))
    env = SiteEnv(scenarios=[day])
    for _ in range(2):  # It notices a new day without `begin`.
        env.reset(seed=0)
        for _ in range(day.n_steps):
            env.step(own.plan(env.known()))
    for schedule in (
        env.schedule(),
        rollout(told, day, context=Context(examples=examples)),
        rollout(make_policy("mpc-hedged", examples=tmp_path / "examples.jsonl"), day),
        rollout(pickle.loads(pickle.dumps(own)), day),
    ):
        np.testing.assert_array_equal(schedule.power_kw, expected)


def test_it_does_the_same_in_another_currency():
    def in_cents(day):
        weights = ("wear_cost", "delay_weight", "shortfall_weight")
        evs = [ev.replace(**{name: 100 * getattr(ev, name) for name in weights}) for ev in day.evs]
        prices = ("price_per_kwh", "price_forecast_per_kwh", "sell_price_per_kwh")
        return day.replace(evs=evs, **{name: 100 * np.array(getattr(day, name)) for name in prices})

    day, *examples = examples_of("office")
    in_dollars = evaluate(day, rollout(make_policy("mpc-hedged", examples=examples), day)).total
    policy = make_policy("mpc-hedged", examples=list(map(in_cents, examples)))
    assert evaluate(day, rollout(policy, in_cents(day))).total == pytest.approx(in_dollars, rel=1e-3)


def test_without_examples_it_warns_once_and_plays_as_mpc_with_haste():
    day = sample_days(1, "workplace", **SMALL["workplace"])[0].replace(name="monday")
    with pytest.warns(UserWarning, match="no example days.*examples=days") as caught:
        schedule = rollout(make_policy("mpc-hedged"), day)
    assert len(caught) == 1
    np.testing.assert_array_equal(schedule.power_kw, rollout(make_policy("mpc-haste"), day).power_kw)


def test_it_refuses_a_batch_but_plays_one_of_a_single_copy():
    day, *examples = examples_of("office")
    observation, _ = SiteEnv(scenarios=[day]).reset(seed=0)
    policy = make_policy("mpc-hedged", examples=examples)
    np.testing.assert_array_equal(policy(observation[None]), [policy(observation)])
    with pytest.raises(ValueError, match="cannot play a batch"):
        policy(np.stack([observation] * 2))


def test_it_is_never_scored_on_its_own_examples():
    policy = make_policy("mpc-hedged", examples="benchmark:fleet")
    with pytest.raises(ValueError, match="day 0 is among the examples of mine, so"):
        compare({"mine": policy}, "benchmark:fleet")
    with pytest.raises(ValueError, match="among the examples of mine on fleet"):
        benchmark({"mine": policy}, tasks="fleet", quick=True)
