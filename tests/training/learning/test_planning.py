from days import random_day
from v2g_env import save_scenarios
from v2g_training import train


def test_a_dated_file_trains_on_its_earlier_days_whatever_their_size(tmp_path):
    days = [random_day(k).replace(name=f"2024-01-0{k + 1}") for k in range(5)]
    save_scenarios(days, tmp_path / "days.jsonl")
    train(tmp_path / "run", steps=100, checkpoint_every=100, scenarios=tmp_path / "days.jsonl")
    assert "2024-01-05" in (tmp_path / "run/test.jsonl").read_text()
    assert "2024-01-05" not in (tmp_path / "run/train.jsonl").read_text()
