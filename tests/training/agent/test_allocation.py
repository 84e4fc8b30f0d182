import numpy as np
import pytest

from days import small_day
from sites import random_site
from v2g_env import SiteEnv
from v2g_env.model.formulas import holding_cost, shortfall_cost
from v2g_training.agent.allocation import BID_OFFSETS, allocate, allocate_and_release, ranges_of, shares_for
from v2g_training.agent.inputs import make_inputs
from v2g_training.agent.policy import power_shares


def energies(day, bids, peak=0.0):
    inputs = make_inputs(SiteEnv(scenarios=[day]).reset(seed=0)[0][None])
    return allocate(np.subtract.outer(bids, BID_OFFSETS), ranges_of(inputs.cars), np.array([peak]), inputs).energy


@pytest.mark.parametrize(
    ("fields", "bids", "peak", "expected"),
    [
        ({}, [1.2, -1], 0, [5, 0]),
        ({}, [1.4, 1.2], 0, [3.5, 2.5]),  # Both are shifted by 0.7, until the bus of 6 fits.
        ({"solar_kw": 2, "sell_price_per_kwh": 0}, [-1, -1.9], 0, [2, 0]),  # The first takes the surplus sun.
        ({"solar_kw": 2}, [-1, -1.9], 0, [0, 0]),  # Sun that sells at the price is no cheaper.
        ({"demand_charge_per_kw": 1, "site_load_kw": 1}, [1.2, -0.5], 4, [3, 0]),
        ({"demand_charge_per_kw": 1, "site_load_kw": 1}, [4.2, 2.5], 4, [5, 0]),  # So high a bid passes the peak.
    ],
)
def test_worked_cases(fields, bids, peak, expected):
    assert energies(small_day({}, {}, **fields), bids, peak) == pytest.approx(expected, abs=1e-5)


def test_a_car_stops_where_a_kwh_costs_what_it_saves():
    # It lacks 2.5 kWh from the grid. A kWh costs 0.2, and the last x kWh save 2 * 0.8**2 * x**2.
    assert energies(small_day({"desired_soc_kwh": 12}), [1.2]) == pytest.approx([2.5 - 0.2 / (4 * 0.64)], abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_any_bids_leave_the_environment_nothing_to_project(seed):
    day = random_site(seed)
    rng = np.random.default_rng(seed)
    env = SiteEnv(scenarios=[day])
    observation, _ = env.reset(seed=0)
    for _ in range(day.n_steps):
        inputs = make_inputs(observation[None])
        ranges = ranges_of(inputs.cars)
        energy = allocate(rng.normal(0, 3, ranges.shape), ranges, rng.uniform(0, 5, 1), inputs).energy
        in_order = (ranges * (shares_for(energy, ranges) - [1, 1, 0, 0])).sum(axis=1)
        assert in_order == pytest.approx(energy, abs=1e-9)
        action = np.ones((2, inputs.present.shape[1]), np.float32)
        action[0, inputs.present[0]] = power_shares(energy, inputs)
        observation, _, _, _, info = env.step(action.ravel())
        assert info["projection_kw"] < 1e-3


@pytest.mark.parametrize(("factor", "stays"), [(0.999, True), (1.001, False)])
def test_a_car_that_has_waited_long_leaves_once_a_step_costs_more_than_it_saves(factor, stays):
    # It is 3 half hours late and lacks 10 kWh, of which a step gives it 8.
    saving = shortfall_cost(2, 10) - shortfall_cost(2, 2)
    delay_weight = factor * saving / holding_cost(1, 3, 0.5)
    car = {"desired_departure_step": 0, "max_charge_kw": 20, "delay_weight": delay_weight}
    env = SiteEnv(scenarios=[small_day(car, step_minutes=30, bus_kw=20, price_per_kwh=[0.1] * 6)])
    env.reset(seed=0)
    for _ in range(3):
        observation, *_ = env.step(np.array([0, 1], np.float32))
    bids = np.subtract.outer([1.2], BID_OFFSETS)
    staying, _ = allocate_and_release(bids, np.array([True]), np.zeros(1), make_inputs(observation[None]))
    assert staying.tolist() == [stays]
