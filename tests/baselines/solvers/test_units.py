"""No result depends on the unit of money or of energy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from days import random_day
from structured_days import in_other_units, structured_day
from v2g_baselines import make_policy, solve
from v2g_baselines.solvers.exact import search
from v2g_env import evaluate, rollout, sample_days

DAYS = st.integers(0, 10**6).map(random_day)
MONEY = st.floats(-6, 4).map(lambda exponent: 10**exponent)
ENERGY = st.sampled_from([0.1, 1, 3.6, 1000])
CORNERS = [(1e-6, 1), (2000, 1), (1, 1000), (0.01, 0.001)]


def assert_same_cost(day, money, energy, method, tolerance, **options):
    plain = solve(day, method, **options)
    other_day = in_other_units(day, money, energy)
    other = solve(other_day, method, **options)
    assert other.status == plain.status
    assert evaluate(other_day, other.schedule).total / money == pytest.approx(plain.cost, rel=tolerance, abs=tolerance)
    assert other.lower_bound / money <= plain.cost + 1e-7 * (1 + abs(plain.cost))


@given(DAYS, MONEY, ENERGY)
def test_the_exact_solver(day, money, energy):
    assert_same_cost(day, money, energy, "exact", 2e-6)


@settings(max_examples=40)
@given(DAYS, MONEY, ENERGY)
def test_the_exact_solver_of_large_stations(day, money, energy):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "LARGE", 0)
        assert_same_cost(day, money, energy, "exact", 2e-6)


@given(st.integers(0, 10**6), MONEY, ENERGY)
def test_admm(seed, money, energy):
    # Its path turns on ties, which rounding decides, so these days have none.
    (day,) = sample_days(1, bus_kw=10, seed=seed)
    day = day.replace(price_per_kwh=day.price_per_kwh + np.random.default_rng(seed).normal(0, 0.01, day.n_steps))
    assert_same_cost(day, money, energy, "admm", 1e-6)


@pytest.mark.parametrize("solver", ["HIGHS", "SCIP"])
@pytest.mark.parametrize(("money", "energy"), CORNERS)
def test_the_miqp(money, energy, solver):
    day = structured_day("two kinds", seed=0, cars=3, steps=8)
    other_day = in_other_units(day, money, energy)
    solution = solve(other_day, "miqp", solver=solver)
    assert solution.status == "optimal"
    assert evaluate(other_day, solution.schedule).total / money == pytest.approx(solve(day).cost, rel=2e-6)


@pytest.mark.parametrize(("money", "energy"), CORNERS)
def test_shadow_prices(money, energy):
    (day,) = sample_days(1, bus_kw=10)
    prices = solve(in_other_units(day, money, energy)).shadow_price_per_kwh
    assert prices * energy / money == pytest.approx(solve(day).shadow_price_per_kwh, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("policy", ["mpc", "mpc-haste", "admm"])
@pytest.mark.parametrize(("money", "energy"), CORNERS)
def test_policies_that_solve_as_a_day_unfolds(money, energy, policy):
    (day,) = sample_days(1, "workplace", n_evs=3, bus_kw=5)
    forecast = np.array(day.price_per_kwh) * np.random.default_rng(0).uniform(0.3, 3, day.n_steps)
    day = day.replace(price_forecast_per_kwh=forecast)
    other_day = in_other_units(day, money, energy)
    cost, other_cost = (evaluate(each, rollout(make_policy(policy), each)).total for each in (day, other_day))
    assert other_cost / money == pytest.approx(cost, rel=1e-4)
