"""Among equal optima, the least energy goes through the batteries."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import linprog

from days import small_day
from v2g_baselines import solve
from v2g_baselines.solvers.exact import search
from v2g_env import evaluate, sample_days


def least_throughput(day, schedule):
    """By a linear program: of all plans with these departures, final charges and cost of energy."""
    cars = day.table
    n, t = schedule.power_kw.shape
    net = np.hstack([np.eye(n * t), -np.eye(n * t)])
    stored = np.kron(np.diag(cars["efficiency"] * day.step_hours), np.tri(t)) @ net
    load = np.tile(np.eye(t), n) @ net
    here = (np.arange(t) >= cars["arrival_step"][:, None]) & (np.arange(t) < schedule.departure_step[:, None])
    received = cars["efficiency"] * day.step_hours * schedule.power_kw.sum(axis=1)
    at_most = [
        (stored, np.repeat(cars["capacity_kwh"] - cars["initial_soc_kwh"], t)),
        (-stored, np.repeat(cars["initial_soc_kwh"], t)),
        (np.vstack([load, -load]), np.full(2 * t, day.bus_kw)),
        (-stored[t - 1 :: t], -received),
        ([day.price_per_kwh @ load], [day.price_per_kwh @ schedule.power_kw.sum(axis=0)]),
    ]
    rows, limits = zip(*at_most, strict=True)
    top = np.concatenate([(here * cars[name][:, None]).ravel() for name in ("max_charge_kw", "max_discharge_kw")])
    bounds = [(0, most) for most in top]
    return linprog(np.ones(2 * n * t), np.vstack(rows), np.concatenate(limits) + 1e-9, bounds=bounds).fun


@pytest.mark.parametrize("large", [search.LARGE, 0])
@pytest.mark.parametrize("seed", range(6))
def test_no_equal_plan_moves_less_at_zero_wear(seed, large, monkeypatch):
    monkeypatch.setattr(search, "LARGE", large)
    (day,) = sample_days(1, bus_kw=10 + 10 * (seed % 3), wear_cost=0, seed=seed)
    if seed >= 3:
        day = day.replace(price_per_kwh=[0.1] * day.n_steps)
    schedule = solve(day).schedule
    assert np.abs(schedule.power_kw).sum() == pytest.approx(least_throughput(day, schedule), rel=1e-4)


@pytest.mark.parametrize("price", [0.0, 0.2])
def test_a_car_that_needs_nothing_idles_where_cycling_is_free(price):
    content = {"desired_soc_kwh": 10, "wear_cost": 0, "desired_departure_step": 4, "shortfall_weight": 1e9}
    day = small_day(content, price_per_kwh=[price] * 4)
    assert np.abs(solve(day).schedule.power_kw).max() == pytest.approx(0, abs=1e-8)


def test_the_tie_breaking_wear_does_not_outweigh_a_small_saving():
    # The car buys 4 kWh at 0.2 and sells them at 0.20001.
    content = {"desired_soc_kwh": 10, "wear_cost": 0, "shortfall_weight": 1e9}
    day = small_day(content, price_per_kwh=[0.2, 0.20001])
    assert solve(day).schedule.power_kw == pytest.approx(np.array([[4, -4]]))


def test_patient_cars_do_not_leave_early_at_the_price_of_more_throughput():
    (day,) = sample_days(1, bus_kw=10, wear_cost=0)
    day = day.replace(evs=[dataclasses.replace(ev, delay_weight=0) for ev in day.evs], price_per_kwh=[0.1] * 48)
    assert evaluate(day, solve(day).schedule).total == pytest.approx(solve(day, discharge=False).cost)
    assert solve(day).schedule.power_kw.min() == 0
