"""What both readers share: encodings, containers, date spellings, size limits and damaged files."""

import gzip
import io
import random
import zipfile

import pandas as pd
import pytest

from v2g_env.io import read_prices, read_sessions
from v2g_env.io.tables import containers

pytestmark = pytest.mark.filterwarnings("ignore::v2g_env.io.UnusableRowsWarning")
HOURS = pd.date_range("2024-01-12 22:00", periods=6, freq="h")
PRICES = [45.5, -3.25, 1200.0, 0.0, 61.125, 7.0]
LOG = "Start,End,Energy (kWh)\n2024-01-13 08:00,2024-01-13 12:30,7.5\n2024-01-14 22:00,2024-01-15 06:00,21.25\n"


def price_text(stamp="%Y-%m-%d %H:%M", sep=",", mark=".", header=("Time", "Price (€/MWh)")):
    rows = [f"{time:{stamp}}{sep}{str(price).replace('.', mark)}" for time, price in zip(HOURS, PRICES, strict=True)]
    return "\n".join([sep.join(header), *rows]) + "\n"


def assert_right(prices):
    assert list(prices.index) == list(HOURS)
    assert prices.tolist() == pytest.approx([price / 1000 for price in PRICES])


def workbook(table, **position):
    book = io.BytesIO()
    table.to_excel(book, index=False, **position)
    return book.getvalue()


def zipped(name, text):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr(name, text)
    return archive.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("sep", "mark"),
    [
        pytest.param(",", ".", id="comma"),
        pytest.param(";", ",", id="semicolon"),
        pytest.param("\t", ",", id="tab"),
        pytest.param("|", ".", id="bar"),
    ],
)
def test_encodings_separators_titles_and_blank_rows_change_nothing(file, encoding, sep, mark):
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
    ids=["day-first", "month-first", "dots", "iso", "month-name", "weekday", "digits"],
)
def test_every_spelling_of_a_date_reads_alike(file, stamp):
    assert_right(read_prices(file(price_text(stamp, ";"))))


def test_a_workbook_an_archive_and_json_read_like_text(file):
    table = pd.DataFrame({"Time": HOURS, "EUR/MWh": PRICES})
    assert_right(read_prices(file(workbook(table, startrow=2, startcol=1))))
    assert_right(read_prices(file(zipped("prices.csv", price_text()))))
    assert_right(read_prices(file(gzip.compress(price_text().encode("utf-8")))))
    assert_right(read_prices(file(table.astype({"Time": str}).to_json(orient="records"))))


def test_a_file_of_too_many_bytes_is_refused(file):
    path = file("")
    with path.open("wb") as stream:
        stream.truncate(10**9)
    with pytest.raises(ValueError, match="limit of 700 MB"):
        read_prices(path)


def test_a_file_of_too_many_rows_is_refused(file):
    with pytest.raises(ValueError, match="5,000,000 rows"):
        read_prices(file("a\n" * 5_000_001))


def test_a_workbook_that_unpacks_to_too_much_is_refused(file, monkeypatch):
    monkeypatch.setattr(containers, "MAX_WORKBOOK_MB", 1)
    book = zipped("xl/worksheets/sheet1.xml", " " * 2_000_000)
    with pytest.raises(ValueError, match="unpacks to more"):
        read_sessions(file(book))


def fuzzed(content, rng):
    """The content with a few stretches replaced by troublesome bytes, or by another part of itself."""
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
        own_piece = data[rng.randrange(len(data) + 1) :][:30]
        piece = rng.choice([*pieces, own_piece])
        length = rng.choice([0, 1, 1, 5, 40, 10**6])
        data[at : at + length] = piece
    return bytes(data)


def sound_file(kind):
    """A reader, and the bytes of a file that it accepts."""
    log = pd.read_csv(io.StringIO(LOG))
    hour_rows = "".join(f"03/31/2024,{hour},A,{hour}.5\n" for hour in range(1, 25))
    hour_names = ",".join(map(str, range(1, 26)))
    day_rows = f"2024-10-27{',1' * 25}\n2024-10-28{',1' * 24},"
    return {
        "stamps": (read_prices, price_text().encode("utf-8")),
        "hour-rows": (read_prices, f"date,hour ending,zone,$/MWh\n{hour_rows}".encode()),
        "hour-columns": (read_prices, f"$/MWh\nDate,{hour_names}\n{day_rows}".encode()),
        "csv": (read_sessions, LOG.encode("utf-8")),
        "json": (read_sessions, log.to_json(orient="records").encode("utf-8")),
        "workbook": (read_sessions, workbook(log)),
    }[kind]


@pytest.mark.parametrize(
    ("seed", "kind"), list(enumerate(["stamps", "hour-rows", "hour-columns", "csv", "json", "workbook"]))
)
def test_fuzzed_files_read_or_raise_a_clear_error(file, seed, kind):
    reader, content = sound_file(kind)
    rng = random.Random(seed)
    refused = 0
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
