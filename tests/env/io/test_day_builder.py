import numpy as np
import pandas as pd
import pytest

from v2g_env.io import build_days


def hourly(start, days):
    index = pd.date_range(start, periods=24 * days, freq="h", tz="Europe/Paris")
    return pd.Series(index.hour / 100, index)


def log(*rows):
    table = pd.DataFrame(rows, columns=["arrival", "departure", "energy_kwh"])
    return table.assign(arrival=pd.to_datetime(table.arrival), departure=pd.to_datetime(table.departure))


SESSIONS = log(
    ("2024-01-01 08:05", "2024-01-01 12:10", 10),
    ("2024-01-01 20:00", "2024-01-02 08:00", 12),
    ("2024-01-02 09:01", "2024-01-02 09:03", 5),
    ("2024-01-02 23:00", "2024-01-03 01:00", 5),
)


def test_stays_are_cut_to_the_window_with_their_energy():
    days, notes = build_days(hourly("2024-01-01", 3), SESSIONS, start="06:00", bus_kw=9)
    assert [(day.name, day.bus_kw) for day in days] == [("2024-01-01", 9), ("2024-01-02", 9)]
    cars = [ev for day in days for ev in day.evs]
    assert [(ev.arrival_step, ev.desired_departure_step) for ev in cars] == [
        (8, 25),
        (56, 64),
        (0, 8),
        (12, 13),
    ]
    assert [(ev.desired_soc_kwh - ev.initial_soc_kwh) / 0.87 for ev in cars] == pytest.approx([10, 2, 2, 5])
    assert cars[3].max_charge_kw == 20
    assert days[0].price_per_kwh == pytest.approx(np.repeat(np.arange(6, 22) / 100, 4))
    assert "2 stays lie within it; 1 cross its edge" in notes[0] and "1 lie outside" in notes[0]


def test_other_dates_take_the_price_days_in_turn():
    days, _ = build_days(hourly("2019-05-05", 1), SESSIONS, hours=16)
    assert [day.name for day in days] == [f"2024-01-0{d} at the prices of 2019-05-05" for d in (1, 2)]
    with pytest.raises(ValueError, match="share no date"):
        build_days(hourly("2019-05-05", 1), SESSIONS, dates="same")


def test_a_day_with_a_gap_is_left_out():
    prices = hourly("2024-03-30", 3)
    days, notes = build_days(prices.drop(prices.index[12]).iloc[:-1], n_evs=3)
    assert [(day.name, day.n_evs, day.price_per_kwh[0]) for day in days] == [
        ("2024-03-31", 3, 0.1),
        ("2024-04-01", 3, 0.1),
    ]
    assert "Left out 1" in notes[0]


def test_fine_prices_are_averaged():
    index = pd.date_range("2024-01-01", periods=288, freq="5min")
    (day,), _ = build_days(pd.Series(np.arange(288.0), index))
    assert day.price_per_kwh[:2] == (121, 124)


def test_sessions_alone_take_the_studys_prices():
    days, notes = build_days(sessions=SESSIONS, start="18:00", hours=16)
    assert [day.name for day in days] == ["2023-12-31", "2024-01-01", "2024-01-02"]
    assert any("18 ISO New England days" in note for note in notes)
