from pathlib import Path

import pytest

from v2g_baselines import solve
from v2g_env import load_scenarios, sample_days


def test_sampled_days_are_solved_and_priced_as_in_python(v2g):
    v2g("sample --days 3 --bus-kw 10 --seed 4 --out days.jsonl")
    days = load_scenarios("days.jsonl")
    assert days == sample_days(3, bus_kw=10, seed=4)
    assert [r["cost"] for r in v2g("solve days.jsonl --json").json] == pytest.approx([solve(d).cost for d in days])
    assert v2g("solve paper --seed 4 --json").json["name"] == days[0].name
    assert "160.3435" in v2g("solve jan17-congested --plot a.png").out and Path("a.png").exists()
    assert v2g("solve days.jsonl --index 1 --method admm --json").json["raw_overload_kw"] >= 0
    assert v2g("vcg jan17-full-battery --json").json["payments"][0] == pytest.approx(-129.5, abs=1)
    assert "Not every solve was proved" in v2g("vcg jan17-congested --method admm").out
