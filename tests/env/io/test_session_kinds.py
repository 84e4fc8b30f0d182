"""Charging logs in the many ways that publishers write them."""

import json

import pandas as pd
import pytest

from table_texts import OSLO, lines
from v2g_env.io import read_sessions

pytestmark = pytest.mark.filterwarnings("ignore::v2g_env.io.UnusableRowsWarning")
STAY = "2024-05-13 08:00;2024-05-13 11:05"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[
            (name, 7500)
            for name in ("Energiforbruk (Wh)", "EnergiforbrukWh", "FORBRUKWH", "Verbrauch [W·h]", "Bulk Wh")
        ],
        *[(name, 7.5) for name in ("TOTALKWH", "kWhDelivered", "Energy__kWh_", "Énergie (kW h)")],
        ("Energy", "7500 Wh"),
    ],
)
def test_an_energys_unit_is_read_as_words(file, name, value):
    assert read_sessions(file(f"Start;Stop;{name}\n{STAY};{value}")).energy_kwh.tolist() == [7.5]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        *[(f"Start;Duration;kWh\n2024-05-13 08:00;{cell};7.5", {}) for cell in ("3:05", "3h 5m", "3h05", "PT3H5M")],
        ("Start;Total Duration (min);Charging Time (min);kWh\n2024-05-13 08:00;185;60;7.5", {}),
        ("Date;Start Time;End Time;Connected Time;kWh\n2024-05-13;08:00;11:05;03:05:00;7.5", {}),
        ("End;Duration (s);kWh\n2024-05-13 11:05;11100;7.5", {}),
        (f"Start;End;Meter Start (Wh);Meter Stop (Wh)\n{STAY};1000;8500", {}),
        (f"Beginn;Ende;Zählerstand Anfang (kWh);Zählerstand Ende (kWh)\n{STAY};1;8,5", {}),
        (
            "Date de début;Heure de début;Date de fin;Heure de fin;Énergie (kWh)\n"
            "13/05/2024;08:00;13/05/2024;11:05;7,5",
            {},
        ),
        (f"Start;End;Time Zone;kWh\n{STAY};CST;7.5", {"timezone": "Asia/Shanghai"}),
        (f"Start;End;Time Zone;kWh\n{STAY};PST;7.5", {"timezone": "America/Los_Angeles"}),
        ("Start;End;Time Zone;kWh\n2024-05-13 06:00;2024-05-13 09:05;UTC+0;7.5", OSLO),
        ("Start;End;kWh\n2024-05-13 07:00;2024-05-13 10:05;7.5", OSLO | {"clock": "+01:00"}),
        (
            json.dumps(
                {"data": {"sessions": [{"times": {"start": STAY[:16], "end": STAY[17:]}, "energy": {"kWh": 7.5}}]}}
            ),
            {},
        ),
    ],
)
def test_a_session_reads_alike(file, text, options):
    (session,) = read_sessions(file(text), **options).itertuples()
    assert (f"{session.arrival:%F %R};{session.departure:%F %R}", session.energy_kwh) == (STAY, 7.5)


def test_a_log_may_hold_its_winter_and_summer_abbreviations(file):
    rows = ("2024-10-27 01:30;BST;2024-10-27 01:40;GMT;7", "2024-12-01 08:00;GMT;2024-12-01 09:00;GMT;7")
    sessions = read_sessions(file(lines("Start Date;Start Time Zone;End Date;End Time Zone;Energy (kWh)", *rows)))
    assert str(sessions.arrival.dt.tz) == "Europe/London"
    assert (sessions.departure - sessions.arrival).dt.total_seconds().tolist() == [70 * 60, 3600]


def test_a_duration_says_on_which_day_a_time_of_day_is(file):
    sessions = read_sessions(file("Date;Start;End;Duration;kWh\n2024-05-13;08:00;11:05;51:05:00;7.5"))
    assert sessions.departure[0] == pd.Timestamp("2024-05-15 11:05")


def test_only_exact_repeats_are_dropped(file):
    rows = (f"1;A;{STAY};7.5", f"2;B;{STAY};7.5", f"3;A;{STAY};7.5")
    sessions = read_sessions(file(lines("ObjectId;Charger;Start;End;kWh", *rows)))
    assert (sessions.charger.tolist(), sessions.attrs["report"]["unusable"]) == (["A", "B"], {"duplicate": 1})


@pytest.mark.parametrize(
    ("names", "cells", "expected"),
    [
        ("Battery size (Wh);Start SoC", "60000;0.25", {"capacity_kwh": 60, "initial_soc_kwh": 15}),
        ("Capacité batterie (kWh);SOC début", "60;25 %", {"capacity_kwh": 60, "initial_soc_kwh": 15}),
        ("SoC at start;SoC at end", "20;49", {"capacity_kwh": 30, "initial_soc_kwh": 6}),
        ("Arrival SoC (%)", "20", {"initial_soc_share": 0.2}),
    ],
)
def test_a_logged_battery_is_read(file, names, cells, expected):
    sessions = read_sessions(file(f"Start;End;kWh;{names}\n{STAY};10;{cells}"))
    assert sessions.iloc[0, 3:].to_dict() == pytest.approx(expected)


def test_short_years_in_front_are_not_taken_for_days(file):
    log = file(lines("start;end;Energy (K Wh)", *(f"24/05/{day} 08:00;24/05/{day} 09:00;7" for day in (13, 14))))
    with pytest.raises(ValueError, match="date_order='ymd'"):
        read_sessions(log)
    sessions = read_sessions(log, date_order="ymd")
    assert sessions["arrival"].tolist() == [pd.Timestamp("2024-05-13 08:00"), pd.Timestamp("2024-05-14 08:00")]
    assert sessions["energy_kwh"].tolist() == [7, 7]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Start;Duration (dd:hh:mm)", "2024-03-14 08:30;01:02:05"),
        ("Start;Duration (dd:hh:mm:ss)", "2024-03-14 08:30;01:02:05:00"),
        ("Start;Dauer", "2024-03-14 08:30;1 Tag 2 Std. 5 Min."),
        ("Start;Ladedauer;Standzeit", "2024-03-14 08:30;02:00;26:05"),
        ("Date de début;Heure de début;Durée", "14/03/2024;08h30;26h05"),
    ],
)
def test_more_ways_to_write_a_stay(file, header, row):
    (session,) = read_sessions(file(lines(f"{header};kWh", f"{row};12"))).itertuples()
    assert (str(session.arrival), str(session.departure)) == ("2024-03-14 08:30:00", "2024-03-15 10:35:00")
