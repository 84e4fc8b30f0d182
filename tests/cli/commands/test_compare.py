import re
from pathlib import Path

import pytest

from days import small_day
from shared_files import rows
from v2g_env import save_scenarios


def test_compare_keeps_going_after_a_failed_day_and_keeps_names_as_text(v2g):
    name = "=1+1 <script>x</script> [/bold] $\\frac{"
    save_scenarios([small_day(name=name), small_day({}, {}, name="two"), small_day(bus_kw=2)], "days.json")
    Path("one_car.py").write_text("def idle(observation):\n    return [0, 0]\n")
    run = v2g("compare --policies llf,oracle,one_car:idle --scenarios days.json --out out --json", code=1)
    assert "day 1 two failed" in run.err and [failure["day"] for failure in run.json["failures"]] == [1]
    _, oracle, idle, optimum = run.json["summary"]
    assert (idle["cost"], idle["shortfall_kwh"], idle["days"], oracle["excess_percent"]) == (200, 10, 2, 0)
    assert idle["excess_percent"] == pytest.approx(100 * (200 / optimum["cost"] - 1))
    assert rows("out/days.csv")[0]["name"] == "'" + name
    page = Path("out/report.html").read_text()
    assert "&lt;script&gt;" in page and "<script" not in page and "Failed days" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert "[/bold]" in v2g("solve days.json").out
