import numpy as np
import pytest

from days import small_day
from sites import random_site
from structured_days import in_other_units
from v2g_env import SiteEnv, StationEnv, parse_observation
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
