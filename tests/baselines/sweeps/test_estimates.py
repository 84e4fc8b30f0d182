import numpy as np
import pytest

from v2g_baselines.sweeps.estimates import mean_estimate, percent_estimate


def test_intervals_cover_the_truth():
    assert mean_estimate([1, 2, 3]).high == pytest.approx(2 + 4.3027 / 3**0.5, abs=1e-4)
    rng = np.random.default_rng(0)
    covered = 0
    for wholes in rng.uniform(1, 9, (400, 50)):
        estimate = percent_estimate(wholes * rng.uniform(0, 0.2, 50), wholes)
        covered += estimate.low <= 10 <= estimate.high
    assert covered / 400 == pytest.approx(0.95, abs=0.03)
