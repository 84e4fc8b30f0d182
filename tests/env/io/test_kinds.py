"""Other files of each kind that once read wrongly or not at all."""

import json

import pandas as pd
import pytest

from v2g_env.io import read_power, read_prices, read_sessions

pytestmark = pytest.mark.filterwarnings("ignore::v2g_env.io.UnusableRowsWarning")
STAY = "2024-05-13 08:00;2024-05-13 11:05"
NEW_YORK = {"timezone": "America/New_York"}
OSLO = {"timezone": "Europe/Oslo"}


def lines(*rows):
    return "\n".join(rows) + "\n"


def by_start(series):
    return {f"{start:%d %H:%M}": pytest.approx(value) for start, value in series.items()}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[(name, 25) for name in ("Pris (øre pr. kWh)", "Prix (centimes/kWh)", "Price c€/kWh", "price_p_per_kwh")],
        *[
            (name, 25)
            for name in ("Preis in Eurocent je Kilowattstunde", "Hinta snt/kWh", "PRICE_CENTS_KWH", "Rp./kWh")
        ],
        *[
            (name, 0.25)
            for name in ("Price inc VAT (£/kWh)", "Precio PVPC €/kWh", "pricePerKWh", "Recent price, $/kWh")
        ],
        *[(name, 250) for name in ("LMP ($/MWHr)", "PriceEURMWh", "Day-ahead price [EUR / MWh]")],
    ],
)
def test_a_prices_unit_is_read_as_words(file, name, value):
    assert read_prices(file(f"time;{name}\n2024-01-13 10:00;{value}")).iloc[0] == pytest.approx(0.25)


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


HOURS = range(1, 25)
QUARTERS = [f"{minutes // 60:02}:{minutes % 60:02}" for minutes in range(0, 1441, 15)]


@pytest.mark.parametrize(
    ("text", "options", "first", "count"),
    [
        pytest.param(
            lines("Date;Hour;$/MWh", *(f"2024-07-13;{h};{h}0" for h in HOURS)),
            NEW_YORK | {"clock": "EST"},
            "01:00",
            24,
            id="standard-time",
        ),
        pytest.param(
            lines("Time (CST);CNY/MWh", "2024-07-13 00:00;10"),
            {"timezone": "Asia/Shanghai"},
            "00:00",
            1,
            id="own-abbreviation",
        ),
        pytest.param(lines("Time;JPY/MWh", "2024-07-13 00:00 JST;10"), {}, "00:00", 1, id="jst"),
        pytest.param(
            lines("Time;Interval End;$/MWh", *(f"2024-07-13 0{h}:00;2024-07-13 0{h}:00;{h}0" for h in (1, 2))),
            {},
            "00:00",
            2,
            id="equals-an-end",
        ),
        pytest.param(
            lines("Time;HE;$/MWh", *(f"2024-07-13 0{h}:00;{h};{h}0" for h in (1, 2))),
            {},
            "00:00",
            2,
            id="equals-hour-ending",
        ),
        pytest.param(
            lines("Time;HE;$/MWh", *(f"2024-07-13 0{h}:00;{h + 1};{h}0" for h in (1, 2))),
            {},
            "01:00",
            2,
            id="before-hour-ending",
        ),
        pytest.param(
            lines("Time;$/MWh", *(f"2024-07-13 {h}:00;{h}0" for h in HOURS)), {}, "00:00", 24, id="runs-to-24"
        ),
        pytest.param(
            lines("Date;Start - End;$/MWh", "2024-07-13;00:00 - 01:00;10", "2024-07-13;01:00 - 02:00;20"),
            {},
            "00:00",
            2,
            id="ranges",
        ),
        pytest.param(
            lines("Date de début;Date de fin;Prix €/MWh", "13/07/2024 00:00;13/07/2024 01:00;10"),
            {},
            "00:00",
            1,
            id="french",
        ),
        pytest.param(
            lines("$/MWh", "Date;" + ";".join(QUARTERS[1:]), "2024-07-13;10" + ";5" * 95),
            {},
            "00:00",
            96,
            id="wide-ends",
        ),
        pytest.param(
            lines("$/MWh", "Date;" + ";".join(QUARTERS[1:-1]) + ";00:00", "2024-07-13;10" + ";5" * 95),
            {},
            "00:00",
            96,
            id="wide-to-midnight",
        ),
        pytest.param(
            lines(
                "$/MWh", "Date;" + ";".join(q.replace(":", "") for q in QUARTERS[:-1:2]), "2024-07-13;10" + ";5" * 47
            ),
            {},
            "00:00",
            48,
            id="wide-digits",
        ),
        pytest.param(
            lines("$/MWh", "Date;" + ";".join(f"SP{k}" for k in range(1, 51)), "2024-07-13;10" + ";5" * 47 + ";;"),
            {},
            "00:00",
            48,
            id="wide-periods",
        ),
        pytest.param(
            lines(
                "$/MWh",
                "Date;" + ";".join(f"H{h}Q{q}" for h in HOURS for q in range(1, 5)),
                "2024-07-13;10" + ";5" * 95,
            ),
            {},
            "00:00",
            96,
            id="wide-quarters",
        ),
        pytest.param(
            lines(
                "Date;Hour Ending;Interval;$/MWh", *(f"2024-07-13;{h};{k};{k}0" for h in (1, 2) for k in range(1, 13))
            ),
            {},
            "00:00",
            24,
            id="within-an-hour",
        ),
        pytest.param(
            lines("Date;Period;$/MWh", *(f"2024-07-13;{k};{k}0" for k in HOURS)), {}, "00:00", 24, id="hourly-periods"
        ),
        pytest.param(
            lines("Prices for 13 July 2024 in EUR/MWh", "Hour;Price", "00-01;10", "01-02;20"),
            {},
            "00:00",
            2,
            id="date-in-title",
        ),
        pytest.param(
            lines(",EUR/MWh", "2024-07-13 00:00:00+02:00,10", "2024-07-13 01:00:00+02:00,20"),
            {},
            "00:00",
            2,
            id="pandas-index",
        ),
        pytest.param(
            lines("Päivä;Hour;Price EUR/MWh", "13.7.2024;0;10", "13.7.2024;1;20"),
            {},
            "00:00",
            2,
            id="date-in-any-language",
        ),
        pytest.param(
            lines("time;EUR/MWh", "Sat Jul 13 2024 00:00:00 GMT+0200 (Mitteleuropäische Sommerzeit);10"),
            {},
            "00:00",
            1,
            id="javascript",
        ),
        pytest.param(lines("time;EUR/MWh", "Sat Jul 13 00:00:00 CEST 2024;10"), {}, "00:00", 1, id="java"),
        pytest.param(
            lines("Time;Market;Node;$/MWh", *(f"2024-07-13 00:00;{m};A;{p}" for m, p in (("DA", 10), ("RT", 9)))),
            {"zone": "A DA"},
            "00:00",
            1,
            id="two-markets",
        ),
        pytest.param(
            json.dumps({"unit": "EUR / MWh", "unix_seconds": [1720821600, 1720825200], "price": [10, 20]}),
            OSLO,
            "00:00",
            2,
            id="json-columns",
        ),
        pytest.param(
            json.dumps(
                {
                    "a": {
                        "days": [
                            {
                                "date": "2024-07-13",
                                "hours": [{"hour": h, "price": {"eurPerMWh": 10 + h}} for h in (0, 1)],
                            }
                        ]
                    }
                }
            ),
            {},
            "00:00",
            2,
            id="json-days",
        ),
        pytest.param(
            json.dumps(
                {
                    name: [{"startsAt": f"2024-07-{d}T0{h}:00", "EUR/MWh": 10} for h in (0, 1)]
                    for name, d in (("today", 13), ("tomorrow", 14))
                }
            ),
            {},
            "00:00",
            4,
            id="json-two-lists",
        ),
        pytest.param(
            json.dumps({"prices": {"2024-07-13T00:00": 10, "2024-07-13T01:00": 20}}),
            {"unit": "MWh"},
            "00:00",
            2,
            id="json-by-time",
        ),
    ],
)
def test_the_first_price_begins_where_it_should(file, text, options, first, count):
    prices = read_prices(file(text), **options)
    assert (f"{prices.index[0]:%Y-%m-%d %H:%M}", prices.iloc[0], len(prices)) == (f"2024-07-13 {first}", 0.01, count)
    assert len(prices.attrs["report"]["gaps"]) == ("tomorrow" in text)


@pytest.mark.parametrize(("date", "count"), [("2024-03-31", 46), ("2024-10-27", 50)])
def test_periods_count_the_time_that_has_passed(file, date, count):
    text = lines("SettlementDate,SettlementPeriod,£/MWh", *(f"{date},{k},{k}" for k in range(1, count + 1)))
    prices = read_prices(file(text), timezone="Europe/London")
    assert list(prices.index) == list(pd.date_range(date, periods=count, freq="30min", tz="Europe/London"))


@pytest.mark.parametrize("ends", [("01:00", "03:00", "04:00"), ("01:00", "02:00", "04:00")], ids=["new", "old"])
def test_ends_are_placed_by_either_clock_where_it_changes(file, ends):
    text = lines(
        "Interval End;$/MWh", "2024-03-10 00:00;5", *(f"2024-03-10 {end};5" for end in ends), "2024-03-10 05:00;5"
    )
    assert list(by_start(read_prices(file(text), **NEW_YORK))) == [
        "09 23:00",
        "10 00:00",
        "10 01:00",
        "10 03:00",
        "10 04:00",
    ]


@pytest.mark.parametrize(("encoding", "header"), [("gbk", "时间,电价(元/MWh)"), ("cp932", "日時,価格(円/MWh)")])
def test_east_asian_code_pages_are_told_apart(file, encoding, header):
    assert by_start(read_prices(file(f"{header}\n2024年7月13日 0:00,250", encoding))) == {"13 00:00": 0.25}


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


@pytest.mark.parametrize(
    ("name", "values", "power_kw"),
    [
        ("PV power (W)", [0, 1500, 3000], [0, 1.5, 3]),
        ("Consumption (kWh)", [0.5, 0.25, 1], [2, 1, 4]),
        ("Generation [MW]", [-0.001, -0.002, 0], [1, 2, 0]),
        ("Energy (Wh)", [5000 + 250 * k for k in range(30)], [1] * 29),
    ],
)
def test_power_is_in_kw_from_power_from_energy_and_from_a_meters_readings(file, name, values, power_kw):
    rows = (f"2024-07-13 {time};{value}" for time, value in zip(QUARTERS, values, strict=False))
    assert read_power(file(lines(f"Time;{name}", *rows))).tolist() == pytest.approx(power_kw)


def hours_with(extra_row, spelling="{}"):
    hours = [f"2024-07-15,{spelling.format(hour)},{hour}" for hour in range(1, 25)]
    return lines("Date,Hour,Price ($/MWh)", *hours, extra_row)


@pytest.mark.parametrize(("extra_row", "spelling"), [("Total,300,300", "{}"), ("", "{}.0")])
def test_hours_stay_hours_beside_a_total_and_with_a_point(file, extra_row, spelling):
    prices = read_prices(file(hours_with(extra_row, spelling)))
    assert by_start(prices) == {f"15 {hour:02}:00": (hour + 1) / 1000 for hour in range(24)}


def test_one_stray_number_does_not_turn_hours_into_quarters(file):
    with pytest.raises(ValueError, match="length of the periods"):
        read_prices(file(hours_with("2024-07-15,99,300")))


def test_short_years_in_front_are_not_taken_for_days(file):
    log = file(lines("start;end;Energy (K Wh)", *(f"24/05/{day} 08:00;24/05/{day} 09:00;7" for day in (13, 14))))
    with pytest.raises(ValueError, match="date_order='ymd'"):
        read_sessions(log)
    sessions = read_sessions(log, date_order="ymd")
    assert sessions["arrival"].tolist() == [pd.Timestamp("2024-05-13 08:00"), pd.Timestamp("2024-05-14 08:00")]
    assert sessions["energy_kwh"].tolist() == [7, 7]


def hourly(header, values):
    stamps = pd.date_range("2024-06-14", periods=len(values), freq="h")
    return lines(f"time;{header}", *(f"{stamp};{value}" for stamp, value in zip(stamps, values, strict=True)))


def test_a_meter_that_drops_out_leaves_a_gap(file):
    power = read_power(file(hourly("Meter reading (kWh)", [5000, 5004, 5008, 0, 5016, 5020, 5024])))
    assert by_start(power) == {"14 00:00": 4, "14 01:00": 4, "14 04:00": 4, "14 05:00": 4}


def test_a_counter_that_starts_anew_is_read_only_if_its_name_or_the_user_says_so(file):
    counter = [3 * (hour + 1) for hour in range(24)] * 2
    assert read_power(file(hourly("Yield today (kWh)", counter))).tolist() == [3] * 47
    unnamed = file(hourly("Energy (kWh)", counter))
    with pytest.raises(ValueError, match="energies='readings'"):
        read_power(unnamed)
    assert read_power(unnamed, energies="readings").tolist() == [3] * 47
    assert read_power(unnamed, energies="intervals").tolist() == counter


def test_filling_gaps_does_not_make_the_sun_shine_at_night(file):
    rows = [f"2024-06-{day} {hour:02}:00;2" for day in (14, 15) for hour in range(6, 20) if hour != 12]
    power = read_power(file(lines("time;PV power (kW)", *rows)), fill_gaps=True)
    assert power.tolist() == [2] * 14 + [0] * 10 + [2] * 14


def test_the_hours_of_a_year_are_a_typical_year(file):
    power = read_power(file(lines("hour_of_year,Load (kW)", *(f"{hour},{hour % 7}" for hour in range(8760)))))
    assert len(power) == 8760
    assert power[pd.Timestamp("2017-02-01 05:00")] == (31 * 24 + 5) % 7


def test_a_clock_in_the_title_counts(file):
    header = "Node,Type,Value," + ",".join(f"HE {hour}" for hour in range(1, 25))
    rows = [f"HUB,Hub,{part}," + ",".join(map(str, range(low, low + 24))) for part, low in (("LMP", 50), ("MCC", 2))]
    title = ["03/14/2024", ",,,All Hours-Ending are Eastern Standard Time (EST)"]
    prices = read_prices(file(lines(*title, header, *rows)), timezone="America/Detroit")
    assert (str(prices.index[0]), prices.iloc[0]) == ("2024-03-14 01:00:00-04:00", 0.05)


@pytest.mark.parametrize(
    ("rows", "arguments"),
    [
        (["Date (HE);Price ($/MWh)", "03/14/2024 01;45", "03/14/2024 02;46"], {}),
        (["time;price", "2024-03-14 00:00;4.5 ct/kWh", "2024-03-14 01:00;4.6 ct/kWh"], {}),
        (["time;Price (mills/kWh)", "2024-03-14 00:00;45", "2024-03-14 01:00;46"], {}),
        (["14.03.2024", "Ura;Cena (EUR/MWh)", "0;45,0", "1;46,0"], {"columns": {"time": "Ura", "price": "#2"}}),
    ],
)
def test_more_ways_to_write_two_prices(file, rows, arguments):
    assert by_start(read_prices(file(lines(*rows)), **arguments)) == {"14 00:00": 0.045, "14 01:00": 0.046}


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
