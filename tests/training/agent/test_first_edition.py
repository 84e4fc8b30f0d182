import numpy as np
import pytest

from days import small_day
from v2g_env import StationEnv
from v2g_training.agent.first_edition.features import FEATURES, PLAIN, SQUASHED
from v2g_training.agent.inputs import make_inputs

# Both cars charge 5 kWh a step at an efficiency of 0.8, on a bus of 6 kWh a step. From the grid, the first needs
# 10 kWh within 3 steps. The second needs 15 kWh within 2 steps, so it will be 5 kWh short.
DAY = small_day(
    {"initial_soc_kwh": 12, "desired_soc_kwh": 20, "desired_departure_step": 3},
    {"initial_soc_kwh": 8, "desired_soc_kwh": 20, "desired_departure_step": 2},
    price_per_kwh=[0.3, 0.1, 0.2, 0.4],
)


def first_inputs(places):
    observation, _ = StationEnv(scenarios=[DAY], places=places).reset(seed=0)
    return make_inputs(observation[None], edition=1)


def feature(inputs, name):
    """A feature of each car, with any squashing undone."""
    if name in PLAIN:
        return inputs.features[:, 2 * len(SQUASHED) + list(PLAIN).index(name)]
    second_copy = inputs.features[:, len(SQUASHED) + list(SQUASHED).index(name)]
    return 0.5 * second_copy / (1 - np.abs(second_copy))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("need_steps", [2, 3]),
        ("steps_to_departure", [3, 2]),
        ("laxity", [1, -1]),
        ("due_overload", [(10 + 15) / 6 - 3, 15 / 6 - 2]),
        ("forced_overload", [(10 + 15) / 6 - 3, (5 + 15) / 6 - 2]),  # The first car can put off only 5 kWh.
        ("need_beyond_cheaper", [2 - 2, 3 - 1]),
        ("marginal_price_gap", [100 * (0.2 - 0.3), 0]),
        ("excess_demand", [(10 - 6) / 5, (10 - 6) / 5]),
        ("shortfall_slope_at_deadline", [0, 2 * (2 * 0.8**2) * 5]),
        ("is_due", [0, 0]),
        ("bus_share", [5 / 6, 5 / 6]),
        ("discharge_ratio", [4 / 5, 4 / 5]),
    ],
)
def test_a_feature_has_its_worked_value(name, expected):
    assert feature(first_inputs(places=2), name) == pytest.approx(expected, abs=1e-3)


def test_the_tables_have_the_size_that_stored_weights_expect():
    assert len(SQUASHED) == 24
    assert len(PLAIN) == 14
    assert first_inputs(places=2).features.shape == (2, FEATURES)


def test_empty_places_change_no_feature():
    assert first_inputs(places=5).features == pytest.approx(first_inputs(places=2).features, abs=1e-5)
