"""Prices in the many ways that publishers write them."""

import json

import pandas as pd
import pytest

from table_texts import OSLO, QUARTERS, by_start, lines
from v2g_env.io import read_prices

pytestmark = pytest.mark.filterwarnings("ignore::v2g_env.io.UnusableRowsWarning")
NEW_YORK = {"timezone": "America/New_York"}
HOURS = range(1, 25)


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
