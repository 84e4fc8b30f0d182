from pathlib import Path

from days import small_day
from shared_files import rows
from v2g_env import save_scenarios


def test_a_users_mechanism_is_audited_into_a_page(v2g):
    save_scenarios([small_day({}, {"delay_weight": 1})], "day.json")
    Path("free_rules.py").write_text("import v2g_baselines\nFREE = v2g_baselines.make_mechanism('none')\n")
    found = v2g("audit --mechanism free_rules:FREE --scenarios day.json --json").json
    assert found["max_gain"] == max(float(row["gain"]) for row in rows("runs/audit-1/lies.csv")) > 0
    assert Path("runs/audit-1/report.html").read_text(encoding="utf-8").count("<img") == 2
