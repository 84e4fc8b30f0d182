import numpy as np
import pytest

from days import close, random_day, small_day
from shared_files import reference_or_excerpt
from sites import plain_site_cost, random_site
from structured_days import FAMILIES, in_other_units, structured_day
from v2g_baselines import Miqp, make_policy, solve
from v2g_baselines.solvers import problem
from v2g_baselines.solvers.site import tree
from v2g_baselines.solvers.site.convex import relaxation
from v2g_env import SiteEnv, evaluate, rollout, sample_days


@pytest.mark.parametrize("name", ["site-small", "site-edge", "site-medium", "site-tight"])
def test_the_reference_optima_are_proved_and_replay(name):
    for day, record in reference_or_excerpt(name):
        solution = solve(day)
        assert solution.status == "optimal"
        assert solution.cost == close(record["best_cost"], 3e-6)
        assert solution.lower_bound <= record["best_cost"] + 1e-6 * max(1, abs(solution.cost))
        assert plain_site_cost(day, solution.schedule) == close(solution.cost, 1e-9)
        assert evaluate(day, rollout(make_policy("oracle"), day)).total == close(record["best_cost"], 3e-6)


def test_a_demand_charge_gives_the_optimum_that_arithmetic_gives():
    # A kW in both hours costs 0.2 + 0.4 for energy and wear and 1 for the peak, and stores 1.6 kWh. So the shortfall s
    # has 2 * 2 s * 1.6 = 1.6.
    day = small_day({"desired_soc_kwh": 14, "delay_weight": 100}, demand_charge_per_kw=1)
    solution = solve(day)
    kw = (4 - 0.25) / 1.6
    assert solution.schedule.power_kw == pytest.approx(np.array([[kw, kw, 0, 0]]), abs=1e-4)
    assert solution.cost == pytest.approx(1.6 * kw + 2 * 0.25**2)


@pytest.mark.parametrize("seed", range(24))
def test_the_miqp_agrees(seed):
    day = random_site(seed, most_cars=3, most_steps=8, every_field=seed % 2)
    options = {"discharge": seed % 5 > 0, "delays": seed % 7 > 0}
    exact = solve(day, **options)
    miqp = solve(day, "miqp", solver="SCIP" if seed % 3 else "HIGHS", **options)
    assert exact.status == miqp.status == "optimal"
    assert plain_site_cost(day, exact.schedule) == close(plain_site_cost(day, miqp.schedule), 2e-6)
    assert exact.lower_bound <= miqp.cost + 1e-9 * (1 + abs(miqp.cost))


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_any_site_is_solved_to_a_proved_optimum(first):
    for seed in range(first, first + 100):
        day = random_site(seed, every_field=seed % 4 == 0)
        solution = solve(day)
        assert solution.status == "optimal", seed
        assert plain_site_cost(day, solution.schedule) == close(solution.cost, 1e-9), seed


@pytest.mark.parametrize("seed", range(40))
def test_the_flows_agree_where_both_apply(seed, monkeypatch):
    day = random_day(seed)
    day = day.replace(
        evs=[ev.replace(min_soc_kwh=ev.initial_soc_kwh / 2) for ev in day.evs], solar_kw=3, site_load_kw=1
    )
    by_flows = solve(day)
    assert by_flows.meter_shadow_price_per_kwh is None
    monkeypatch.setattr(problem, "is_a_flow", lambda _: False)
    assert solve(day).cost == close(plain_site_cost(day, by_flows.schedule), 2e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_flows_agree_on_structured_days(family):
    day = structured_day(family, seed=0, cars=5, steps=24)
    solution = solve(day.replace(import_limit_kw=day.bus_kw))
    assert solution.status == "optimal" and solution.cost == close(solve(day).cost, 2e-6)


@pytest.mark.parametrize("by_step", [False, True])
def test_either_order_of_the_rows_and_mixes_give_the_same_optimum(by_step, monkeypatch):
    days = [random_site(seed, every_field=True) for seed in range(10)]
    days += [day.replace(demand_charge_per_kw=1) for day in sample_days(2, bus_kw=10)]
    costs = [solve(day).cost for day in days]
    monkeypatch.setattr(relaxation, "estimate_work", lambda *_: (1e-5, 1e4, by_step))
    monkeypatch.setattr(tree, "_UNDECIDED_FOR_A_MIX", 1)
    monkeypatch.setattr(tree, "_CARS_AT_STAKE", 0.1)
    for day, cost in zip(days, costs, strict=True):
        solution = solve(day)
        assert solution.status == "optimal" and solution.cost == close(cost, 2e-6)


@pytest.mark.parametrize("seed", range(15))
def test_the_cost_to_go_completes_the_episode(seed):
    day = random_site(seed, every_field=seed % 2)
    env = SiteEnv(scenarios=[day], early_departure=seed % 3 == 0)
    env.reset(seed=0)
    env.action_space.seed(seed)
    spent = 0.0
    for _ in range(day.n_steps):
        spent -= env.step(env.action_space.sample())[1]
        rest = solve(day, start=env.state())
        assert rest.status == "optimal"
        assert spent + rest.cost == close(plain_site_cost(day, rest.schedule), 1e-8)


LIMITS = {"bus_kw": 12, "import_limit_kw": 14, "feeders": [{"limit_kw": 4}]}


@pytest.mark.parametrize(
    ("prices", "tight", "wider"),
    [
        ("shadow_price_per_kwh", {"bus_kw": 7}, {"bus_kw": 7.01}),
        ("meter_shadow_price_per_kwh", {"import_limit_kw": 8}, {"import_limit_kw": 8.01}),
        ("feeder_shadow_price_per_kwh", {}, {"feeders": [{"limit_kw": 4.01}]}),
    ],
)
def test_shadow_prices_are_what_a_wider_limit_would_save(prices, tight, wider):
    cars = [{"feeder": 0, "discharge_efficiency": 0.9, "delay_weight": 1e3}, {"delay_weight": 1e3}]
    day = small_day(*cars, site_load_kw=1, demand_charge_per_kw=0.5, **LIMITS | tight)
    solution = solve(day, gap=0)
    saving = (solution.cost - solve(day.replace(**wider), gap=0).cost) / 0.01
    assert saving > 1 and getattr(solution, prices).sum() == pytest.approx(saving, rel=0.02)
    if "bus_kw" not in tight:
        assert not solution.shadow_price_per_kwh.any()


@pytest.mark.parametrize(("money", "energy"), [(1e-6, 1), (2000, 1), (1, 1000), (0.01, 0.001)])
def test_no_result_depends_on_the_units(money, energy):
    for seed in range(20):
        day = random_site(seed, every_field=True)
        other = solve(in_other_units(day, money, energy))
        assert other.status == "optimal" and other.cost / money == close(solve(day).cost, 2e-6)


def test_no_energy_moves_for_nothing_at_zero_wear():
    cars = [{"wear_cost": 0, "desired_soc_kwh": wish, "desired_departure_step": 4} for wish in (14, 10)]
    day = small_day(*cars, price_per_kwh=[0.2] * 4, import_limit_kw=20)
    assert solve(day).schedule.power_kw[0].min() >= 0


def test_a_car_may_not_waste_energy_to_earn_a_negative_price():
    # Full, it can only discharge 2 kWh at a loss of 0.4, which makes room for 5 kWh that earn 1.
    car = {"initial_soc_kwh": 40, "discharge_efficiency": 0.5, "wear_cost": 0}
    solution = solve(small_day(car, price_per_kwh=[-0.2, -0.2]))
    assert solution.status == "optimal" and solution.cost == pytest.approx(-0.6)


def test_too_many_branches_on_directions_end_with_a_true_gap(monkeypatch):
    car = {"initial_soc_kwh": 33, "discharge_efficiency": 0.6, "wear_cost": 0, "desired_departure_step": 8}
    day = small_day(car, price_per_kwh=[-0.2] * 8)
    best = solve(day, "miqp").cost
    assert solve(day).cost == close(best, 2e-6)
    monkeypatch.setattr(tree, "MOST_DIRECTION_BRANCHES", 0)
    solution = solve(day)
    assert (
        solution.status == "feasible" and solution.lower_bound < best <= plain_site_cost(day, solution.schedule) + 1e-9
    )


def test_no_time_still_gives_a_schedule_and_a_bound():
    (day,) = sample_days(1, n_evs=12, bus_kw=20)
    day = day.replace(demand_charge_per_kw=2)
    solution = solve(day, time_limit=0)
    assert solution.status == "time_limit"
    assert solution.lower_bound <= solve(day, gap=0.01).cost <= plain_site_cost(day, solution.schedule)


def test_the_miqp_of_a_site_can_be_extended():
    model = Miqp(small_day(site_load_kw=2, solar_kw=1))
    model.constraints.append(model.bought_kw <= 4)
    assert model.solve().cost == pytest.approx(solve(small_day(site_load_kw=2, solar_kw=1, import_limit_kw=4)).cost)


def test_admm_refuses_a_site():
    with pytest.raises(ValueError, match=r"ADMM .* a site with solar_kw; use the method exact"):
        solve(small_day(solar_kw=1), "admm")
