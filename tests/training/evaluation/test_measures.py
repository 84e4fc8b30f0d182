"""The measures of a schedule, and where in the day a comparison's regret arose."""

import numpy as np
import pytest

from days import small_day
from v2g_baselines import Sweep
from v2g_env import Schedule, load_scenarios
from v2g_training import benchmark, compare
from v2g_training.evaluation.losses import find_losses
from v2g_training.evaluation.measures import COST_PARTS, MEASURES, measure


def test_the_measures_of_a_day_worked_by_hand():
    day = small_day(
        {"desired_soc_kwh": 14.3},  # It gets 4 kWh, and lacks less than 1% of its battery.
        {"desired_soc_kwh": 14},  # It gets its wish, but late.
        {},  # It gets 4 kWh of 10, and then gives 2.
        {"desired_soc_kwh": 5},  # It wants nothing.
        bus_kw=10,
    )
    found = measure(day, Schedule([[5, 0, 0, 0], [0, 0, 5, 0], [5, -2.5, 0, 0], [0] * 4], [2, 3, 2, 2]))
    names = ("delivered_share", "worst_served_share", "satisfied_share", "throughput_kwh", "peak_kw")
    assert [found[name] for name in names] == pytest.approx([10 / 18.3, 0.2, 2 / 4, 14 / 4, 10])


def test_the_worst_tenth_is_rounded_up_and_a_sites_peak_is_at_its_meter():
    day = small_day(*[{"efficiency": 1}] * 11, bus_kw=100, site_load_kw=[3, 0, 0, 0], solar_kw=1)
    power_kw = np.zeros((11, 4))
    power_kw[:, 0] = [0, 2, *[5] * 9]
    found = measure(day, Schedule(power_kw, [2] * 11))
    assert (found["worst_served_share"], found["peak_kw"]) == pytest.approx((0.1, 47 + 3 - 1))


def test_if_nothing_is_wanted_all_of_it_is_delivered():
    found = measure(small_day({"desired_soc_kwh": 10}), Schedule([[0] * 4], [2]))
    assert found["delivered_share"] == found["worst_served_share"] == found["satisfied_share"] == 1


def test_the_benchmark_and_a_comparison_measure_the_same():
    scored = benchmark(["edf"], tasks="fleet", quick=True)
    compared = compare(["edf"], load_scenarios("benchmark:fleet")[:10])
    for ours, theirs in ((scored.rows[0], compared.rows[0]), (scored.summary[0], compared.summary[0])):
        assert [ours[name] for name in MEASURES] == pytest.approx([theirs[name] for name in MEASURES])
        assert sum(ours[part] for part in COST_PARTS) == pytest.approx(ours["cost"])


@pytest.mark.parametrize("count", [1, 3, 8])
def test_regret_by_hour_adds_up_to_the_mean_regret_from_any_sample_of_days(count):
    # The rule charges at 23:00, and should wait until midnight.
    car = {"efficiency": 1, "wear_cost": 0, "max_discharge_kw": 0, "desired_soc_kwh": 15, "shortfall_weight": 1e6}
    days = [small_day(car, start="23:00", price_per_kwh=[0.1 * k, 0.1]) for k in range(1, 9)]
    result = compare(["llf", "oracle"], days)
    losses = find_losses(result, days, count, 10, Sweep())
    assert list(losses) == ["llf"] and len(losses["llf"].days) <= count
    assert losses["llf"].by_hour == pytest.approx([0] * 23 + [5 * 0.35], abs=1e-4)
    assert losses["llf"].is_sampled == (count < 7)
    assert set([7, 6][:count]) <= set(losses["llf"].days)
