import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import LinearConstraint, minimize

from days import any_day, close, plain_cost, random_day, small_day
from shared_files import reference_or_excerpt
from v2g_baselines import make_policy, solve
from v2g_baselines.solvers.exact import search
from v2g_env import StationEnv, evaluate, load_scenarios, rollout, sample_days


def test_a_small_day_has_the_optimum_that_arithmetic_gives():
    # Two hours give 8 of the 10 kWh. A third costs 3 and saves nearly 8, and the dearest hour in use, at
    # (0.3 + 0.1) / 0.8 = 0.5 per kWh, leaves a shortfall of 0.5 / (2 * 2).
    solution = solve(small_day())
    assert solution.schedule.power_kw == pytest.approx(np.array([[5, 2.5 - 0.125 / 0.8, 5, 0]]))
    assert solution.cost == pytest.approx(1 + 0.4 * (2.5 - 0.125 / 0.8) + 1.5 + 3 + 2 * 0.125**2)


@pytest.mark.parametrize("name", ["paper", "regular", "congested", "mixed", "edge", "medium"])
def test_the_reference_optima_are_found_and_proved(name):
    for day, record in reference_or_excerpt(name):
        solution = solve(day)
        assert solution.status == "optimal"
        assert solution.cost == close(record["best_cost"], 2e-6)
        assert solution.lower_bound <= record["best_cost"] + 1e-6
        assert plain_cost(day, solution.schedule) == close(solution.cost, 1e-9)
        assert evaluate(day, rollout(make_policy("oracle"), day)).total == close(record["best_cost"], 2e-6)


def test_large_reference_days_stop_at_the_gap_with_a_valid_bound():
    for day, record in reference_or_excerpt("large"):
        solution = solve(day, gap=0.002)
        assert solution.lower_bound <= record["best_cost"] <= solution.cost + 1e-6
        assert solution.gap <= 0.002
        assert solution.status == "gap_limit"


def fixed_optimum(day, departures):
    """The least cost with these departures, by SLSQP over charge, discharge and shortfall."""
    cars = day.table
    dt = day.step_hours
    n = day.n_evs
    t = day.n_steps
    soc = cars["initial_soc_kwh"]
    needed = cars["desired_soc_kwh"] - soc

    # Each matrix maps the variables to the quantity that it is named after.
    net = np.hstack([np.eye(n * t), -np.eye(n * t), np.zeros((n * t, n))])
    stored = np.kron(np.diag(cars["efficiency"] * dt), np.tri(t)) @ net
    load = np.tile(np.eye(t), n) @ net
    short = np.eye(2 * n * t + n)[-n:]
    limits = [
        LinearConstraint(stored, np.repeat(-soc, t) - 1e-10, np.repeat(cars["capacity_kwh"] - soc, t)),
        LinearConstraint(load, -day.bus_kw - 1e-10, day.bus_kw),
        LinearConstraint(stored[t - 1 :: t] + short, needed),
    ]
    here = (np.arange(t) >= cars["arrival_step"][:, None]) & (np.arange(t) < np.array(departures)[:, None])
    most_charge = here * cars["max_charge_kw"][:, None]
    most_discharge = here * cars["max_discharge_kw"][:, None]
    top = np.concatenate([most_charge.ravel(), most_discharge.ravel(), [1e3] * n])

    linear = dt * (np.tile(day.price_per_kwh, n) @ net + np.repeat(cars["wear_cost"], t) @ np.abs(net))
    weight = cars["shortfall_weight"] @ short
    start = np.maximum(0, needed) @ short
    scale = 1 + weight @ start**2 / 100
    result = minimize(
        lambda x: ((linear @ x + weight @ x**2) / scale, (linear + 2 * weight * x) / scale),
        start,
        jac=True,
        bounds=[(0, most + 1e-12) for most in top],
        constraints=limits,
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    return result.fun * scale + cars["delay_weight"] @ ((departures - cars["desired_departure_step"]) * dt) ** 2


@pytest.mark.parametrize("seed", range(40))
def test_brute_force_over_all_departures_agrees(seed):
    day = random_day(seed, most_cars=3, most_steps=4)
    choices = itertools.product(*(range(ev.arrival_step, day.n_steps + 1) for ev in day.evs))
    best = min(fixed_optimum(day, departures) for departures in choices)
    assert solve(day).cost == close(best, 1e-5)


@pytest.mark.parametrize("seed", range(100, 130))
def test_the_miqp_agrees(seed):
    day = random_day(seed)
    options = {"discharge": seed % 3 > 0, "delays": seed % 5 > 0}
    exact = solve(day, **options)
    miqp = solve(day, "miqp", **options)
    assert exact.status == miqp.status == "optimal"
    assert exact.cost == close(miqp.cost, 2e-6)
    assert exact.lower_bound <= miqp.cost + 1e-9 * (1 + abs(miqp.cost))
    if not options["discharge"]:
        assert exact.schedule.power_kw.min() >= 0
    if not options["delays"]:
        assert (exact.schedule.departure_step == day.table["desired_departure_step"]).all()


@given(any_day())
def test_any_day_is_solved_to_a_proved_optimum(day):
    solution = solve(day)
    assert solution.status == "optimal"
    assert plain_cost(day, solution.schedule) == close(solution.cost, 1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_the_interior_point_method_agrees(seed, monkeypatch):
    day = random_day(seed, most_cars=10)
    best = solve(day).cost
    monkeypatch.setattr(search, "LARGE", 0)
    solution = solve(day, gap=1e-4)
    assert solution.lower_bound <= best + 1e-9 * (1 + abs(best))
    assert plain_cost(day, solution.schedule) == close(best, 2e-4)


@pytest.mark.parametrize("seed", range(20))
def test_the_cost_to_go_completes_the_episode(seed):
    day = random_day(seed)
    env = StationEnv(scenarios=[day], early_departure=seed % 2 == 0)
    env.reset(seed=0)
    env.action_space.seed(seed)
    spent = 0.0
    for _ in range(day.n_steps):
        spent -= env.step(env.action_space.sample())[1]
        rest = solve(day, start=env.state())
        assert rest.status == "optimal"
        assert spent + rest.cost == close(plain_cost(day, rest.schedule), 1e-8)


def test_shadow_prices_are_what_more_bus_would_save():
    (day,) = load_scenarios("jan17-congested")
    solution = solve(day)
    wider = solve(day.replace(bus_kw=day.bus_kw + 1e-4))
    saving = (solution.cost - wider.cost) / 1e-4
    assert np.abs(solution.shadow_price_per_kwh).sum() * day.step_hours == pytest.approx(saving, rel=1e-3)


def test_the_cost_follows_a_departure_that_is_moved_forward():
    # With no bus, staying is useless, but its cost lies within the gap.
    stuck = {"desired_departure_step": 0, "delay_weight": 1e-5}
    solution = solve(small_day(stuck, {"delay_weight": 0}, bus_kw=0, price_per_kwh=[0, 0]), gap=1e-3)
    assert solution.schedule.departure_step.tolist() == [0, 2]
    assert solution.cost == pytest.approx(400, abs=1e-9)


def test_free_delay_is_used_only_as_far_as_it_pays():
    day = small_day({"delay_weight": 0}, {"delay_weight": 0, "desired_soc_kwh": 10}, price_per_kwh=[0.1] * 8)
    assert solve(day).schedule.departure_step.tolist() == [3, 2]


@pytest.mark.parametrize("method", ["exact", "admm", "miqp"])
def test_no_time_still_gives_a_schedule_and_a_bound(method):
    (day,) = sample_days(1, n_evs=12, bus_kw=20)
    solution = solve(day, method, time_limit=0)
    assert solution.status == "time_limit"
    assert solution.lower_bound <= solve(day).cost <= plain_cost(day, solution.schedule)


@pytest.mark.parametrize(
    "options",
    [{"method": "exakt"}, {"gap": -1}, {"time_limit": float("nan")}, {"solver": "SCIP"}, {"start": 3}],
)
def test_a_bad_argument_is_named_in_the_error(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve(small_day(), **options)


def test_a_state_of_another_day_is_warned_of():
    played, other = sample_days(2)
    env = StationEnv(scenarios=[played])
    env.reset(seed=0)
    env.step(np.ones(10, np.float32))
    with pytest.warns(UserWarning, match=f"car 0 has {env.state().soc_kwh[0]:g} kWh, where this day"):
        solve(other, start=env.state())
    with warnings.catch_warnings(action="error"):
        assert solve(played, start=env.state()).status == "optimal"
