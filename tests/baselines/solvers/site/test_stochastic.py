"""The two-stage program, against the exact solver and by hand."""

import numpy as np
import pytest

from days import close, small_day
from sites import random_site
from v2g_baselines import solve
from v2g_baselines.solvers.problem import site_problem_of_day
from v2g_baselines.solvers.site.stochastic.cells import Fan
from v2g_baselines.solvers.site.stochastic.first_step import hedged_step
from v2g_baselines.solvers.site.stochastic.program import best_first_step
from v2g_env import State

CAR = {"efficiency": 1, "wear_cost": 0, "max_discharge_kw": 0, "delay_weight": 1e6}


def fan_of(days, weights, edges=None, chances=None):
    futures = [site_problem_of_day(day, day.table, slice(None), np.zeros(0), True, True) for day in days]
    present = np.count_nonzero(days[0].table["arrival_step"] == 0)
    chances = np.zeros((present, days[0].n_steps)) if chances is None else np.array(chances)
    return Fan(futures, np.array(weights), np.array(edges or range(days[0].n_steps + 1)), chances)


@pytest.mark.parametrize("seed", range(40))
def test_with_one_future_in_single_steps_it_is_the_optimum(seed):
    day = random_site(seed)
    prices = np.abs(day.price_per_kwh)  # At a negative price, the program may charge and discharge at once.
    on_time = {"delay_weight": 1e9, "arrival_step": 0, "charger": None, "announced_departure_step": None}
    evs = [ev.replace(**on_time, desired_departure_step=max(ev.desired_departure_step, 1)) for ev in day.evs]
    day = day.replace(evs=evs, price_per_kwh=prices, sell_price_per_kwh=0.5 * prices)
    fan = fan_of([day], [1.0])
    cost = best_first_step(fan, np.ones(day.n_evs, bool)).cost
    assert cost + fan.futures[0].constant == close(solve(day, delays=False).cost, 1e-4)


@pytest.mark.parametrize("chance", [0.01, 0.05, 0.3])
def test_its_first_step_is_the_best_of_a_grid_when_a_car_may_come(chance):
    here = CAR | {"desired_soc_kwh": 15, "desired_departure_step": 3}
    rival = CAR | {"desired_soc_kwh": 19, "arrival_step": 1, "desired_departure_step": 3}
    grid = {"bus_kw": 5, "price_per_kwh": [0.3, 0.1, 0.1]}
    days, weights = [small_day(here, **grid), small_day(here, rival, **grid)], [1 - chance, chance]

    def expected_cost(kwh):
        starts = [State(1, [10 + kwh, 10][:n], [-1] * n, [[kwh], [0]][:n]) for n in (1, 2)]
        return 0.3 * kwh + np.dot(weights, [solve(day, start=at).cost for day, at in zip(days, starts, strict=True)])

    tried = np.linspace(0, 5, 51)
    (energy,), _ = hedged_step(fan_of(days, weights))
    assert expected_cost(energy) <= min(map(expected_cost, tried)) + 1e-5


def test_it_prices_the_chance_of_an_early_departure():
    # Charging now costs 0.2 more than later. Leaving early costs 0.1 * 2 * lack^2, so a lack of 0.5 is best.
    day = small_day(CAR | {"desired_soc_kwh": 14}, price_per_kwh=[0.3, 0.1])
    (energy,), _ = hedged_step(fan_of([day], [1.0], chances=[[0, 0.1]]))
    assert energy == pytest.approx(3.5, abs=1e-2)
    assert hedged_step(fan_of([day], [1.0]))[0] == pytest.approx([0], abs=1e-3)


def test_a_block_keeps_the_taper_for_a_car_that_ends_at_its_wish():
    car = CAR | {"initial_soc_kwh": 20, "desired_soc_kwh": 38, "taper_from_kwh": 30, "desired_departure_step": 5}
    day = small_day(car | {"shortfall_weight": 100}, price_per_kwh=[0.3, 0.1, 0.1, 0.1, 0.1])
    (energy,), _ = hedged_step(fan_of([day], [1.0], edges=[0, 1, 5]))
    assert 1 < energy == pytest.approx(solve(day, delays=False).schedule.power_kw[0, 0], abs=0.05)


@pytest.mark.parametrize(("delay_weight", "is_held"), [(7, True), (7.9, False), (9, False)])
def test_a_due_car_is_held_if_that_pays(delay_weight, is_held):
    # Its last 2 kWh save 2 * 2**2 = 8, and cost 0.2 beside the delay.
    day = small_day(CAR | {"desired_soc_kwh": 12, "desired_departure_step": 0, "delay_weight": delay_weight})
    (energy,), (stays,) = hedged_step(fan_of([day], [1.0]))
    assert (stays, energy) == (is_held, pytest.approx(1.975 * is_held, abs=1e-2))


@pytest.mark.parametrize(("delay_weight", "is_held"), [(3, True), (100, False)])
def test_a_due_car_is_held_to_lend_even_without_a_bus(delay_weight, is_held):
    lender = {"desired_soc_kwh": 0, "desired_departure_step": 0, "max_discharge_kw": 4, "delay_weight": delay_weight}
    day = small_day(CAR | lender, CAR | {"desired_soc_kwh": 15, "desired_departure_step": 1}, bus_kw=0)
    energy, stays = hedged_step(fan_of([day], [1.0]))
    assert stays[0] == is_held == solve(day).schedule.departure_step[0]
    assert energy == pytest.approx([-4 * is_held, 4 * is_held], abs=1e-3)
