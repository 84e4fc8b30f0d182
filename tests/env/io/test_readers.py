import gzip
import io
import random
import zipfile

import pandas as pd
import pytest

from v2g_env.io import UnusableRowsWarning, read_prices, read_sessions
from v2g_env.io.tables import containers

pytestmark = pytest.mark.filterwarnings("ignore::v2g_env.io.UnusableRowsWarning")
HOURS = pd.date_range("2024-01-12 22:00", periods=6, freq="h")
PRICES = [45.5, -3.25, 1200.0, 0.0, 61.125, 7.0]
LOG = "Start,End,Energy (kWh)\n2024-01-13 08:00,2024-01-13 12:30,7.5\n2024-01-14 22:00,2024-01-15 06:00,21.25\n"


@pytest.fixture
def file(tmp_path):
    def write(content, encoding="utf-8"):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return tmp_path / "file"

    return write


def price_text(stamp="%Y-%m-%d %H:%M", sep=",", mark=".", header=("Time", "Price (€/MWh)")):
    rows = [f"{time:{stamp}}{sep}{str(price).replace('.', mark)}" for time, price in zip(HOURS, PRICES, strict=True)]
    return "\n".join([sep.join(header), *rows]) + "\n"


def assert_right(prices):
    assert list(prices.index) == list(HOURS)
    assert prices.tolist() == pytest.approx([price / 1000 for price in PRICES])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("sep", "mark"), [(",", "."), (";", ","), ("\t", ","), ("|", ".")])
def test_encodings_separators_titles_and_blank_rows(file, encoding, sep, mark):
    text = "Prix, journée\n\n" + price_text(sep=sep, mark=mark).upper().replace("\n", f"\r\n{sep}\r\n")
    assert_right(read_prices(file(text, encoding)))


@pytest.mark.parametrize(
    "stamp",
    [
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M",
        "%Y-%m-%dT%H:%M:%S.000",
        "%d-%b-%Y %H:%M",
        "%a, %B %d, %Y %I %p",
        "%Y%m%d%H%M",
    ],
)
def test_date_spellings(file, stamp):
    assert_right(read_prices(file(price_text(stamp, ";"))))


def test_containers(file):
    table, book, archive = pd.DataFrame({"Time": HOURS, "EUR/MWh": PRICES}), io.BytesIO(), io.BytesIO()
    table.to_excel(book, index=False, startrow=2, startcol=1)
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("prices.csv", price_text())
    records = table.astype({"Time": str}).to_json(orient="records")
    for content in (book.getvalue(), archive.getvalue(), gzip.compress(price_text().encode()), records):
        assert_right(read_prices(file(content)))


@pytest.mark.parametrize(
    ("text", "options", "start", "value"),
    [
        ("time,price ct/kWh\n2024-01-13 10:00,25", {}, "2024-01-13 10:00", 0.25),
        ("time,price_per_kwh\n2024-01-13 10:00,0.25", {}, "2024-01-13 10:00", 0.25),
        ("time,price,unit\n2024-01-13 10:00,250,USD/MWh", {}, "2024-01-13 10:00", 0.25),
        ("time,price\n01/02/2024 10:00,250", {"unit": "MWh", "date_order": "mdy"}, "2024-01-02 10:00", 0.25),
        ('time,$/MWh\n2024-01-13 10:00,"1,250.5"', {}, "2024-01-13 10:00", 1.2505),
        ("date,hour ending,$/MWh\n2024-01-13,24,250", {}, "2024-01-13 23:00", 0.25),
        ("date,hour,$/MWh\n2024-01-13,0,250", {}, "2024-01-13 00:00", 0.25),
        ("date,hour,$/MWh\n2024-01-13,5,250", {"stamps": "end"}, "2024-01-13 04:00", 0.25),
        ("interval end,$/MWh\n2024-01-13 10:05,250\n2024-01-13 10:10,1", {}, "2024-01-13 10:00", 0.25),
        ("time (UTC),$/MWh\n2024-07-13 10:00,250", {"timezone": "Asia/Tokyo"}, "2024-07-13 19:00", 0.25),
        ("time,$/MWh\n2024-07-13T10:00+02:00,250", {}, "2024-07-13 10:00", 0.25),
        ("time,DE [€/MWh],FR [€/MWh]\n2024-01-13 10:00,1,250", {"zone": "fr"}, "2024-01-13 10:00", 0.25),
        (
            "a,b\n2024-01-13 10:00,0.25",
            {"columns": {"time": "A", "price": "b"}, "unit": "kWh"},
            "2024-01-13 10:00",
            0.25,
        ),
        (
            f"$/MWh\nDate,{','.join(map(str, range(1, 25)))}\n2024-01-13,250{',1' * 23}",
            {},
            "2024-01-13 00:00",
            0.25,
        ),
    ],
)
def test_units_and_clocks(file, text, options, start, value):
    prices = read_prices(file(text), **options)
    assert (prices.index[0].tz_localize(None), prices.iloc[0]) == (pd.Timestamp(start), pytest.approx(value))


@pytest.mark.parametrize(
    ("date", "hours"),
    [
        ("2024-11-03", list(range(1, 26))),
        ("2024-11-03", [1, 2, 25, *range(3, 25)]),
        ("2024-11-03", [1, 2, "2X", *range(3, 25)]),
        ("2024-11-03", [1, 2, *range(2, 25)]),
        ("2024-03-10", list(range(1, 24))),
        ("2024-03-10", [1, 2, *range(4, 25)]),
        ("2024-03-10", [1, *range(3, 25)]),
    ],
)
def test_every_numbering_of_a_long_or_short_day(file, date, hours):
    text = "date,hour ending,price/kWh\n" + "".join(f"{date},{hour},{k}\n" for k, hour in enumerate(hours))
    prices = read_prices(file(text), timezone="America/New_York")
    assert list(prices.index) == list(pd.date_range(date, periods=len(hours), freq="h", tz="America/New_York"))
    assert prices.tolist() == list(range(len(hours)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,price\n2024-01-13 10:00,25", "unit.*MWh, kWh, ct/kWh"),
        ("time,$/MWh\n01/02/2024 10:00,25", "date order.*'dmy'.*'mdy'"),
        ("time,$/MWh\n2024-01-13T10:00Z,25", "give timezone"),
        ("time,node,$/MWh\n2024-01-13 10:00,A,25\n2024-01-13 10:00,B,26", "choose zone from: A, B"),
        ("time,$/MWh\n2024-10-27 02:00,25\n2024-10-27 02:00,26", "two prices"),
        ("date,hour,$/MWh\n2024-01-13,5,25", "start or its end"),
        ("time;$/MWh\n2024-01-13 10:00;1.234", "thousands mark"),
        ("time,$/MWh\n2024-01-13 10:00,25,5", "more cells than the header"),
        ('time,$/MWh\n"2024-01-13 10:00,25\n2024-01-13 11:00,25\n', "quotation mark"),
        ("time,$/MWh\n2024-01-13,25\n2024-01-14,25", "hourly or finer"),
        ("time,$/MWh\n", "no rows"),
        ("a,b\n1,2", "no header.*'a', 'b'"),
        ("<html></html>", "HTML"),
        ("", "empty"),
    ],
)
def test_unclear_prices_are_refused(file, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_prices(file(text))


def test_totals_and_other_spellings_make_no_new_zone(file):
    rows = "2024-01-13 10:00,Zürich,1\n2024-01-13 11:00,ZU\u0308RICH,\uff12\nTotal,all,3"
    assert read_prices(file("time,zone,price/kWh\n" + rows)).tolist() == [1, 2]


def test_gaps_are_reported_and_filled_only_when_asked(file):
    lines = price_text().replace("1200.0", "n/a").splitlines()
    path = file("\n".join([lines[0], *lines[:0:-1], lines[1], "total,3"]))
    with pytest.warns(UnusableRowsWarning, match="1 no price"):
        prices = read_prices(path)
    assert prices.attrs["report"]["unusable"] == {"unreadable_time": 1, "no_price": 1, "duplicate": 1}
    assert prices.attrs["report"]["gaps"] == [["2024-01-13 00:00:00", "2024-01-13 01:00:00"]]
    assert len(prices) == 5
    assert read_prices(path, fill_gaps=True)[HOURS[2]] == pytest.approx(-0.00325)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LOG, {}),
        (LOG.replace("Start,End,Energy (kWh)", "plug_in_time,unplug_time,kwh_delivered"), {}),
        (LOG.replace("Start,End,Energy (kWh)", "Connected At,Disconnected At,Energy"), {}),
        (LOG.replace("kWh", "Wh").replace("7.5", "7500").replace("21.25", "21250"), {}),
        ("Date;Start;End;kWh\n13.01.2024;8:00;12:30;7,5\n14.01.2024;22:00;6:00;21,25", {}),
        (
            "a,b,c,d\n2024-01-13,08:00,2024-01-13 12:30,7.5\n2024-01-14,22:00,2024-01-15 06:00,21.25",
            {"columns": {"arrival": "a+b", "departure": "c", "energy": "d"}},
        ),
        (
            "start,stop,kwh\n1705132800,1705149000,7.5\n1705269600,1705298400,21.25",
            {"timezone": "Europe/London"},
        ),
    ],
)
def test_logs_under_their_usual_names(file, text, options):
    sessions = read_sessions(file(text), **options)
    assert [f"{time:%d %H:%M}" for time in (*sessions.arrival, *sessions.departure)] == [
        "13 08:00",
        "14 22:00",
        "13 12:30",
        "15 06:00",
    ]
    assert sessions.energy_kwh.tolist() == [7.5, 21.25]


def test_unusable_sessions_are_counted(file):
    bad = "2024-01-16 08:00,,3\n2024-01-16 08:00,2024-01-16 07:00,3\n2024-01-16 08:00,2024-01-16 09:00,0\n"
    report = read_sessions(file(LOG + bad)).attrs["report"]
    assert report["unusable"] == {"no_departure": 1, "departure_not_after_arrival": 1, "no_energy": 1}
    assert (report["records"], report["used"]) == (5, 2)


def test_size_limits(file, monkeypatch):
    with file("").open("wb") as stream:
        stream.truncate(10**9)
    with pytest.raises(ValueError, match="limit of 700 MB"):
        read_prices(stream.name)
    with pytest.raises(ValueError, match="5,000,000 rows"):
        read_prices(file("a\n" * 5_000_001))
    monkeypatch.setattr(containers, "MAX_WORKBOOK_MB", 1)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet1.xml", " " * 2_000_000)
    with pytest.raises(ValueError, match="unpacks to more"):
        read_sessions(file(archive.getvalue()))


def fuzzed(content, rng):
    pieces = [
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b"\0",
        b"\xff",
        b"-",
        b"9999",
        b"25",
        b"00",
        b"1e999",
        b":",
        b"Z",
        b"+01",
        b"[",
        b"}",
    ]
    data = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 1, 5, 40, 10**6])] = rng.choice(
            [*pieces, data[rng.randrange(len(data) + 1) :][:30]]
        )
    return bytes(data)


@pytest.mark.parametrize("kind", range(6))
def test_fuzzed_files_read_or_raise_a_clear_error(file, kind):
    book, log = io.BytesIO(), pd.read_csv(io.StringIO(LOG))
    log.to_excel(book, index=False)
    reader, content = [
        (read_prices, price_text().encode()),
        (
            read_prices,
            b"date,hour ending,zone,$/MWh\n" + b"".join(b"03/31/2024,%d,A,%d.5\n" % (h, h) for h in range(1, 25)),
        ),
        (
            read_prices,
            f"$/MWh\nDate,{','.join(map(str, range(1, 26)))}\n2024-10-27{',1' * 25}\n2024-10-28{',1' * 24},".encode(),
        ),
        (read_sessions, LOG.encode()),
        (read_sessions, log.to_json(orient="records").encode()),
        (read_sessions, book.getvalue()),
    ][kind]
    rng, refused = random.Random(kind), 0
    for _ in range(200):
        path = file(fuzzed(content, rng))
        try:
            result = reader(path, timezone=rng.choice([None, "Europe/Paris"]))
        except ValueError as error:
            refused += 1
            assert str(error).startswith(str(path)) and (";" in str(error) or "JSON" in str(error)), error
        else:
            assert len(result) and not result.isna().to_numpy().any()
    assert refused
