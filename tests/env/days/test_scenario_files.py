import json

import gymnasium
import pytest

from days import random_day, small_day
from shared_files import reference
from v2g_env import load_scenarios, sample_days, save_scenarios


@pytest.mark.parametrize("name", ["days.json", "days.jsonl"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_saved_days_load_alike_in_any_encoding(tmp_path, name, encoding):
    days = [random_day(0), small_day(name="Zürich\u2028", price_forecast_per_kwh=[1, 2, 3, 4])]
    save_scenarios(days, tmp_path / name)
    saved = (tmp_path / name).read_text(encoding="utf-8")
    (tmp_path / name).write_text(saved, encoding=encoding, newline="\r\n")
    assert load_scenarios(tmp_path / name) == days


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(small_day().to_dict())[:-30], "cut off"),
        ("[" * 100_000, "nested too deeply"),
        ("", "empty"),
        ("bus,price\n", "not valid JSON"),
        ('{"format": 1, "bus_kw": 1, "bus_kw": 2}', "given twice"),
        ("[3]", "must be an object"),
    ],
    ids=["cut-off", "nested", "empty", "csv", "repeated-key", "number"],
)
@pytest.mark.parametrize("name", ["day.json", "day.jsonl"])
def test_a_bad_file_is_named_with_its_fault(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        load_scenarios(tmp_path / name)


def test_the_january_days_are_the_reference_days():
    for day, _ in reference("paper"):
        assert load_scenarios(day.name) == [day]
    with pytest.raises(ValueError, match="Did you mean 'jan17-congested'"):
        load_scenarios("jan17-congestion")


def test_a_benchmark_task_is_named_as_in_the_commands():
    days = load_scenarios("benchmark:depot")
    assert len(days) == 20 and days[:2] == sample_days(2, "depot", seed=20_261)
    env = gymnasium.make("V2GSite-v0", scenarios="benchmark:depot")
    env.reset(options={"scenario": 7})
    assert env.unwrapped.scenario == days[7]


@pytest.mark.parametrize(
    ("name", "fix"),
    [("benchmark:ofice", "Did you mean 'office'"), ("benchmark:", "The choices are"), ("office", "as the preset")],
)
def test_a_name_that_lists_no_days_is_refused_with_the_fix(name, fix):
    with pytest.raises(ValueError, match=fix):
        load_scenarios(name)
