"""The backward pass against differences of what the environment charges."""

from types import SimpleNamespace

import numpy as np
import pytest

from days import small_day
from v2g_env import sample_days
from v2g_env.days.sources import Source
from v2g_env.model.formulas import charging_cost, demand_cost, mean_price, shortfall_cost
from v2g_training.learning.curriculum import DayGroup, Part
from v2g_training.learning.pathwise.gradients import gradients_of
from v2g_training.learning.pathwise.tape import Decisions, record
from v2g_training.learning.variations import training_day

STEP = 1e-3


class Script:
    """Random decisions that do not depend on the state, moved so far in a random direction."""

    def __init__(self, seed, distance):
        self.rng = np.random.default_rng(seed)
        self.distance = distance
        self.directions = []

    def decide(self, inputs, copies):
        bids = self.rng.normal([2.5, 1.5, 1.0, -1.0], 1.2, (len(inputs.cars), 4))
        peaks = self.rng.uniform(2, 14, len(copies))
        toward = (self.rng.standard_normal(bids.shape), self.rng.standard_normal(peaks.shape))
        self.directions.append(toward)
        stays = ~inputs.due | (self.rng.random(len(bids)) < 0.5)
        return Decisions(bids + self.distance * toward[0], stays, peaks + self.distance * toward[1])


@pytest.mark.parametrize(
    ("preset", "options"),
    [("paper", {"bus_kw": 10}), ("office", {"n_evs": 6, "bus_kw": 12}), ("depot", {"n_evs": 2, "step_minutes": 120})],
)
def test_the_gradient_is_the_slope_of_the_days_cost(preset, options):
    rng = np.random.default_rng(0)
    drawn = sample_days(24, preset, **{"step_minutes": 60} | options)
    days = [training_day(day, alike_share=0, varied_share=1, rng=rng) for day in drawn]
    group = DayGroup(days, Part(Source(days), 1.0, 0.0, 0.0))
    script = Script(1, 0.0)
    tape = record(group, script)
    gradients = gradients_of(tape)
    bid_directions, peak_directions = map(np.concatenate, zip(*script.directions, strict=True))
    slopes = np.bincount(np.repeat(tape.copies, tape.inputs.counts), (gradients.bids * bid_directions).sum(axis=1))
    slopes += np.bincount(tape.copies, gradients.peaks * peak_directions)

    moved = [record(group, Script(1, distance)) for distance in (-STEP, STEP)]
    before, here, after = (np.bincount(each.copies, each.costs) for each in (moved[0], tape, moved[1]))
    differences = (after - before) / (2 * STEP)
    is_smooth = np.abs(after - 2 * here + before) / STEP < 0.02 * np.abs(differences)  # no kink lies within the step
    assert is_smooth.sum() >= 10
    assert slopes[is_smooth] == pytest.approx(differences[is_smooth], rel=0.03, abs=0.02)
    assert gradients.peaks.any() == (preset != "paper")


@pytest.mark.parametrize(("sun_kw", "export_limit_kw"), [(0, 9), (4, 9), (4, 0.5)], ids=["buys", "sells", "curtails"])
def test_the_gradient_of_one_step_is_the_slope_of_the_models_formulas(sun_kw, export_limit_kw):
    site = {
        "solar_kw": sun_kw,
        "export_limit_kw": export_limit_kw,
        "sell_price_per_kwh": 0.1,
        "demand_charge_per_kw": 2,
    }
    day = small_day({"desired_departure_step": 1}, price_per_kwh=[0.3], **site)
    # The car charges 2.5 kWh, half of its range. With sun, a shift of -3 tries in vain to use up the surplus.
    bids = np.array([[9, 9, -2.5 if sun_kw else 0.5, -9]])
    script = SimpleNamespace(decide=lambda *_: Decisions(bids, np.array([True]), np.array([9.0])))
    tape = record(DayGroup([day], Part(Source([day]), 1.0, 0.0, 0.0)), script)

    def cost(kwh):
        price = mean_price(0.3, 0.1, 0, sun_kw, export_limit_kw, kwh)
        return charging_cost(price, 0.1, kwh) + shortfall_cost(2, 10 - 0.8 * kwh) + demand_cost(2, kwh - sun_kw, 0)

    assert tape.allocation.energy == pytest.approx([2.5])
    slope = (cost(2.6) - cost(2.4)) / 0.2
    assert gradients_of(tape).bids[0] == pytest.approx([0, 0, 5 * slope, 0], rel=1e-5)
