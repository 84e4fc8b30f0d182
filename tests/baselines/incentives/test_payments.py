import numpy as np
import pytest

from days import random_day, small_day
from shared_files import reference_or_excerpt
from v2g_baselines import solve, vcg
from v2g_env import load_scenarios, sample_days


def january(name):
    return load_scenarios(f"jan17-{name}")[0]


@pytest.mark.parametrize("name", ["paper", "regular", "congested", "mixed", "edge"])
def test_the_reference_utilities(name):
    known = [(day, record) for day, record in reference_or_excerpt(name) if "vcg_utility" in record]
    assert known
    for day, record in known:
        result = vcg(day)
        assert result.proved
        assert result.utilities == pytest.approx(record["vcg_utility"], abs=1e-5 * max(1, abs(record["best_cost"])))


@pytest.mark.parametrize(("name", "minutes"), [("congested", 30), ("congested-study-code", 24), ("regular", 0)])
def test_the_papers_delays(name, minutes):
    day = january(name)
    assert (solve(day).schedule.departure_step - day.table["desired_departure_step"]).mean() * 15 == minutes


@pytest.mark.parametrize(
    ("name", "kwh"),
    [("low-wear-30kw", 5.01), ("low-wear-30kw-study-code", 5.02), ("low-wear-15kw", 0), ("regular", 0)],
)
def test_the_papers_discharge(name, kwh):
    power = solve(january(name)).schedule.power_kw
    assert -power[power < 0].sum() * 0.25 * 0.87 / 5 == pytest.approx(kwh, abs=0.01)


@pytest.mark.parametrize(("name", "paid"), [("full-battery", 129.5), ("full-battery-study-code", 106)])
def test_the_full_battery_is_paid(name, paid):
    assert -vcg(january(name)).payments[0] == pytest.approx(paid, abs=1)


@pytest.mark.parametrize("seed", range(60))
def test_nobody_does_worse_than_by_staying_away(seed):
    result = vcg(random_day(seed))
    assert (result.utilities >= result.staying_away - 1e-8 * (1 + abs(result.cost))).all()
    assert result.station_balance == pytest.approx(result.externalities.sum(), abs=1e-9)


@pytest.mark.parametrize("method", ["exact", "miqp", "admm"])
def test_cars_that_do_not_compete_pay_for_their_energy(method):
    result = vcg(small_day({}, {}, bus_kw=100), method)
    assert result.payments == pytest.approx([0.5 + 0.3 * (2.5 - 0.125 / 0.8) + 1] * 2, abs=2e-3)
    assert result.payments == pytest.approx(result.energy_payments, abs=1e-4)


@pytest.mark.parametrize("options", [{"method": "admm"}, {"time_limit": 0}, {"gap": 0.2}])
def test_an_unproved_result_says_so_and_bounds_its_error(options):
    (day,) = sample_days(1, bus_kw=10)
    rough = vcg(day, **options)
    assert not rough.proved
    assert 0 < np.abs(rough.utilities - vcg(day).utilities).max() <= rough.error_bound
