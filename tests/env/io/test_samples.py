"""The publishers' real files, against their right readings."""

import json

import pandas as pd
import pytest

from shared_files import expected, shared
from v2g_env.io import read_power, read_prices, read_sessions

pytestmark = pytest.mark.filterwarnings("ignore::v2g_env.io.UnusableRowsWarning")


def hourly_means(prices, date):
    local = prices.tz_localize(None)
    day = local[local.index.normalize() == date]
    return day.groupby(day.index.hour).mean().loc[10:21].tolist()


@pytest.mark.parametrize("say_timezone", [True, False])
def test_each_price_file_gives_its_known_prices(say_timezone):
    for name, right in expected("prices").items():
        timezone = right["timezone"] if say_timezone else None
        prices = read_prices(shared(f"samples/{name}"), right["zone"], timezone)
        assert prices.index.is_monotonic_increasing and prices.index.is_unique, name
        assert prices.attrs["report"]["currency"] == right["currency"], name
        for date, hours in right["price_per_kwh_10_to_22"].items():
            assert hourly_means(prices, date) == pytest.approx(hours, abs=1e-9), name


@pytest.mark.parametrize(
    ("name", "zone", "date", "count"),
    [
        ("isone_WW_DALMP_ISO_20260308.csv", None, "2026-03-08", 23),
        ("isone_WW_DALMP_ISO_20261101.csv", None, "2026-11-01", 25),
        ("entsoe_FR_2022.csv", "FR", "2022-03-27", 23),
        ("entsoe_FR_2022.csv", None, "2022-10-30", 25),
        ("entsoe_GUI_FI_2025_15min.csv", None, "2025-10-26", 100),
        ("ercot_DAMLZHBSPP_2021.xlsx", "hb_houston", "2021-11-07", 25),
        ("nyiso_20171105damlbmp_zone.csv", "N.Y.C.", "2017-11-05", 25),
        ("smard_de_2024_hour.csv", "Österreich", "2024-10-27", 25),
    ],
)
def test_a_short_or_long_day_has_evenly_spaced_prices(name, zone, date, count):
    day = read_prices(shared(f"samples/prices/{name}"), zone).loc[date]
    assert len(day) == count
    assert day.index.to_series().diff().nunique() == 1


def test_several_zones_need_a_choice():
    for name, right in expected("prices").items():
        if right["zone"] and "WW_DALMP" not in name:
            with pytest.raises(ValueError, match="choose zone") as error:
                read_prices(shared(f"samples/{name}"))
            assert right["zone"] in str(error.value)


def test_the_case_study_has_a_row_a_day():
    prices = read_prices(shared("case-study/prices.csv"))
    assert hourly_means(prices, "2024-01-17")[:2] == pytest.approx([0.14193, 0.13466])


@pytest.mark.parametrize("say_timezone", [True, False])
def test_each_log_gives_its_known_sessions(say_timezone):
    for name, right in expected("sessions").items():
        path = shared(f"samples/{name}")
        options = {"timezone": right.get("timezone") if say_timezone else None}
        if "refuse" in right or "may_refuse" in right:
            with pytest.raises(ValueError, match="cut off" if "refuse" in right else "day and month .* swapped"):
                read_sessions(path, **options)
            if "refuse" in right:
                continue
            options["date_order"] = "swapped"
        sessions = read_sessions(path, keep_unusable=True, **options)
        notes = sessions.attrs["report"]
        assert len(sessions) == notes["records"] == right["records"], name
        causes = ("no_departure", "departure_not_after_arrival", "no_energy")
        assert notes["unusable"] == {cause: right[cause] for cause in causes if right[cause]}, name
        for row, first in zip(sessions.itertuples(), right["first_three"], strict=False):
            assert row.arrival.tz_localize(None) == pd.Timestamp(first["arrival"]), name
            assert row.departure.tz_localize(None) == pd.Timestamp(first["departure"]), name
            assert row.energy_kwh == pytest.approx(first["energy_kwh"]), name


def test_each_file_of_sun_or_load_gives_its_known_powers():
    zones = {"-07:00": "America/Denver", "-05:00": "America/New_York"}
    for name, right in json.loads(shared("samples/power/expected.json").read_text(encoding="utf-8")).items():
        path = shared(f"samples/power/{name}")
        power = read_power(path)
        local = read_power(path, zones.get(right["checked_time_kw"][0][0][-6:], "Europe/Rome"))
        assert len(power.attrs["report"]["gaps"]) == ("enphase" in name), name  # Its clock skips an hour.
        for time, power_kw in right["checked_time_kw"]:
            start = pd.Timestamp(time.replace("--", "2017-"))
            assert power[start if power.index.tz else start.tz_localize(None)] == pytest.approx(power_kw), name
            assert local[start if start.tz else start.tz_localize(local.index.tz)] == pytest.approx(power_kw), name
