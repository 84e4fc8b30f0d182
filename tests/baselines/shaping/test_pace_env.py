import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3.common.env_checker import check_env as check_sb3_env

from days import any_day, close, plain_cost, random_day, small_day
from shared_files import ROOT, reference
from sites import plain_site_cost, random_site
from v2g_baselines import PaceEnv, PaceVectorEnv, make_policy, solve
from v2g_env import (
    Feeder,
    Planner,
    SiteEnv,
    StationParallelEnv,
    WrappedPolicy,
    evaluate,
    load_scenarios,
    rollout,
    sample_days,
)
from v2g_env.days.frozen.names import TASKS
from v2g_env.dispatch.pace import layout

SITE_TASKS = ["office", "apartments", "campus", "depot"]
# It needs 12.5 kWh from the grid in 8 hours, at up to 5 kW. No shortfall is cheap enough to be worth planning.
PATIENT = {"desired_departure_step": 8, "shortfall_weight": 1e9, "wear_cost": 0.01}


def eight_hours(*cars, **fields):
    return small_day(*(PATIENT | car for car in cars or [{}]), **{"price_per_kwh": [0.2] * 8, "bus_kw": 20} | fields)


def started(day, **options):
    env = PaceEnv(scenarios=[day], **options)
    return env, env.reset(seed=0)[0]


def first_step(day, power=0, peak=0, bids=None):
    """Each car's kW, and the info."""
    env, _ = started(day)
    info = env.step([*(bids or [0] * day.n_evs), *[0] * day.n_evs, power, peak])[4]
    return env.state().power_kw[:, 0].tolist(), info


def random_episode(day, seed=0, size=1, **options):
    env, first = started(day, **options)
    actions = np.random.default_rng(seed).uniform(-size, size, (day.n_steps, *env.action_space.shape))
    return env, first, [env.step(action) for action in actions]


def cost_of(day, act, **options):
    env, _ = started(day, **options)
    return sum(env.step(act(env))[4]["cost"] for _ in range(day.n_steps))


@pytest.mark.parametrize(
    "arguments",
    [{}, {"preset": "office", "n_evs": 4}, {"shaping": "vcg", "n_evs": 2}, {"preset": "depot", "control": "site"}],
)
def test_the_checkers_pass_without_warning(arguments):
    def make():
        return gymnasium.make("v2g_env:V2GDispatch-v1", step_minutes=120, **arguments)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make().unwrapped)
        check_sb3_env(make())
        if "control" not in arguments:
            parallel_api_test(StationParallelEnv("per_car", env=make()), num_cycles=30)
            parallel_seed_test(lambda: StationParallelEnv(env=make()))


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
    site = SiteEnv(scenarios=[day], **options)
    site.reset()
    for action in np.random.default_rng(seed).uniform(-1, 1, (day.n_steps, 14)):
        site.step(action + 0.5 * (np.arange(14) >= 7))
    schedule = site.schedule()
    followed = cost_of(day, lambda env: env.action_for(schedule), **options)
    assert followed == close(evaluate(day, schedule).total, 1e-4)


def assert_sound(env, first, steps):
    assert all(observation in env.observation_space for observation in (first, *(step[0] for step in steps)))
    assert np.isfinite([[step[1], *step[4].values()] for step in steps]).all()


@given(any_day(), st.booleans(), st.integers(0, 2))
def test_any_actions_keep_the_bounds_and_the_true_cost_at_a_station(day, early, spare):
    env, first, steps = random_episode(day, early_departure=early, places=day.n_evs + spare)
    assert_sound(env, first, steps)
    assert sum(step[4]["cost"] for step in steps) == close(plain_cost(day, env.schedule()), 1e-9)


@pytest.mark.parametrize("seed", range(150))
def test_any_actions_ask_only_for_what_fits_a_site(seed):
    day = random_site(seed, every_field=seed % 2)
    env, first, steps = random_episode(day, seed, size=1.5, places=7)
    assert_sound(env, first, steps)
    assert max(step[4]["projection_kw"] for step in steps) < 1e-6
    assert sum(step[4]["cost"] for step in steps) == close(plain_site_cost(day, env.schedule()), 1e-9)


@pytest.mark.parametrize("shaping", ["none", "cheap", "oracle", "vcg"])
@pytest.mark.parametrize("gamma", [1.0, 0.9])
def test_no_shaping_changes_the_order_of_policies(shaping, gamma):
    (day,) = sample_days(1, "office", n_evs=3, step_minutes=120)
    offsets = []
    for seed in range(3):
        env, _, steps = random_episode(day, seed, shaping=shaping, gamma=gamma)
        differences = [reward * env.money_unit + info["cost"] for _, reward, _, _, info in steps]
        offsets.append(differences @ gamma ** np.arange(day.n_steps))
    assert offsets == close([offsets[0]] * 3, 1e-7)


def test_energy_at_its_likely_price_is_no_loss_and_an_arrival_is_none_either():
    _, _, steps = random_episode(eight_hours({}, {"arrival_step": 2, "desired_soc_kwh": 15}), size=0.1)
    assert [step[1] for step in steps] == pytest.approx([0] * 8, abs=1e-6)


def in_another_currency(day, rate):
    def scaled(value):
        return None if value is None else np.multiply(value, rate).tolist()

    of_a_car = ("wear_cost", "delay_weight", "shortfall_weight")
    of_the_day = ("price_per_kwh", "price_forecast_per_kwh", "sell_price_per_kwh", "demand_charge_per_kw")
    evs = [ev.replace(**{name: scaled(getattr(ev, name)) for name in of_a_car}) for ev in day.evs]
    return day.replace(evs=evs, **{name: scaled(getattr(day, name)) for name in of_the_day})


@pytest.mark.parametrize("rate", [1400, 0.001])
@pytest.mark.parametrize("task", [*TASKS, *range(12)])
def test_nothing_depends_on_the_unit_of_money(task, rate):
    day = random_site(task) if isinstance(task, int) else sample_days(1, task)[0]
    ours, theirs = (random_episode(version)[2] for version in (day, in_another_currency(day, rate)))
    for first, second in zip(ours, theirs, strict=True):
        assert (first[0], first[1]) == (close(second[0], 1e-4), close(second[1], 1e-4))


@pytest.mark.parametrize("task", ["workplace", "office", "campus"])
def test_the_future_does_not_show(task):
    (day,) = sample_days(1, task, **{} if task == "campus" else {"forecast_error": 0.3})
    now = sorted(ev.arrival_step for ev in day.evs)[12]
    surprises = {
        name: [*getattr(day, name)[:now], *[5.0] * (day.n_steps - now)]
        for name, forecast in [("solar_kw", day.solar_forecast_kw), ("site_load_kw", day.site_load_forecast_kw)]
        if forecast
    }
    if task == "workplace":
        surprises["price_per_kwh"] = [*day.price_per_kwh[:now], *[5.0] * (day.n_steps - now)]

    def leaving_later(ev):
        is_a_surprise = (ev.announced_departure_step or 0) > now and now < ev.desired_departure_step < day.n_steps
        return ev.replace(desired_departure_step=ev.desired_departure_step + is_a_surprise)

    other = day.replace(evs=[leaving_later(ev) for ev in day.evs if ev.arrival_step < now], **surprises)
    ours, theirs = ([step[0] for step in random_episode(version, places=54)[2]] for version in (day, other))
    assert np.array(ours[: now - 1]) == pytest.approx(np.array(theirs[: now - 1]), abs=1e-6)
    assert (ours[now - 1] != theirs[now - 1]).any()


def test_the_entries_are_named_and_documented():
    day = eight_hours(solar_kw=[0, 7, 0, 0, 0, 0, 0, 0], site_load_kw=2, demand_charge_per_kw=1, peak_kw=5)
    env, observation = started(day)
    seen = dict(zip(env.observation_names, observation.tolist(), strict=True))
    assert seen["car_0.laxity"] == pytest.approx(5.5 / 6.5)
    assert (seen["sun_ahead"], seen["load_ahead"]) == pytest.approx((5 / 45, 12 / 52))
    assert (seen["peak"], seen["peak_headroom"]) == pytest.approx((5 / 15, 3 / 13))
    assert started(day, control="site")[1].tolist() == observation[layout.ROW :].tolist()
    page = (ROOT / "docs/dispatch.md").read_text(encoding="utf-8")
    for name, entry in [*layout.CAR_ENTRIES.items(), *layout.SITE_ENTRIES.items()]:
        assert f"| `{name}` | {entry.meaning} |" in page


@pytest.mark.parametrize("shaping", ["none", "cheap", "oracle", "vcg"])
def test_a_reset_has_the_info_of_a_step(shaping):
    env = PaceEnv(scenarios=[eight_hours(site_load_kw=2, demand_charge_per_kw=3, peak_kw=1)], shaping=shaping)
    at_reset = env.reset()[1]
    at_a_step = env.step([0, 0, 1, 0])[4]
    assert {key: type(value) for key, value in at_reset.items()} == {key: type(at_a_step[key]) for key in at_a_step}
    assert (at_reset["peak_kw"], at_reset["cost"], at_reset["money_unit"]) == (1, 0, env.money_unit)
    drawn_kw = env.state().power_kw[0, 0]
    metered = [at_a_step[key] for key in ("meter_kw", "peak_kw", "demand_charge")]
    assert metered == pytest.approx([2 + drawn_kw, 2 + drawn_kw, 3 * drawn_kw])


def reported(info):
    """A vector environment's info, with only the values that its masks vouch for."""
    keys = [key for key in info if not key.startswith("_") and key != "final_obs" and info[f"_{key}"].any()]
    return {key: reported(info[key]) if key == "final_info" else info[key][info[f"_{key}"]].tolist() for key in keys}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "options", [{"shaping": "none"}, {"car_rewards": True}, {"shaping": "vcg"}, {"control": "site", "gamma": 0.9}]
)
def test_the_native_batch_is_sync_vector_env(mode, options):
    arguments = {"scenarios": [random_day(0, 3, 8), *(random_site(seed, 3, 8) for seed in range(5))], **options}
    native = gymnasium.make_vec("V2GDispatch-v1", 3, autoreset_mode=mode, **arguments)
    sync = SyncVectorEnv([lambda: PaceEnv(**arguments)] * 3, autoreset_mode=mode)

    def assert_same(ours, theirs):
        assert data_equivalence(ours[:-1], theirs[:-1], exact=True) and reported(ours[-1]) == reported(theirs[-1])
        assert native.money_unit.tolist() == list(sync.get_attr("money_unit"))
        assert native.row_places.tolist() == list(sync.get_attr("row_places"))

    assert isinstance(native, PaceVectorEnv)
    assert_same(native.reset(seed=1), sync.reset(seed=1))
    native.action_space.seed(0)
    for _ in range(30):
        actions = native.action_space.sample()
        ours = native.step(actions)
        assert_same(ours, sync.step(actions))
        if mode is AutoresetMode.DISABLED and ours[2].any():
            assert_same(*(envs.reset(options={"reset_mask": ours[2]}) for envs in (native, sync)))


def test_each_place_gets_its_own_cars_cost_in_the_batch():
    envs = gymnasium.make_vec("V2GDispatch-v1", 2, preset="office", n_evs=4, car_rewards=True)
    envs.reset(seed=0)
    totals = sum(envs.step(envs.action_space.sample())[4]["car_rewards"] for _ in range(64))
    for index in range(2):
        costs = evaluate(envs.scenario(index), envs.schedule(index))
        assert totals[index] * envs.money_unit[index] == pytest.approx(-costs.driver - costs.energy)


def test_the_site_takes_the_mean_of_the_agents_that_have_a_car():
    day = eight_hours({}, {}, {"arrival_step": 4})
    env = StationParallelEnv(env=PaceEnv(scenarios=[day]))
    at_reset = env.reset()[1]["place_0"]
    at_a_step = env.step({"place_0": [0, 0, 0.9, 0], "place_1": [0, 0, 0.1, 0], "place_2": [0, 0, -1, 0]})[4]["place_0"]
    assert env.env.state().power_kw[:, 0] == pytest.approx(first_step(day, power=0.5)[0])
    assert at_reset.keys() == at_a_step.keys()


def test_a_bad_action_changes_nothing_and_copies_go_on_alike():
    env, _ = started(small_day({}, {}))
    with pytest.raises(ValueError, match="entry 5 of the action is nan"):
        env.step([0, 0, 0, 0, 0, np.nan])
    with pytest.raises(ValueError, match="a hold for each, and the site's power and peak"):
        env.step([0, 0, 0, 0])
    clones = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = env.step(np.zeros(6))
    assert all(data_equivalence(clone.step(np.zeros(6)), expected, exact=True) for clone in clones)


@pytest.mark.parametrize("env_id", ["V2GDispatch-v0", "V2GDispatch-v1"])
def test_a_finished_copys_action_is_ignored_whatever_it_is(env_id):
    short = small_day(price_per_kwh=[0.1] * 2)
    powers = []
    for ignored in (0, np.nan):
        envs = gymnasium.make_vec(gymnasium.spec(env_id), 2, scenarios=[eight_hours()])
        envs.reset(options={"scenario": [short, eight_hours()]})
        actions = np.zeros(envs.action_space.shape)
        for step in range(3):
            actions[0] = ignored if step == 2 else 0
            envs.step(actions)
        powers.append(envs.state(1).power_kw.tolist())
    assert powers[0] == powers[1]


@pytest.mark.parametrize(
    ("use", "advice"),
    [
        (lambda: PaceEnv(control="all"), "control"),
        (lambda: WrappedPolicy(print, control="site"), "add env_id="),
        (lambda: rollout(Planner, small_day()), "pass an instance"),
        (lambda: started(eight_hours(bus_kw=1))[0].action_for(solve(eight_hours()).schedule), "bus"),
        (lambda: PaceEnv(car_rewards="yes"), "True or False"),
        (lambda: StationParallelEnv(env=PaceEnv(control="site")), 'control="cars"'),
        (lambda: started(small_day(), control="site")[0].action_for(solve(small_day()).schedule), 'control="cars"'),
    ],
)
def test_bad_arguments_are_refused(use, advice):
    with pytest.raises(ValueError, match=advice):
        use()


def test_bids_decide_who_is_late_on_a_feeder_that_is_too_small():
    hurried = {"feeder": 0, "desired_departure_step": 3}
    day = eight_hours(hurried, hurried, feeders=[Feeder(6)])
    assert first_step(day)[0] == pytest.approx([3, 3])
    assert first_step(day, bids=[1, -1])[0] == pytest.approx([5, 1])


def test_a_bus_of_zero_has_finite_observations():
    assert_sound(*random_episode(eight_hours({}, {"desired_departure_step": 2}, bus_kw=0)))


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
