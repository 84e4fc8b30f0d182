"""The backward pass against differences of what the environment charges."""

import numpy as np
import pytest

from v2g_env import sample_days
from v2g_env.days.sources import Source
from v2g_training.learning.curriculum import DayGroup, Part
from v2g_training.learning.pathwise.gradients import gradients_of
from v2g_training.learning.pathwise.tape import Decisions, record
from v2g_training.learning.variations import varied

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
    days = [varied(day, rng) for day in sample_days(24, preset, **{"step_minutes": 60} | options)]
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
