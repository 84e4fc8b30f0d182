import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from scipy.optimize import LinearConstraint, minimize

from days import close, small_day
from sites import at, feeders_above, plain_charges, plain_site_cost, random_site
from v2g_env import (
    Feeder,
    SiteEnv,
    SiteVectorEnv,
    StationEnv,
    StationParallelEnv,
    evaluate,
    parse_observation,
    sample_days,
)
from v2g_env.model.costs import step_costs


def random_actions(env, seed):
    """Many are at a limit, at zero, or outside the box."""
    rng = np.random.default_rng(seed)
    shape = (env.scenario.n_steps, *env.action_space.shape)
    return np.where(rng.random(shape) < 0.5, rng.uniform(-1.3, 1.3, shape), rng.choice([-1, 0, 1, 1], shape))


def started(day, **arguments):
    env = SiteEnv(scenarios=[day], **arguments)
    return env, env.reset(seed=0)[0]


def requests_kw(env, action):
    """By car."""
    shares = np.clip(action[env.car_places], -1, 1)
    cars = env.scenario.table
    return shares * np.where(shares > 0, cars["max_charge_kw"], cars["max_discharge_kw"])


@pytest.mark.parametrize("seed", range(150))
def test_any_actions_keep_every_limit_and_earn_minus_the_cost(seed):
    day = random_site(seed)
    env, observation = started(day, early_departure=seed % 3 == 0, places=8)
    actions = random_actions(env, seed)
    steps = [env.step(action) for action in actions]
    schedule = env.schedule()
    cost = plain_site_cost(day, schedule)
    assert sum(step[1] for step in steps) == close(-cost, 1e-9)
    assert evaluate(day, schedule).total == close(cost, 1e-9)
    assert all(env.observation_space.contains(seen) for seen in [observation, *(step[0] for step in steps)])
    asked = np.array([requests_kw(env, action) for action in actions]).T
    assert (np.minimum(asked, 0) <= schedule.power_kw).all() and (schedule.power_kw <= np.maximum(asked, 0)).all()
    final = [plain_charges(day, ev, powers) for ev, powers in zip(day.evs, schedule.power_kw, strict=True)]
    assert env.state().soc_kwh == close(final, 1e-9)
    if seed % 3:
        assert [step[4]["cost"] for step in steps] == close(step_costs(day, schedule), 1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_energy_balances_at_the_meter(seed):
    day = random_site(seed, every_field=True)
    env, _ = started(day)
    infos = [env.step(action)[4] for action in random_actions(env, seed)]
    costs = evaluate(day, env.schedule())
    for t, (info, cars_kw) in enumerate(zip(infos, env.schedule().power_kw.sum(axis=0), strict=True)):
        sun_taken_kw = at(day.site_load_kw, t) + cars_kw - info["meter_kw"]
        assert -1e-9 <= sun_taken_kw <= at(day.solar_kw, t) + 1e-9
        assert -at(day.export_limit_kw, t) - 1e-9 <= info["meter_kw"] <= at(day.import_limit_kw, t) + 1e-9
        assert info["cost"] == close(sum(value for name, value in info.items() if name.endswith("_cost")), 1e-9)
    metered_kwh = day.step_hours * sum(info["meter_kw"] for info in infos)
    assert metered_kwh == close(costs.bill.bought_kwh - costs.bill.sold_kwh, 1e-9)
    assert infos[-1]["peak_kw"] == close(max(costs.bill.peak_kw, day.peak_kw), 1e-9)
    added_charge = costs.bill.demand_charge - costs.idle_bill.demand_charge
    assert sum(info["demand_charge"] for info in infos) == close(added_charge, 1e-9)
    assert costs.energy.sum() == close(costs.bill.total - costs.idle_bill.total, 1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_an_infeasible_action_goes_to_the_nearest_powers_by_slsqp(seed):
    rng = np.random.default_rng(seed)
    feeders = [{"limit_kw": rng.uniform(0, 7), "parent": rng.choice([None, *range(k)])} for k in range(4)]
    cars = [{"feeder": rng.choice([None, 0, 1, 2, 3])} for _ in range(7)]
    day = small_day(*cars, feeders=feeders, import_limit_kw=4, export_limit_kw=1, site_load_kw=2, solar_kw=1)
    env, _ = started(day)
    action = rng.uniform(-1, 1, 14)
    env.step(action)
    asked = requests_kw(env, action)
    below = np.array([[k in feeders_above(day, ev) for ev in day.evs] for k in range(4)], float)
    limits = np.array([feeder["limit_kw"] for feeder in feeders])
    nearest = minimize(
        lambda u: (((u - asked) ** 2).sum() / 2, u - asked),
        0 * asked,
        jac=True,
        bounds=np.column_stack([np.minimum(asked, 0), np.maximum(asked, 0)]),
        constraints=[LinearConstraint(below, -limits, limits), LinearConstraint(np.ones(7), -3, 3)],
        method="SLSQP",
        options={"ftol": 1e-13},
    )
    assert env.state().power_kw[:, 0] == pytest.approx(nearest.x, abs=1e-5)


def with_another_future(day, now):
    """All that is not known by step `now` is changed. Forecasts are known."""
    later = np.arange(day.n_steps) > now
    evs = []
    for ev in day.evs:
        announced = ev.announced_departure_step
        if ev.arrival_step > now:
            arrival = max(ev.arrival_step, ev.desired_departure_step - 1)
            ev = ev.replace(arrival_step=arrival, desired_soc_kwh=0, wear_cost=3, announced_departure_step=None)
        elif announced is not None and now + 1 < min(announced, ev.desired_departure_step):
            ev = ev.replace(desired_departure_step=now + 1)
        evs.append(ev)
    changes = {"price_per_kwh": 0.5, "sell_price_per_kwh": 0.5, "solar_kw": 3.0}
    series = {name: np.array(getattr(day, name)) + later * change for name, change in changes.items()}
    return day.replace(evs=evs, site_load_kw=np.array(day.site_load_kw) * ~later, **series)


@pytest.mark.parametrize("env_id", ["V2GSite-v0", "V2GDispatch-v0"])
@pytest.mark.parametrize("seed", range(30))
def test_observations_show_nothing_of_the_future(seed, env_id):
    pytest.importorskip("v2g_baselines")
    day = random_site(seed, every_field=True)
    now = day.n_steps // 2
    envs = [gymnasium.make(env_id, scenarios=[each]).unwrapped for each in (day, with_another_future(day, now))]
    seen = [[env.reset(seed=0)[0]] for env in envs]
    for action in random_actions(envs[0], seed)[:now]:
        for env, observations in zip(envs, seen, strict=True):
            observations.append(env.step(action)[0])
    assert np.array(seen[0]) == pytest.approx(np.array(seen[1]), rel=1e-6, abs=1e-7)
    assert all(envs[0].observation_space.contains(observation) for observation in seen[0])


def test_an_announced_departure_is_seen_until_the_earlier_of_the_two():
    cars = [{"desired_departure_step": 3, "announced_departure_step": 1}, {"announced_departure_step": 4}]
    env, observation = started(small_day(*cars))
    seen = [observation, *(env.step(np.zeros(4))[0] for _ in range(2))]
    assert parse_observation(np.array(seen)).steps_to_departure.tolist() == [[1, 4], [2, 3], [1, 0]]


def test_a_held_car_leaves_when_the_next_one_arrives():
    second = {"charger": 5, "arrival_step": 3, "desired_departure_step": 4, "initial_soc_kwh": 17}
    env, _ = started(small_day(second, {"charger": 5}))
    steps = [env.step([0.0, 1.0]) for _ in range(4)]
    assert env.car_places == [0, 0] and env.schedule().departure_step.tolist() == [4, 3]
    assert [step[1] for step in steps] == [0, 0, -3 - 2 * 10**2, -2 * 3**2]
    assert parse_observation(steps[2][0]).soc_kwh == [17]


def test_the_observation_has_a_window_the_peak_and_each_places_tightest_limit():
    day = small_day(
        {"feeder": 1, "discharge_efficiency": 0.5},
        {"min_soc_kwh": 4},
        feeders=[{"limit_kw": 3}, {"limit_kw": 9, "parent": 0}],
        solar_kw=[1, 2, 3, 4],
        solar_forecast_kw=7,
        sell_price_per_kwh=0.05,
        price_forecast_per_kwh=[0.2, 0.2, 0.3, 0.1],
        site_load_kw=2,
        import_limit_kw=5,
        demand_charge_per_kw=8,
    )
    env, _ = started(day, window=4)
    seen = parse_observation(env.step([1.0, 0, 0, 0])[0])
    assert seen.price_per_kwh == pytest.approx([0.3, 0.3, 0.1, 0])
    assert seen.site.sell_price_per_kwh == pytest.approx([0.05, 0.15, -0.25, 0])
    assert seen.site.sun_kw.tolist() == [2, 7, 7, 0]
    assert (seen.site.peak_kw, seen.site.demand_charge_per_kw) == (4, 8)
    assert (seen.site.limit_kw.tolist(), seen.site.feeder.tolist()) == ([3, 5], [1, -1])
    assert (seen.site.feeder_limit_kw[:2].tolist(), seen.site.feeder_parent[:2].tolist()) == ([3, 9], [-1, 0])
    assert seen.site.drain == pytest.approx([2, 0.8]) and seen.site.min_soc_kwh.tolist() == [0, 4]
    assert env.known().site.sun_kw.tolist() == seen.site.sun_kw.tolist()


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_native_batch_is_many_single_sites(mode):
    days = [random_site(seed, 4, 8) for seed in range(12)]
    native = SiteVectorEnv(3, scenarios=days, autoreset_mode=mode)
    sync = SyncVectorEnv([lambda: SiteEnv(scenarios=days)] * 3, autoreset_mode=mode)
    assert data_equivalence(native.reset(seed=1), sync.reset(seed=1), exact=True)
    native.action_space.seed(0)
    for _ in range(40):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), sync.step(actions)
        assert data_equivalence(ours[:4], theirs[:4], exact=True) and set(ours[4]) == set(theirs[4])
        if mode is AutoresetMode.DISABLED and ours[2].any():
            for envs in (native, sync):
                envs.reset(options={"reset_mask": ours[2]})


def test_a_preset_plays_the_stations_days_and_feasible_actions_cost_the_same():
    envs = [make(n_evs=3, bus_kw=30) for make in (SiteEnv, StationEnv)]
    for env in envs:
        env.reset(seed=4)
    assert envs[0].scenario == envs[1].scenario == sample_days(1, n_evs=3, bus_kw=30, seed=4, split="train")[0]
    for action in random_actions(envs[0], 0):
        assert envs[0].step(action)[1] == close(envs[1].step(action)[1], 1e-12)


def test_a_week_of_five_minutes_has_two_actions_a_charger():
    stays = [{"charger": k % 3, "arrival_step": 20 * k, "desired_departure_step": 20 * k + 30} for k in range(99)]
    day = small_day(*stays, step_minutes=5, price_per_kwh=[0.1] * 2016, demand_charge_per_kw=2)
    env, _ = started(day)
    assert env.action_space.shape == (6,)
    assert env.observation_space == started(small_day({}, {}, {}))[0].observation_space
    reward = sum(env.step(action)[1] for action in random_actions(env, 0))
    assert reward == close(-plain_site_cost(day, env.schedule()), 1e-9)


def test_a_copy_and_a_pickle_go_on_as_the_original():
    env, _ = started(random_site(3, every_field=True))
    first, *rest = random_actions(env, 0)
    env.step(first)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for action in rest:
        expected = env.step(action)
        assert all(data_equivalence(other.step(action), expected, exact=True) for other in copies)


def test_a_pickle_with_the_attribute_names_of_version_0_2_loads_new_days():
    env = SiteEnv(scenarios=[random_site(seed, every_field=True) for seed in range(4)])
    env.reset(seed=0)
    old = copy.deepcopy(env)
    state = vars(old._batch.site)
    state["_shelf_of"], state["_free_shelves"] = state.pop("_row_of"), state.pop("_free_rows")
    loaded = pickle.loads(pickle.dumps(old))
    assert all(data_equivalence(loaded.reset(seed=seed), env.reset(seed=seed), exact=True) for seed in range(4))


def test_the_checkers_pass_without_warning():
    from pettingzoo.test import parallel_api_test

    days = [random_site(seed, every_field=True) for seed in (3, 4)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make("V2GSite-v0", scenarios=days).unwrapped, skip_render_check=True)
        parallel_api_test(StationParallelEnv(scenarios=days))


@pytest.mark.parametrize("seed", range(10))
def test_the_chargers_own_rewards_sum_to_the_sites(seed):
    day = random_site(seed, every_field=True)
    game = StationParallelEnv("per_car", scenarios=iter([day]))
    game.reset(seed=0)
    for action in random_actions(game.env, seed):
        _, rewards, _, _, infos = game.step(dict(zip(game.agents, action.reshape(2, -1).T, strict=True)))
        assert sum(rewards.values()) == close(-infos["place_0"]["cost"], 1e-9)


def test_the_station_refuses_a_site_and_names_its_fields():
    site = small_day({"min_soc_kwh": 2}, solar_kw=3)
    with pytest.raises(ValueError, match=r"solar_kw, min_soc_kwh; use V2GSite-v0"):
        StationEnv(scenarios=[small_day(), site])
    with pytest.raises(ValueError, match="use V2GSite-v0"):
        StationEnv(scenarios=[small_day()]).reset(options={"scenario": site})
    StationEnv(scenarios=[small_day({"taper_from_kwh": 40}, solar_kw=[0] * 4)])  # These restate the defaults.


def test_a_day_with_more_feeders_than_the_observation_holds_is_refused():
    env, _ = started(small_day())
    with pytest.raises(ValueError, match=r"9 feeders.*larger feeders="):
        env.reset(options={"scenario": small_day(feeders=[{"limit_kw": 1}] * 9)})


def test_a_batch_of_ever_new_days_keeps_each_copy_its_own():
    envs = SiteVectorEnv(3, scenarios=lambda rng: random_site(rng.integers(9), 4, 6), places=4, horizon=6)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    returns = np.zeros(3)
    for _ in range(100):
        _, rewards, ended, _, _ = envs.step(envs.action_space.sample())
        returns += rewards
        for row in np.flatnonzero(ended):
            assert returns[row] == close(-plain_site_cost(envs.scenario(row), envs.schedule(row)), 1e-9)
            returns[row] = 0


@pytest.mark.parametrize("make", [StationEnv, SiteEnv, StationParallelEnv])
def test_making_an_environment_calls_a_users_generator_once(make):
    calls = []
    make(scenarios=lambda _: calls.append(1) or small_day())
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("cars", "fields", "overload_kw"),
    [
        ([{}, {}], {"bus_kw": 7}, 3),
        ([{}, {}], {"bus_kw": 20, "import_limit_kw": 8, "site_load_kw": 2}, 4),
        ([{"feeder": 0}, {"feeder": 0}], {"bus_kw": 7, "feeders": [Feeder(8)]}, 2 + 1),
        ([{"initial_soc_kwh": 39.2, "capacity_kwh": 40}, {}], {"bus_kw": 7}, 0),  # The first battery takes 1 kW.
    ],
)
def test_the_overload_is_what_broke_the_grids_limits_and_not_a_batterys(cars, fields, overload_kw):
    info = started(small_day(*cars, **fields))[0].step([1, 1, 0, 0])[4]
    assert info["overload_kw"] == pytest.approx(overload_kw) and info["projection_kw"] > 0
