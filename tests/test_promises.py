"""What a release promises: its public names and flags, and that stored files open. Add here; never remove."""

import inspect
import json
import shutil

import gymnasium
import numpy as np
import pytest
import typer

import v2g_baselines
import v2g_env
import v2g_training
from shared_files import ROOT
from v2g_baselines.sweep import _read_journal
from v2g_cli.app import app
from v2g_training.comparison_report import comparison_record
from v2g_training.recipe import load_recipe

STORED = ROOT / "tests/stored"
PUBLIC = {
    v2g_env: "EV Costs Observation Scenario Schedule State StationEnv StationParallelEnv StationVectorEnv evaluate io "
    "load_scenarios make_preset parse_observation plot_schedule rollout sample_days save_animation save_scenarios "
    "split_by_date",
    v2g_env.io: "UnusableRowsWarning build_days read_prices read_sessions",
    v2g_baselines: "AdmmSolution Audit Estimate Mechanism Miqp ReportingEnv ReportingParallelEnv ShapeReward "
    "ShapeVectorReward Solution Sweep VcgResult audit make_mechanism make_policy solve vcg",
    v2g_training: "AttentionPolicy Comparison StationVecEnv compare load_policy train",
}


def stored_json(name):
    return json.loads((STORED / name).read_text())


@pytest.mark.parametrize("package", PUBLIC, ids=lambda package: package.__name__)
def test_the_public_names_are_these_and_are_documented(package):
    assert package.__all__ == PUBLIC[package].split()
    reference = (ROOT / "docs/api.md").read_text()
    for name in package.__all__:
        assert inspect.getdoc(getattr(package, name))
        assert f" {package.__name__}.{name}\n" in reference


def test_no_flag_or_environment_id_is_gone():
    commands = typer.main.get_command(app).commands
    for name, flags in stored_json("flags.json").items():
        assert set(flags.split()) <= {flag for parameter in commands[name].params for flag in parameter.opts}
    assert {"V2GStation-v0", "V2GReporting-v0"} <= set(gymnasium.registry)


@pytest.mark.parametrize("env_id", ["V2GStation-v0", "V2GReporting-v0"])
def test_version_0_keeps_its_observations_and_rewards(env_id):
    env, stored = gymnasium.make(env_id, scenarios=STORED / "scenario-1.jsonl"), stored_json("episodes.json")[env_id]
    assert env.reset(seed=0)[0] == pytest.approx(stored["first"])
    for action, observation, reward in stored["steps"]:
        result = env.step(np.array(action, np.float32))
        assert (result[0], result[1]) == (pytest.approx(observation), pytest.approx(reward))


def test_stored_scenarios_recipes_and_journals_open():
    (day,) = v2g_env.load_scenarios(STORED / "scenario-1.jsonl")
    assert day.to_dict() == stored_json("scenario-1.jsonl")
    assert load_recipe(STORED / "recipe-1.toml").width == 16
    assert [result["proved"] for result in _read_journal(STORED / "journal-1.jsonl").values()] == [True]


def test_a_stored_run_gives_its_stored_results_and_resumes(tmp_path):
    shutil.copytree(STORED / "run-1", tmp_path / "run")
    days, stored = v2g_env.load_scenarios(STORED / "scenario-1.jsonl"), stored_json("summary-1.json")
    record = comparison_record(v2g_training.compare({"run-1": str(tmp_path / "run")}, days))
    for ours, theirs in zip(record["summary"], stored["summary"], strict=True):
        for key, value in theirs.items():
            assert ours[key] == (pytest.approx(value, rel=1e-3, abs=1e-3) if isinstance(value, float) else value)
    curve = v2g_training.train(tmp_path / "run", resume=True, steps=400)
    assert curve[1]["cost"] == pytest.approx(stored["summary"][0]["cost"], rel=1e-4) and curve[-1]["step"] >= 400
