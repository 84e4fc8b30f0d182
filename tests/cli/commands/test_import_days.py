from shared_files import rows, shared
from v2g_env import load_scenarios


def test_from_the_real_samples_to_a_comparison(v2g):
    prices = shared("samples/prices/caiso_PRC_LMP_DAM_2019-11.csv")
    log = shared("samples/sessions/acn_caltech_2020.json")
    assert "choose --zone from" in v2g(f"import --prices {prices} --out days.jsonl", code=2).err
    run = v2g(f"import --prices {prices} --zone NP15SLAK_5_N001 --sessions {log} --out days.jsonl --compare llf")
    assert all(text in run.out for text in ("293 of 293", "in turn", "capacity is 40 kWh", "above the optimum"))
    days = load_scenarios("days.jsonl")
    assert len({day.n_evs for day in days}) > 3
    v2g("compare --scenarios days.jsonl --policies llf --out test")
    assert {row["name"] for row in rows("test/days.csv")} == {day.name for day in days[-round(len(days) / 5) :]}
