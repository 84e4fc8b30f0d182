import numpy as np
import pytest

from v2g_baselines import Estimate
from v2g_training.paper.claims import direction_claim, number_claim, sampled_claim


def days(mean, deviation, count=400):
    return mean + deviation * np.resize([-1.0, 1.0], count)


@pytest.mark.parametrize(
    ("published", "ours", "kind", "verdict"),
    [
        ("5.0", 5.04, "number", "agrees"),
        ("5.0", 5.06, "number", "differs"),
        ("0", 0.0, "zero", "agrees"),
        ("0", Estimate(1, -1, 3), "zero", "inconclusive"),
        ("-10", Estimate(-10.5, -11.4, -9.6), "number", "agrees"),
        ("10", Estimate(10, 9.9, 12.1), "number", "inconclusive"),
        ("10", Estimate(20, 15, 25), "number", "differs"),
    ],
)
def test_a_number_agrees_only_within_a_narrow_interval(published, ours, kind, verdict):
    claim = number_claim("", published, ours, "", "")
    assert (claim.kind, claim.verdict, claim.agrees) == (kind, verdict, verdict == "agrees")


@pytest.mark.parametrize(("mean", "verdict"), [(10, "agrees"), (11.5, "inconclusive"), (12, "differs")])
def test_chance_in_the_papers_days_is_no_agreement(mean, verdict):
    # With a deviation of 4, our interval is ±0.39, and chance allows 1.96 × 4 × sqrt(1/20 + 1/400) = 1.80.
    assert sampled_claim("", "10.0", days(mean, 4), "", "").verdict == verdict


@pytest.mark.parametrize(("mean", "verdict"), [(1, "agrees"), (0.1, "inconclusive"), (-1, "differs")])
def test_a_direction_needs_an_interval_on_one_side(mean, verdict):
    assert direction_claim("", days(mean, 4), "").verdict == verdict


@pytest.mark.parametrize("mean", [10, 0, -10])
@pytest.mark.parametrize(("deviation", "count"), [(0, 1), (0, 2), (0.001, 2), (0.001, 19), (0, 400), (1e-12, 400)])
def test_few_or_equal_days_decide_nothing(mean, deviation, count):
    by_day = days(mean, deviation, count)
    claims = [direction_claim("", by_day, ""), *(sampled_claim("", text, by_day, "", "") for text in ("0", "10"))]
    assert {claim.verdict for claim in claims} == {"inconclusive"}
