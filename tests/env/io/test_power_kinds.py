"""Solar power and load in the many ways that publishers write them."""

import pandas as pd
import pytest

from table_texts import QUARTERS, by_start, lines
from v2g_env.io import read_power

pytestmark = pytest.mark.filterwarnings("ignore::v2g_env.io.UnusableRowsWarning")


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
