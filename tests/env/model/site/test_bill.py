"""Each field by hand. The day has four hours at 0.1, 0.3, 0.2 and 0.4, and its car stores 0.8 of what it draws."""

import math

import pytest

from days import small_day
from v2g_env import Schedule, SiteEnv, evaluate

CONTENT = {"desired_soc_kwh": 0, "wear_cost": 0, "desired_departure_step": 4}


def costs_of(powers, car=None, **fields):
    """By `evaluate`, with which the environment must agree."""
    day = small_day(CONTENT | (car or {}), **fields)
    costs = evaluate(day, Schedule([powers], [4]))
    env = SiteEnv(scenarios=[day])
    env.reset(seed=0)
    rewards = [env.step([power / (5 if power > 0 else 4), 1])[1] for power in powers]
    assert -sum(rewards) == pytest.approx(costs.total)
    return costs


def test_exports_earn_the_selling_price():
    assert costs_of([5, -4, 0, 0], sell_price_per_kwh=0.05).total == pytest.approx(0.5 - 0.2)


def test_discharging_into_the_sites_load_saves_the_price():
    costs = costs_of([0, -4, 0, 0], sell_price_per_kwh=0.05, site_load_kw=3)
    assert costs.total == pytest.approx(-3 * 0.3 - 0.05)
    assert (costs.idle_bill.total, costs.bill.bought, costs.bill.sold) == pytest.approx((3, 2.1, 0.05))


def test_charging_from_the_sun_costs_its_sale():
    costs = costs_of([5, 0, 0, 0], sell_price_per_kwh=0.05, solar_kw=[3, 9, 0, 0])
    assert costs.total == pytest.approx(3 * 0.05 + 2 * 0.1)
    assert costs.bill.sun_used_share == pytest.approx(3 / 12)


def test_sun_beyond_the_export_limit_is_free():
    assert costs_of([5, 0, 0, 0], solar_kw=6, export_limit_kw=2).total == pytest.approx(1 * 0.1)


def test_sun_is_curtailed_at_a_negative_selling_price_and_off_at_a_negative_price():
    costs = costs_of([2, 2, -1, 0], price_per_kwh=[0.1, -0.2, 0.1, 0.1], sell_price_per_kwh=-0.3, solar_kw=6)
    assert costs.total == pytest.approx(0 - 2 * 0.2 + 0.3)


@pytest.mark.parametrize(("peak_kw", "added_kw"), [(0, 7 - 4), (5, 7 - 5), (8, 0)])
def test_the_demand_charge_is_on_what_the_cars_add_to_the_peak(peak_kw, added_kw):
    costs = costs_of([5, 0, 0, 0], site_load_kw=[2, 0, 4, 0], demand_charge_per_kw=10, peak_kw=peak_kw)
    assert costs.total == pytest.approx(0.5 + 10 * added_kw) and costs.bill.peak_kw == 7


def test_shaving_the_loads_peak_earns():
    assert costs_of([0, 0, -3, 0], site_load_kw=[2, 0, 4, 0], demand_charge_per_kw=10).total == pytest.approx(-20.6)


def test_discharging_loses_energy():
    car = {"discharge_efficiency": 0.5, "desired_soc_kwh": 10}
    assert costs_of([5, -4, 0, 0], car).shortfall == pytest.approx([2 * (8 - 4) ** 2])


def test_forecasts_and_announcements_change_no_cost():
    fields = {"solar_forecast_kw": 9, "site_load_forecast_kw": 9, "price_forecast_per_kwh": [1] * 4}
    assert costs_of([5, 0, 0, 0], {"announced_departure_step": 1}, **fields).total == pytest.approx(0.5)


TAPERED_KW = (40 - 10) * (1 - math.exp(-0.8 * 5 / 35)) / 0.8


@pytest.mark.parametrize(
    ("car", "fields", "most_kw", "message"),
    [
        ({}, {"import_limit_kw": 4, "site_load_kw": 3, "solar_kw": 1}, 2, "step 0: the site imports 4.1 kW"),
        ({}, {"export_limit_kw": 1, "site_load_kw": 2, "solar_kw": 9}, -3, "step 0: the site exports 1.15 kW"),
        ({"feeder": 1}, {"feeders": [{"limit_kw": 2}, {"limit_kw": 3, "parent": 0}]}, 2, "feeder 0, step 0: carries"),
        ({"min_soc_kwh": 8, "discharge_efficiency": 0.9}, {}, -1.8, "car 0, step 0: is 0.1 kWh below min_soc_kwh"),
        ({"taper_from_kwh": 5}, {}, TAPERED_KW, "the taper from taper_from_kwh allows"),
    ],
)
def test_each_limit_holds_where_arithmetic_puts_it(car, fields, most_kw, message):
    costs_of([most_kw, 0, 0, 0], car, **fields)
    with pytest.raises(ValueError, match=message):
        costs_of([1.05 * most_kw, 0, 0, 0], car, **fields)
    env = SiteEnv(scenarios=[small_day(car, **fields)])
    env.reset(seed=0)
    env.step([math.copysign(1, most_kw), 0])
    assert env.state().power_kw[0, 0] == pytest.approx(most_kw)


def test_a_car_must_leave_its_charger_for_the_next():
    day = small_day({"charger": 0}, {"charger": 0, "arrival_step": 3, "desired_departure_step": 4})
    assert evaluate(day, Schedule([[0] * 4] * 2, [3, 4])).delay.tolist() == [3, 0]
    with pytest.raises(ValueError, match=r"car 0: departure_step is 4; .* by step 3, when car 1 arrives"):
        evaluate(day, Schedule([[0] * 4] * 2, [4, 4]))
