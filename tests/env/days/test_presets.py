import numpy as np
import pandas as pd
import pytest

from shared_files import shared
from v2g_env import sample_days


def cars_of(days):
    return pd.DataFrame(np.concatenate([day.table for day in days]))


def test_the_paper_preset_has_the_published_statistics():
    days = sample_days(2000)
    cars = cars_of(days)
    initial = cars.initial_soc_kwh * 2.5  # in percent of 40 kWh
    desired = cars.desired_soc_kwh * 2.5
    assert [initial.mean(), desired.mean(), initial.std(), desired.std()] == pytest.approx(
        [33.7, 79.1, 19.1, 18.4], abs=0.6
    )
    assert initial.corr(desired) == pytest.approx(0.37, abs=0.03)
    assert cars.delay_weight.mean() == pytest.approx(31.2, abs=0.1)
    assert set(cars.desired_departure_step) == set(range(4, 49, 4))
    assert (cars.desired_departure_step == 28).mean() == pytest.approx(388 / 1884, abs=0.015)
    assert len({day.price_per_kwh for day in days}) == 18


def test_the_price_days_are_the_studys():
    table = pd.read_csv(shared("case-study/prices.csv")).query("study_day == 1").loc[:, "he11":"he22"]
    drawn = {day.price_per_kwh for day in sample_days(300, step_minutes=60)}
    assert drawn == {tuple(row) for row in (table / 1000).round(5).to_numpy().tolist()}


def test_the_workplace_follows_the_caltech_log():
    log = pd.read_csv(shared("samples/sessions/acn_caltech_2018-11_2019-01_cleaned.csv"))
    log = log[(log.Weekend == 0) & (log.Arrival >= 6) & (log.Arrival + log["Park.Duration"] / 60 <= 22)]
    cars = cars_of(sample_days(200, "workplace"))
    assert 6 + cars.arrival_step.mean() / 4 == pytest.approx(log.Arrival.mean(), abs=0.2)
    assert (cars.desired_departure_step - cars.arrival_step).mean() * 15 == pytest.approx(
        log["Park.Duration"].mean(), rel=0.05
    )
    assert (cars.desired_soc_kwh - cars.initial_soc_kwh).mean() / 0.87 == pytest.approx(log.Energy.mean(), rel=0.07)
    assert cars.capacity_kwh.nunique() == 5


def test_options_change_the_days_that_are_drawn():
    (day,) = sample_days(
        1,
        n_evs=7,
        bus_kw=3,
        wear_cost=0.5,
        delay_weight=2,
        delay_scale=3,
        shortfall_weight=4,
        step_minutes=90,
    )
    assert (day.n_evs, day.bus_kw, day.n_steps) == (7, 3, 8)
    assert {(ev.wear_cost, ev.delay_weight, ev.shortfall_weight) for ev in day.evs} == {(0.5, 6, 4)}
    assert np.mean(day.price_per_kwh) == pytest.approx(np.mean(sample_days(1)[0].price_per_kwh))
    days = sample_days(100, "workplace", forecast_error=0.2)
    assert np.std([np.divide(d.price_forecast_per_kwh, d.price_per_kwh) for d in days]) == pytest.approx(0.2, abs=0.02)
