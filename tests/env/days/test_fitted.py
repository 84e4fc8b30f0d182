"""The presets whose prices, sun and load come from seasonal generators."""

import warnings

import gymnasium
import numpy as np
import pytest

from v2g_env import Context, Scenario, make_preset, sample_days
from v2g_env.days.fitted.seasons import Weather, market_named, tariff_named
from v2g_env.days.random_numbers import RandomNumbers
from v2g_env.model.site.table import count_places, site_fields

FITTED = ["fleet", "office", "apartments", "campus", "depot"]


@pytest.mark.parametrize("preset", FITTED)
def test_days_repeat_by_seed_fit_one_environment_and_are_new_in_the_test_split(preset):
    days = sample_days(6, preset)
    assert days[:2] == sample_days(2, preset)
    assert Scenario.from_dict(days[0].to_dict()) == days[0]
    assert len({(count_places(day), day.n_steps) for day in days}) == 1
    assert not {day.evs for day in days} & {day.evs for day in sample_days(6, preset, split="train")}
    if preset != "campus":
        assert len({day.price_per_kwh for day in days}) == len(days)
    env = gymnasium.make("V2GSite-v0", preset=preset, split="test")
    env.reset(seed=0)
    assert env.unwrapped.scenario == days[0]


@pytest.mark.filterwarnings("ignore:the (apartments|campus)")
@pytest.mark.parametrize("preset", FITTED)
@pytest.mark.parametrize(
    "options",
    [{"n_evs": 1}, {"n_evs": 150, "bus_kw": 0}, {"step_minutes": 120}, {"step_minutes": 5, "delay_weight": 0}],
)
def test_any_options_give_valid_days(preset, options):
    days = sample_days(2, preset, **options)
    assert days[0].step_minutes == options.get("step_minutes", days[0].step_minutes)
    assert count_places(days[0]) == count_places(days[1])


@pytest.mark.parametrize(
    ("preset", "fields"),
    [
        ("fleet", ""),
        ("office", "solar_kw site_load_kw sell_price_per_kwh solar_forecast_kw announced_departure_step"),
        ("apartments", "import_limit_kw site_load_kw"),
        ("campus", "feeders charger demand_charge_per_kw import_limit_kw"),
        ("depot", "charger demand_charge_per_kw"),
    ],
)
def test_each_has_its_features(preset, fields):
    (day,) = sample_days(1, preset)
    assert set(fields.split()) <= set(site_fields(day))
    assert day.format == (2 if fields else 1)


def test_the_campus_is_caltechs_garage_and_the_depot_lasts_a_week():
    days = sample_days(10, "campus")
    assert all(count_places(day) == 54 < day.n_evs for day in days)
    assert len({ev.charger for ev in days[0].evs if ev.feeder == 1}) == 8
    assert {min(day.import_limit_kw) < day.bus_kw for day in days} == {True, False}
    (week,) = sample_days(1, "depot")
    assert week.n_steps * week.step_hours == 168


def test_a_tariff_has_the_published_prices():
    prices, demand_charge = (by_month[6] for by_month in tariff_named("sce-tou-ev-4"))
    assert prices[[0, 16, 24, 36, 46]].tolist() == [0.05623, 0.0925, 0.26668, 0.0925, 0.05623]
    assert demand_charge == 15.51
    assert tariff_named("pge-a-10").demand_charge_per_kw[11] == 11.66


def test_the_sun_keeps_to_the_day_and_the_season():
    drawn = market_named("caiso").draw(1, RandomNumbers(np.arange(200, dtype=np.uint64)))
    assert drawn.sun_share[:, [0, 1, 2, 3, 22, 23]].max() < 0.01
    summer, winter = (drawn.sun_share[np.isin(drawn.month, months)].mean() for months in ((6, 7), (12, 1)))
    assert summer > 1.5 * winter


def test_given_weather_takes_the_place_of_the_drawn_one():
    weather = Weather(6, np.arange(24) / 100, np.zeros(24))
    day = make_preset("office", step_minutes=60).day_in(weather, np.random.default_rng(0))
    assert day.sell_price_per_kwh == pytest.approx(np.arange(6, 22) / 100)
    assert not any(day.solar_kw)


def share_of_steps_without_room(days):
    return np.mean([np.array(day.site_load_kw) >= day.import_limit_kw for day in days])


def test_flats_that_fill_the_connection_are_warned_of_with_a_fix_that_works():
    with pytest.warns(UserWarning, match="45 kW connection in about 100% of the steps.*raise bus_kw to about 450"):
        assert share_of_steps_without_room(sample_days(3, "apartments", n_evs=200)) > 0.99
    with pytest.warns(UserWarning, match="with 20 cars it fills the building's 10 kW"):
        gymnasium.make("V2GSite-v0", preset="apartments", bus_kw=10)
    with warnings.catch_warnings(action="error"):
        assert share_of_steps_without_room(sample_days(3, "apartments", n_evs=200, bus_kw=450)) < 0.01


def test_a_bus_that_cannot_refill_the_vans_is_warned_of():
    with pytest.warns(UserWarning, match="80 kW cannot refill 200 vans.*raise bus_kw to about 1300"):
        sample_days(1, "depot", n_evs=200)
    with warnings.catch_warnings(action="error"):
        assert sample_days(1, "depot", n_evs=40)[0].bus_kw == 80


def test_more_cars_than_the_campus_can_take_are_warned_of():
    with pytest.warns(UserWarning, match="54 chargers.*fewer than 200 cars; lower n_evs to 100"):
        assert max(day.n_evs for day in sample_days(3, "campus", n_evs=200)) < 140
    with warnings.catch_warnings(action="error"):
        assert np.mean([day.n_evs for day in sample_days(10, "campus", n_evs=100)]) > 92


@pytest.mark.parametrize("preset", FITTED)
def test_all_months_are_the_default_and_their_order_does_not_matter(preset):
    assert sample_days(3, preset, months=range(1, 13)) == sample_days(3, preset)
    winter = sample_days(3, preset, months=[12, 1, 2])
    assert winter == sample_days(3, preset, months=np.array([1, 2, 12, 12])) != sample_days(3, preset)
    assert sample_days(2, preset, months=7) == sample_days(2, preset, months={7})


def test_months_choose_the_season():
    # The campus's tariff costs over 0.2 in the afternoons of June to September, and never in the other months.
    assert all(max(day.price_per_kwh) > 0.2 for day in sample_days(20, "campus", months=[6, 7, 8], n_evs=2))
    assert all(max(day.price_per_kwh) < 0.2 for day in sample_days(20, "campus", months=[12, 1], n_evs=2))
    june, december = (sample_days(20, "office", months=[month]) for month in (6, 12))
    assert np.mean([day.solar_kw for day in june]) > 1.5 * np.mean([day.solar_kw for day in december])
    drawn = market_named("ercot").draw(1, RandomNumbers(np.arange(200, dtype=np.uint64)), (2, 11))
    assert set(drawn.month) == {2, 11}


def test_an_environment_with_months_plays_those_days_and_survives_json():
    env = gymnasium.make("V2GSite-v0", preset="office", months=range(6, 9), split="test")
    again = gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    for each in (env, again):
        each.reset(seed=0)
        assert [each.unwrapped.scenario] == sample_days(1, "office", months=[6, 7, 8])
    assert Context("office", options={"months": np.array([7, 6])}) == Context("office", options={"months": [6, 7]})


@pytest.mark.parametrize("months", [[], [0], [13], [6.5], "6,7", "june", [True], {6: 1}, [[6]], iter([6])])
def test_bad_months_are_refused(months):
    with pytest.raises(ValueError, match=r"months is .*such as \[6, 7, 8\]|a month is .* from 1 to 12"):
        make_preset("office", months=months)
