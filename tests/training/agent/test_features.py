import numpy as np
import pytest

from days import small_day
from sites import random_site
from structured_days import in_other_units
from v2g_env import SiteEnv, StationEnv, parse_observation
from v2g_env.model.formulas import charging_cost, delay_cost, holding_cost, shortfall_cost
from v2g_training.agent.features.describe import describe
from v2g_training.agent.features.names import FEATURES
from v2g_training.agent.features.records import records_of
from v2g_training.agent.inputs import make_inputs

# Both cars charge 5 kWh a step at an efficiency of 0.8, on a bus of 6 kWh a step. From the grid, the first needs
# 10 kWh within 3 steps. The second needs 15 kWh within 2 steps, so it will be 5 kWh short.
CARS = (
    {"initial_soc_kwh": 12, "desired_soc_kwh": 20, "desired_departure_step": 3},
    {"initial_soc_kwh": 8, "desired_soc_kwh": 20, "desired_departure_step": 2},
)
DAY = small_day(*CARS, price_per_kwh=[0.3, 0.1, 0.2, 0.4])
USUAL_COST = 0.25 + 0.1
# The first car alone, with 4 kWh of surplus sun in the second step, other load of 1 kW, and a feeder of 3 kW.
SITE = small_day(
    CARS[0] | {"feeder": 0},
    price_per_kwh=[0.3] * 4,
    sell_price_per_kwh=0.1,
    solar_kw=[0, 5, 0, 0],
    site_load_kw=1,
    demand_charge_per_kw=2,
    feeders=[{"limit_kw": 3}],
)


def first_observation(day, env=SiteEnv, **room):
    return env(scenarios=[day], **room).reset(seed=0)[0][None]


@pytest.mark.parametrize(
    ("day", "name", "expected"),
    [
        (DAY, "need_steps", [2, 3]),
        (DAY, "laxity", [1, -1]),
        (DAY, "due_overload", [(10 + 15) / 6 - 3, 15 / 6 - 2]),
        (DAY, "forced_overload", [(10 + 15) / 6 - 3, (5 + 15) / 6 - 2]),  # The first car can put off only 5 kWh.
        (DAY, "queue_lateness", [(15 + 10) / 6 - 3, 15 / 6 - 2]),
        (DAY, "need_beyond_cheaper", [2 - 2, 3 - 1]),
        (DAY, "marginal_price_gap", [20 * (0.2 - 0.3) / USUAL_COST, 0]),
        (DAY, "shortfall_slope_at_deadline", [0, 2 * (2 * 0.8**2) * 5 / 6 / USUAL_COST]),
        (SITE, "need_beyond_sun", [(10 - 4) / 5]),
        (SITE, "feeder_overload", [10 / 3 - 3]),
        (SITE, "feeder_squeeze", [1 - 3 / 5]),
        (SITE, "peak_rise", [3 / 5]),  # Under a peak of 3 kW it gets 2 + 6 + 2 kWh.
    ],
)
def test_a_feature_has_its_worked_value(day, name, expected):
    described = describe(records_of(parse_observation(first_observation(day))))
    assert described[name] == pytest.approx(expected, abs=1e-4)


def test_a_day_of_the_paper_looks_the_same_in_both_environments_and_with_empty_places():
    features = make_inputs(first_observation(DAY, StationEnv)).features
    assert features.shape == (2, FEATURES) == (2, 105)
    assert make_inputs(first_observation(DAY, places=5)).features == pytest.approx(features, abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_features_are_finite_and_free_of_the_unit_of_money(seed):
    day = random_site(seed)
    features = make_inputs(first_observation(day)).features
    assert np.isfinite(features).all()
    assert make_inputs(first_observation(in_other_units(day, money=1400))).features == pytest.approx(features, abs=1e-3)


def test_equal_cars_differ_by_their_place_in_the_queue():
    described = describe(records_of(parse_observation(first_observation(small_day({}, {}, {})))))
    assert np.expm1(described["peers_before"]) == pytest.approx([0, 1, 2])


@pytest.mark.parametrize("steps_late", [0, 1, 3])
def test_the_features_of_lateness_follow_the_models_costs(steps_late):
    # It lacks 10 kWh. A half hour takes 2.5 kWh from the grid, and gives it 2.
    env = SiteEnv(scenarios=[small_day({"desired_departure_step": 0}, step_minutes=30, price_per_kwh=[0.2] * 8)])
    observation, _ = env.reset(seed=0)
    for _ in range(steps_late):
        observation, *_ = env.step(np.array([0, 1], np.float32))
    (described,) = describe(records_of(parse_observation(observation[None])))
    usual_cost = 0.2 + 0.1
    cost_of_a_step = 2.5 * usual_cost

    def cost_of_staying(steps):
        return shortfall_cost(2, 10 - 2 * steps) + delay_cost(3, steps_late + steps, 0.5)

    def step_delays(after_steps):
        return holding_cost(3, steps_late + after_steps, 0.5)

    gain = cost_of_staying(0) - cost_of_staying(1) - charging_cost(0.2, 0.1, 2.5)
    slope = (shortfall_cost(2, 10 + 0.8) - shortfall_cost(2, 10 - 0.8)) / 2
    overstay = described["overstay_steps"]
    assert described["hold_gain"] == pytest.approx(gain / (step_delays(0) + cost_of_a_step / 3), rel=1e-5)
    assert described["shortfall_slope_now"] == pytest.approx(slope / usual_cost / 6, rel=1e-5)
    assert described["delay_slope"] == pytest.approx(step_delays(overstay) / cost_of_a_step / 6, rel=1e-5)
    assert cost_of_staying(overstay - 0.1) == pytest.approx(cost_of_staying(overstay + 0.1), rel=1e-5)  # the minimum
