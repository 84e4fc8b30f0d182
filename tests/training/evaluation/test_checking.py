"""The check of a benchmark's result, on results with each kind of edit."""

import json

import numpy as np
import pytest

from v2g_env.days.frozen.names import TASKS
from v2g_env.days.frozen.tasks import load_task
from v2g_env.days.scenario_files import digest_of_days
from v2g_training import benchmark
from v2g_training.evaluation.benchmark.benchmarking import describe_task
from v2g_training.evaluation.benchmark.checking import benchmark_record, check_results, write_schedules
from v2g_training.pages.benchmark_page import score_grid, vouched_sentences


def fails(observation):
    raise RuntimeError("out of order")


def digest_of(tasks, quick):
    return digest_of_days(day.scenario for task in tasks for day in load_task(task).played(quick))


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """The texts of a summary and of its schedules. On `office`, `edf` is the baseline to beat."""
    policies = {"edf": "edf", "seeded": ["naive", "naive"], "mine": {"paper": "naive"}, "broken": fails}
    result = benchmark(policies, tasks="paper,office", quick=True)
    folder = tmp_path_factory.mktemp("published")
    write_schedules(folder, result)
    record = benchmark_record(result) | {"command": ["v2g"], "days_sha256": digest_of(result.tasks, True)}
    return json.dumps(record), (folder / "schedules.jsonl").read_text(encoding="utf-8")


@pytest.fixture
def check(published, tmp_path):
    """Check the result after an edit, which changes the summary and the schedules' lines in place."""

    def check_after(edit):
        record = json.loads(published[0])
        lines = [json.loads(line) for line in published[1].splitlines()]
        edit(record, lines)
        (tmp_path / "summary.json").write_text(json.dumps(record), encoding="utf-8")
        (tmp_path / "schedules.jsonl").write_text("\n".join(map(json.dumps, lines)), encoding="utf-8")
        return check_results(tmp_path / "summary.json")

    return check_after


def remove(*lists, **where):
    for entries in lists:
        entries[:] = [entry for entry in entries if not where.items() <= entry.items()]


def no_schedules(record, lines):
    lines.clear()
    tasks = {task: describe_task(task, False) for task in TASKS}
    record |= {"quick": False, "tasks": tasks, "days_sha256": digest_of(TASKS, False)}
    record |= {"policies": [], "summary": [], "skipped": [], "failures": []}


def worst_task_deleted(record, lines):
    del record["policies"]  # as in a result of version 0.2
    remove(record["summary"], lines, policy="seeded", task="paper")


def task_deleted_for_all(record, lines):
    del record["tasks"]["office"]
    remove(record["summary"], record["skipped"], record["failures"], lines, task="office")


def said_to_be_skipped(record, lines):
    remove(record["summary"], lines, policy="edf", task="paper")
    record["skipped"].append({"policy": "edf", "task": "paper", "reason": "it cannot"})


def one_day_in_place_of_another(record, lines):
    lines[1] = lines[0]


def lead_over_a_weaker_rival(record, lines):
    for line in record["summary"]:
        line |= {"lead_over": "LLF"} | {f"lead{end}": line[f"score{end}"] for end in ("", "_low", "_high")}


EDITS = {
    "no schedules, and so no score": no_schedules,
    "seeded on paper: it is neither scored, skipped nor failed": worst_task_deleted,
    "days_sha256 is not theirs": task_deleted_for_all,
    "edf on paper: it is listed as skipped, but can play": said_to_be_skipped,
    "edf on paper: its 20 schedules are not one for each": one_day_in_place_of_another,
    "lead_over is given as 'LLF', and is 'edf'": lead_over_a_weaker_rival,
    "seeded on office: it is neither": lambda record, lines: remove(record["summary"], lines, policy="seeded"),
    "mine on office: it is neither": lambda record, _: record["skipped"].clear(),
    "broken on paper: it is neither": lambda record, _: remove(record["failures"], task="paper"),
    "seeded on paper: its 20 schedules are not": lambda _, lines: remove(lines, policy="seeded", seed=1),
    "edf on paper: its 19 schedules are not": lambda _, lines: remove(lines, day=19),
    "edf on paper: its 21 schedules are not": lambda _, lines: lines.append(lines[0]),
    "other on paper: it has schedules, but no score": lambda _, lines: lines.append(lines[0] | {"policy": "other"}),
    "as scored and scored": lambda record, _: record["summary"].append(record["summary"][0]),
    "as scored and failed": lambda record, _: record["failures"].append({"policy": "edf", "task": "paper"}),
    "not among the result's tasks": lambda record, _: record["summary"][0].update(task="depot"),
    "paper: days is given as 20, and is 200": lambda record, _: record.update(quick=False),
    "score_low is given as 0": lambda record, _: record["summary"][0].update(score_low=0),
    "published_lead is given as 5": lambda record, _: record["summary"][0].update(published_lead=5),
    "satisfied_share is given as 2": lambda record, _: record["summary"][0].update(satisfied_share=2),
    "the published naive on paper: score is given as 1": lambda record, _: record["published"][0].update(score=1),
    "its published policies are not those": lambda record, _: record["published"].pop(0),
}


@pytest.mark.parametrize("difference", EDITS)
def test_an_edited_result_is_not_vouched_for(check, difference):
    _, differences, vouched = check(EDITS[difference])
    assert vouched is None
    assert difference in "\n".join(differences)


def test_a_whole_result_is_vouched_for_in_any_order_and_says_what_has_no_score(check, published):
    count, differences, vouched = check(lambda _, lines: np.random.default_rng(0).shuffle(lines))
    assert (count, differences) == (3 * (20 + 10) + 20, [])
    assert vouched.summary == json.loads(published[0])["summary"]
    rows = {policy: cells for policy, _, *cells in score_grid(vouched).rows}
    assert (rows["mine"][1:], rows["broken"]) == (["–", "–"], ["failed", "failed", "–"])
    scope = " ".join(vouched_sentences(vouched))
    assert "30 days of 2 of its 8 tasks" in scope and "Skipped, and so without a score: mine on office." in scope


def test_a_result_from_before_a_policy_was_published_passes_and_says_so(check):
    _, differences, vouched = check(lambda record, _: remove(record["published"], policy="naive"))
    assert differences == [] and "Its leads leave out the published naive." in vouched_sentences(vouched)


def test_a_users_policy_may_bear_a_built_in_name(check):
    def relabel(record, lines):
        record |= {"policies": [], "command": ["v2g", "benchmark", "--policies", "edf,llf=runs/{task}"]}
        for entry in (*record["summary"], *record["skipped"], *lines):
            entry["policy"] = entry["policy"].replace("mine", "llf")

    assert check(relabel).differences == []
