import warnings

import numpy as np
import pytest

from days import small_day
from sites import plain_site_cost
from v2g_baselines import make_mechanism, make_policy, solve
from v2g_baselines.policies.hedging import TUNED
from v2g_env import Context, StationEnv, evaluate, rollout, sample_days
from v2g_env.days.sources import PRESETS


def cost(name, day, **arguments):
    return evaluate(day, rollout(make_policy(name, **arguments), day)).total


@pytest.mark.parametrize("name", ["mpc-haste", "mpc-sampled", "mpc-hedged"])
def test_where_the_preset_is_known_from_the_start_they_are_optimal(name):
    (day,) = sample_days(1, "congested")
    assert cost(name, day) == pytest.approx(solve(day).cost, rel=1e-6)


def test_every_preset_is_tuned_and_a_days_name_tells_its_preset():
    assert set(TUNED) == set(PRESETS)
    (day,) = sample_days(1, "workplace", n_evs=6)
    renamed = day.replace(name="monday")
    assert cost("mpc-sampled", day) == cost("mpc-sampled", renamed, preset="workplace") != cost("mpc-sampled", renamed)
    assert cost("mpc-sampled", renamed) == cost("mpc-haste", renamed)


@pytest.mark.parametrize("name", ["mpc-haste", "mpc-sampled"])
def test_a_context_serves_a_renamed_day_a_mechanism_and_a_users_own_loop(name):
    options = {"n_evs": 8, "bus_kw": 7, "step_minutes": 60}
    day = sample_days(1, "workplace", **options)[0].replace(name="monday")
    context = Context("workplace", options=options)
    own_options = options if name == "mpc-sampled" else {}
    told_directly = make_policy(name, preset="workplace", **own_options)
    expected = rollout(told_directly, day, context=Context("fleet")).power_kw

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        policy = make_policy(name)
        policy.begin(context)
        env = StationEnv(scenarios=[day])
        env.reset(seed=0)
        for _ in range(day.n_steps):
            env.step(policy.plan(env.known()))
        played = rollout(make_policy(name), day, context=context)
        allocated = make_mechanism(f"energy-{name}", context=context).allocate(day)
    for schedule in (env.schedule(), played, allocated):
        np.testing.assert_array_equal(schedule.power_kw, expected)

    with pytest.warns(UserWarning, match=f"{name} does not know its days' preset.*context=") as caught:
        without = rollout(policy, day)
    assert len(caught) == 1
    assert not np.array_equal(without.power_kw, expected)


@pytest.mark.parametrize("name", ["mpc-sampled", "mpc-hedged"])
def test_months_reach_the_days_that_they_learn_from_in_any_form(name):
    options = {"n_evs": 3, "step_minutes": 120}
    (day,) = sample_days(1, "office", **options)
    as_list, as_range = (cost(name, day, preset="office", months=each, **options) for each in ([7, 6], range(6, 8)))
    assert as_list == as_range


def test_a_loop_that_gives_no_context_is_warned():
    observation, _ = StationEnv().reset(seed=0)
    with pytest.warns(UserWarning, match="policy.begin"):
        make_policy("mpc-sampled")(observation)


def test_sampled_futures_make_room_for_cars_that_plain_mpc_does_not_expect():
    options = {"n_evs": 8, "bus_kw": 7, "step_minutes": 60}
    days = sample_days(20, "workplace", **options)
    policy = make_policy("mpc-sampled", preset="workplace", **options)
    optimum = sum(solve(day).cost for day in days)
    regret = sum(evaluate(day, rollout(policy, day)).total for day in days) - optimum
    assert 0 <= regret < 0.5 * (sum(cost("mpc", day) for day in days) - optimum)


def test_at_a_site_nothing_that_is_still_hidden_changes_an_action():
    options = {"n_evs": 6, "step_minutes": 60}
    (day,) = sample_days(1, "office", **options)
    now = day.evs[-1].arrival_step
    hidden = np.arange(day.n_steps) >= now
    other = day.replace_ev(5, desired_soc_kwh=day.evs[-1].capacity_kwh).replace(
        name="office-0123456789abcdef", solar_kw=np.where(hidden, 0, day.solar_kw)
    )
    policy = make_policy("mpc-sampled", preset="office", **options)
    first, second = rollout(policy, day), rollout(policy, other)
    assert first.power_kw[:, :now].any()
    np.testing.assert_array_equal(first.power_kw[:, :now], second.power_kw[:, :now])
    assert plain_site_cost(day, first) >= solve(day).lower_bound - 1e-6


@pytest.mark.parametrize("preset", ["workplace", "depot"])
def test_a_day_that_is_not_of_the_preset_is_still_played(preset):
    assert np.isfinite(cost("mpc-sampled", small_day(), preset=preset))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("llf", {"preset": "office"}, "takes no preset"),
        ("mpc-haste", {"preset": "office", "n_evs": 3}, "takes no n_evs"),
        ("mpc-sampled", {"n_evs": 3}, "name it with preset="),
        ("mpc-sampled", {"preset": "ofice"}, "office"),
        ("mpc-haste", {"examples": [small_day()]}, "takes no examples"),
        ("mpc-hedged", {"examples": [small_day()], "preset": "office"}, "one of the two"),
        ("mpc-hedged", {"examples": []}, "examples: .*at least one day"),
        ("mpc-hedged", {"examples": [3]}, "examples: .*Scenario"),
        ("mpc-hedged", {"n_evs": 3}, "belongs to a preset"),
    ],
)
def test_bad_arguments_are_refused(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        make_policy(name, **arguments)
