import json
import shutil

import pytest

from days import random_day, small_day
from shared_files import STORED
from v2g_env import load_scenarios, save_scenarios
from v2g_training import train


def test_a_dated_file_trains_on_its_earlier_days_whatever_their_size(tmp_path):
    days = [random_day(k).replace(name=f"2024-01-0{k + 1}") for k in range(5)]
    save_scenarios(days, tmp_path / "days.jsonl")
    train(tmp_path / "run", steps=100, checkpoint_every=100, scenarios=tmp_path / "days.jsonl")
    assert "2024-01-05" in (tmp_path / "run/test.jsonl").read_text(encoding="utf-8")
    assert "2024-01-05" not in (tmp_path / "run/train.jsonl").read_text(encoding="utf-8")


def test_a_run_without_its_resume_file_is_refused_and_kept(tmp_path):
    shutil.copytree(STORED / "run-1", tmp_path / "run")
    (tmp_path / "run/resume.safetensors").unlink()
    before = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    with pytest.raises(ValueError, match=r"no resume\.safetensors"):
        train(tmp_path / "run", resume=True)
    assert {path: path.read_bytes() for path in (tmp_path / "run").iterdir()} == before


def test_a_resume_takes_the_same_choice_of_days_and_no_other(tmp_path):
    dated = [small_day(name=f"2024-01-0{k}") for k in range(1, 6)]
    same = {"scenarios": dated, "split": "train", "days": 3}
    train(tmp_path, steps=50, checkpoint_every=50, **same)
    assert load_scenarios(tmp_path / "train.jsonl") == dated[:3]
    for other in ({"split": "all"}, {"split": "test", "scenarios": dated}, {"days": 2}, {"scenarios": dated[1:]}):
        with pytest.raises(ValueError, match=f"another {next(iter(other))}"):
            train(tmp_path, resume=True, **other)
    assert train(tmp_path, resume=True, **same)[-1]["step"] >= 50


def test_a_stored_preset_run_refuses_another_split(tmp_path):
    shutil.copytree(STORED / "run-1-ppo", tmp_path / "run")
    with pytest.raises(ValueError, match="another split"):
        train(tmp_path / "run", resume=True, split="test")


@pytest.mark.parametrize(
    ("text", "given", "steps"),
    [("car_steps = 90", {}, 60), ("car_steps = 90", {"steps": 70}, 70), ("steps = 80\ncar_steps = 900", {}, 80)],
)
def test_a_busier_day_gets_fewer_steps_unless_they_are_given(tmp_path, recipe_file, text, given, steps):
    one_and_a_half_cars = small_day({"desired_departure_step": 4}, {"desired_departure_step": 2})
    recipe = recipe_file(f'base = "ppo"\ncopies = 8\n{text}\n[settings]\nn_steps = 8', 3)
    train(tmp_path / "run", recipe, scenarios=[one_and_a_half_cars], checkpoint_every=100, **given)
    assert json.loads((tmp_path / "run/run.json").read_text(encoding="utf-8"))["recipe"]["steps"] == steps
