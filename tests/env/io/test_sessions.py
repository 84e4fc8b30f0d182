"""`read_sessions`: column names, units and unusable rows."""

import pytest

from v2g_env.io import read_sessions

pytestmark = pytest.mark.filterwarnings("ignore::v2g_env.io.UnusableRowsWarning")
LOG = "Start,End,Energy (kWh)\n2024-01-13 08:00,2024-01-13 12:30,7.5\n2024-01-14 22:00,2024-01-15 06:00,21.25\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        pytest.param(LOG, {}, id="start-end"),
        pytest.param(LOG.replace("Start,End,Energy (kWh)", "plug_in_time,unplug_time,kwh_delivered"), {}, id="plug-in"),
        pytest.param(LOG.replace("Start,End,Energy (kWh)", "Connected At,Disconnected At,Energy"), {}, id="no-unit"),
        pytest.param(LOG.replace("kWh", "Wh").replace("7.5", "7500").replace("21.25", "21250"), {}, id="watt-hours"),
        pytest.param(
            "Date;Start;End;kWh\n13.01.2024;8:00;12:30;7,5\n14.01.2024;22:00;6:00;21,25", {}, id="shared-date"
        ),
        pytest.param(
            "a,b,c,d\n2024-01-13,08:00,2024-01-13 12:30,7.5\n2024-01-14,22:00,2024-01-15 06:00,21.25",
            {"columns": {"arrival": "a+b", "departure": "c", "energy": "d"}},
            id="given-columns",
        ),
        pytest.param(
            "start,stop,kwh\n1705132800,1705149000,7.5\n1705269600,1705298400,21.25",
            {"timezone": "Europe/London"},
            id="unix-time",
        ),
    ],
)
def test_a_log_reads_alike_in_each_usual_layout(file, text, options):
    sessions = read_sessions(file(text), **options)
    assert [f"{time:%d %H:%M}" for time in sessions.arrival] == ["13 08:00", "14 22:00"]
    assert [f"{time:%d %H:%M}" for time in sessions.departure] == ["13 12:30", "15 06:00"]
    assert sessions.energy_kwh.tolist() == [7.5, 21.25]


def test_unusable_sessions_are_counted_by_cause(file):
    bad = "2024-01-16 08:00,,3\n2024-01-16 08:00,2024-01-16 07:00,3\n2024-01-16 08:00,2024-01-16 09:00,0\n"
    notes = read_sessions(file(LOG + bad)).attrs["report"]
    assert notes["unusable"] == {"no_departure": 1, "departure_not_after_arrival": 1, "no_energy": 1}
    assert (notes["records"], notes["used"]) == (5, 2)
