"""Released code that rounds in its own way cannot call the formulas of a battery, so it is held to them here."""

import numpy as np
import pytest

from days import small_day
from v2g_baselines import DispatchEnv, make_policy
from v2g_env import rollout
from v2g_env.dispatch.layout import ENTRIES
from v2g_env.model import formulas
from v2g_env.model.site.table import site_of


@pytest.mark.parametrize("taper_from_kwh", [None, 30])
def test_the_highest_bid_takes_the_tapers_share_of_the_room(taper_from_kwh):
    day = small_day({"initial_soc_kwh": 37, "taper_from_kwh": taper_from_kwh})
    env = DispatchEnv(scenarios=[day], shaping="none")
    env.reset(seed=0)
    env.step(np.ones(2))
    (taper_share,) = site_of(day).cars["taper_share"]
    assert env.state().power_kw[0, 0] == pytest.approx(taper_share * formulas.grid_room(40, 37, 0.8), rel=1e-12)


def test_the_observed_round_trip_loss_is_that_of_the_drain():
    observation, _ = DispatchEnv(scenarios=[small_day({"discharge_efficiency": 0.9})], shaping="none").reset(seed=0)
    loss = observation[ENTRIES.names(1).index("car_0.round_trip_loss")]
    assert loss == pytest.approx(1 - 1 / formulas.grid_drain(1 / 0.9, 0.8))


@pytest.mark.parametrize("rule", ["naive", "edf", "llf"])
def test_a_rule_finishes_with_the_need(rule):
    day = small_day({"desired_soc_kwh": 11}, step_minutes=30)
    grid_kwh = rollout(make_policy(rule), day).power_kw[0, 0] * day.step_hours
    assert grid_kwh == pytest.approx(formulas.grid_need(1, 0.8))
