"""`read_prices`: units, zones, clocks and gaps."""

import pandas as pd
import pytest

from v2g_env.io import UnusableRowsWarning, read_prices

pytestmark = pytest.mark.filterwarnings("ignore::v2g_env.io.UnusableRowsWarning")


@pytest.mark.parametrize(
    ("text", "options", "start", "value"),
    [
        pytest.param("time,price ct/kWh\n2024-01-13 10:00,25", {}, "2024-01-13 10:00", 0.25, id="cents"),
        pytest.param("time,price_per_kwh\n2024-01-13 10:00,0.25", {}, "2024-01-13 10:00", 0.25, id="per-kwh"),
        pytest.param("time,price,unit\n2024-01-13 10:00,250,USD/MWh", {}, "2024-01-13 10:00", 0.25, id="unit-column"),
        pytest.param(
            "time,price\n01/02/2024 10:00,250",
            {"unit": "MWh", "date_order": "mdy"},
            "2024-01-02 10:00",
            0.25,
            id="given-unit-and-order",
        ),
        pytest.param('time,$/MWh\n2024-01-13 10:00,"1,250.5"', {}, "2024-01-13 10:00", 1.2505, id="thousands-mark"),
        pytest.param("date,hour ending,$/MWh\n2024-01-13,24,250", {}, "2024-01-13 23:00", 0.25, id="hour-ending"),
        pytest.param("date,hour,$/MWh\n2024-01-13,0,250", {}, "2024-01-13 00:00", 0.25, id="hour-zero"),
        pytest.param(
            "date,hour,$/MWh\n2024-01-13,5,250", {"stamps": "end"}, "2024-01-13 04:00", 0.25, id="given-stamps"
        ),
        pytest.param(
            "interval end,$/MWh\n2024-01-13 10:05,250\n2024-01-13 10:10,1",
            {},
            "2024-01-13 10:00",
            0.25,
            id="interval-end",
        ),
        pytest.param(
            "time (UTC),$/MWh\n2024-07-13 10:00,250", {"timezone": "Asia/Tokyo"}, "2024-07-13 19:00", 0.25, id="utc"
        ),
        pytest.param("time,$/MWh\n2024-07-13T10:00+02:00,250", {}, "2024-07-13 10:00", 0.25, id="offset"),
        pytest.param(
            "time,DE [€/MWh],FR [€/MWh]\n2024-01-13 10:00,1,250",
            {"zone": "fr"},
            "2024-01-13 10:00",
            0.25,
            id="column-a-zone",
        ),
        pytest.param(
            "a,b\n2024-01-13 10:00,0.25",
            {"columns": {"time": "A", "price": "b"}, "unit": "kWh"},
            "2024-01-13 10:00",
            0.25,
            id="given-columns",
        ),
        pytest.param(
            f"$/MWh\nDate,{','.join(map(str, range(1, 25)))}\n2024-01-13,250{',1' * 23}",
            {},
            "2024-01-13 00:00",
            0.25,
            id="column-an-hour",
        ),
    ],
)
def test_the_first_price_is_per_kwh_at_its_local_start(file, text, options, start, value):
    prices = read_prices(file(text), **options)
    assert prices.index[0].tz_localize(None) == pd.Timestamp(start)
    assert prices.iloc[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("date", "hours"),
    [
        pytest.param("2024-11-03", list(range(1, 26)), id="long-counted"),
        pytest.param("2024-11-03", [1, 2, 25, *range(3, 25)], id="long-25-in-place"),
        pytest.param("2024-11-03", [1, 2, "2X", *range(3, 25)], id="long-marked"),
        pytest.param("2024-11-03", [1, 2, *range(2, 25)], id="long-unmarked"),
        pytest.param("2024-03-10", list(range(1, 24)), id="short-counted"),
        pytest.param("2024-03-10", [1, 2, *range(4, 25)], id="short-without-3"),
        pytest.param("2024-03-10", [1, *range(3, 25)], id="short-without-2"),
    ],
)
def test_every_numbering_of_a_long_or_short_day_gives_consecutive_hours(file, date, hours):
    text = "date,hour ending,price/kWh\n" + "".join(f"{date},{hour},{k}\n" for k, hour in enumerate(hours))
    prices = read_prices(file(text), timezone="America/New_York")
    assert list(prices.index) == list(pd.date_range(date, periods=len(hours), freq="h", tz="America/New_York"))
    assert prices.tolist() == list(range(len(hours)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        pytest.param("time,price\n2024-01-13 10:00,25", "unit.*MWh, kWh, ct/kWh", id="unit"),
        pytest.param("time,$/MWh\n01/02/2024 10:00,25", "date order.*'dmy'.*'mdy'", id="date-order"),
        pytest.param("time,$/MWh\n2024-01-13T10:00Z,25", "give timezone", id="timezone"),
        pytest.param(
            "time,node,$/MWh\n2024-01-13 10:00,A,25\n2024-01-13 10:00,B,26", "choose zone from: A, B", id="zone"
        ),
        pytest.param("time,$/MWh\n2024-10-27 02:00,25\n2024-10-27 02:00,26", "two prices", id="two-prices"),
        pytest.param("date,hour,$/MWh\n2024-01-13,5,25", "start or its end", id="start-or-end"),
        pytest.param("time;$/MWh\n2024-01-13 10:00;1.234", "thousands mark", id="decimal-mark"),
        pytest.param("time,$/MWh\n2024-01-13 10:00,25,5", "more cells than the header", id="long-row"),
        pytest.param('time,$/MWh\n"2024-01-13 10:00,25\n2024-01-13 11:00,25\n', "quotation mark", id="open-quote"),
        pytest.param("time,$/MWh\n2024-01-13,25\n2024-01-14,25", "hourly or finer", id="daily"),
        pytest.param("time,$/MWh\n", "no rows", id="no-rows"),
        pytest.param("a,b\n1,2", "no header.*'a', 'b'", id="no-header"),
        pytest.param("<html></html>", "HTML", id="html"),
        pytest.param("", "empty", id="empty"),
    ],
)
def test_unclear_prices_are_refused(file, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_prices(file(text))


def test_totals_and_other_spellings_make_no_new_zone(file):
    rows = "2024-01-13 10:00,Zürich,1\n2024-01-13 11:00,ZU\u0308RICH,\uff12\nTotal,all,3"
    assert read_prices(file("time,zone,price/kWh\n" + rows)).tolist() == [1, 2]


def test_gaps_are_listed_and_filled_only_when_asked(file):
    newest_first = [
        "Time,Price (€/MWh)",
        "2024-01-13 03:00,7.0",
        "2024-01-13 02:00,61.125",
        "2024-01-13 01:00,0.0",
        "2024-01-13 00:00,n/a",
        "2024-01-12 23:00,-3.25",
        "2024-01-12 22:00,45.5",
        "2024-01-12 22:00,45.5",
        "total,3",
    ]
    path = file("\n".join(newest_first))
    with pytest.warns(UnusableRowsWarning, match="1 no price"):
        prices = read_prices(path)
    assert prices.attrs["report"]["unusable"] == {"unreadable_time": 1, "no_price": 1, "duplicate": 1}
    assert prices.attrs["report"]["gaps"] == [["2024-01-13 00:00:00", "2024-01-13 01:00:00"]]
    assert len(prices) == 5
    assert read_prices(path, fill_gaps=True)[pd.Timestamp("2024-01-13 00:00")] == pytest.approx(-0.00325)
