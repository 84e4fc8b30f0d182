import numpy as np
import pytest

from v2g_baselines import Sweep, audit, make_policy, solve
from v2g_env import evaluate, rollout, sample_days
from v2g_env.days.frozen.names import TASKS
from v2g_env.days.frozen.tasks import load_task
from v2g_training import benchmark, compare, train
from v2g_training.evaluation.benchmark.entrants import entries_of
from v2g_training.evaluation.scores import Yardsticks, lead_over, points_saved, score_row

YARDSTICKS = Yardsticks(optimum=np.array([10.0, 20, 30]), llf_cost=np.array([12.0, 26, 32]))


def idle(observation):
    return np.zeros(10)


def test_a_score_is_the_share_of_llfs_total_regret_that_is_removed():
    row = score_row(np.array([[11.0, 21, 30.5]]), YARDSTICKS)
    assert (row["score"], row["regret"], row["worst_tenth_regret"]) == pytest.approx((75, 2.5 / 3, 1))
    assert row["score_low"] < 75 < row["score_high"] <= 100


def test_seeds_widen_the_interval_by_students():
    regrets = YARDSTICKS.llf_cost - YARDSTICKS.optimum
    costs = YARDSTICKS.optimum + np.outer([0.1, 0.2, 0.3], regrets)  # Each seed scores the same on every day.
    score = points_saved(YARDSTICKS.llf_cost[None], costs, YARDSTICKS)
    assert (score.value, score.value - score.low) == pytest.approx((80, 4.3027 * 10 / 3**0.5), rel=1e-4)


def test_no_lead_over_hindsight_is_possible():
    costs = np.array([[10.1, 20.1, 31.9]])
    assert points_saved(YARDSTICKS.optimum[None], costs, YARDSTICKS).high > 0
    lead = lead_over(YARDSTICKS.optimum[None], costs, YARDSTICKS)
    assert (lead.value, lead.high) == pytest.approx((-21, 0))


def test_a_weak_baseline_does_not_flatter_a_lead():
    _, row = benchmark(["naive", "edf"], tasks="paper", quick=True).summary
    assert row["lead_over"] == "LLF" and row["lead"] == pytest.approx(row["score"])


@pytest.mark.parametrize("label", ["PPO w/ shaping", "PPO (lr=3e-4)", r"$\alpha$: 1"])
def test_a_label_may_hold_any_sign(label, tmp_path):
    run = tmp_path / "lr=0.1"
    run.mkdir()
    entries = entries_of([f"{label}=llf", f"{label}={run}", str(run)], ["paper"])
    assert entries == {(label, "paper"): ["llf", str(run)], (str(run), "paper"): [str(run)]}


@pytest.mark.parametrize("task", TASKS)
def test_the_frozen_yardsticks_are_those_of_the_solver_and_of_llf(task):
    days = load_task(task).days
    assert all(day.lower_bound <= day.optimum <= day.llf_cost + 1e-6 for day in days)
    day = days[1]
    assert day.scenario == sample_days(2, task, seed=20_261)[1]
    assert evaluate(day.scenario, rollout(make_policy("llf"), day.scenario)).total == pytest.approx(day.llf_cost)
    solution = solve(day.scenario, time_limit=2)
    assert solution.lower_bound - 1e-4 <= day.optimum and day.lower_bound <= solution.cost + 1e-4


def test_llf_scores_0_and_the_oracle_100_and_a_policy_plays_only_what_it_can():
    result = benchmark({"llf": "llf", "oracle": "oracle", "mine": {"paper": idle}}, tasks="office,paper", quick=True)
    rows = {(row["task"], row["policy"]): row for row in result.summary}
    assert list(result.tasks) == ["paper", "office"]
    assert [rows["office", name]["score"] for name in ("llf", "oracle")] == pytest.approx([0, 100], abs=1e-3)
    mine = rows["paper", "mine"]
    assert mine["score_low"] < mine["score"] < 0 and mine["decision_ms"] > 0
    assert (mine["lead_over"], mine["lead"]) == ("llf", pytest.approx(mine["score"]))
    assert result.skipped == [{"policy": "mine", "task": "office", "reason": "it has no policy for this task"}]


def test_a_policy_that_fails_on_a_day_has_no_score_and_users_code_is_played_anew(tmp_path):
    calls = []

    def flaky(observation):
        calls.append(1)
        return 1 / (len(calls) != 100) * idle(observation)

    arguments = {"tasks": ["paper"], "quick": True, "sweep": Sweep(journal=tmp_path / "journal.jsonl")}
    result = benchmark({"edf": "edf", "flaky": flaky}, **arguments)
    assert [row["policy"] for row in result.summary] == ["edf"]
    assert [(failure["day"], "ZeroDivisionError" in failure["error"]) for failure in result.failures] == [(2, True)]
    again = benchmark({"edf": "edf", "flaky": flaky}, **arguments)
    assert again.summary[0] == result.summary[0] and len(calls) == 19 * 48 + 4 + 20 * 48


def test_names_give_seeds_and_a_policy_for_each_task(tmp_path):
    for seed in (10, 2):
        (tmp_path / f"paper/seed-{seed}").mkdir(parents=True)
        (tmp_path / f"paper/seed-{seed}/policy.safetensors").touch()
    entries = entries_of(f"rules=llf, rules=edf, mine={tmp_path}/{{task}}", ["paper"])
    assert entries["rules", "paper"] == ["llf", "edf"]
    assert entries["mine", "paper"] == [str(tmp_path / "paper" / seed) for seed in ("seed-2", "seed-10")]


@pytest.mark.parametrize(
    ("policies", "tasks", "message"),
    [
        ([], None, "at least one"),
        (["llf"], ["ofice"], "office"),
        (["llf"], [], "name some"),
        (["admm"], "depot", "none"),
    ],
)
def test_bad_arguments_are_refused(policies, tasks, message):
    with pytest.raises(ValueError, match=message):
        benchmark(policies, tasks=tasks)


def test_days_by_name_are_compared_and_audited_but_a_task_is_never_trained_on(tmp_path):
    assert compare(["llf"], "jan17-congested").summary[-1]["cost"] == pytest.approx(160.3435, abs=1e-4)
    (record,) = audit("none", "jan17-congested", drivers=1, rounds=0, quick=True).days
    assert record["optimum"] == pytest.approx(160.3435, abs=1e-4)
    with pytest.raises(ValueError, match="holds test days; train with --preset paper"):
        train(tmp_path / "run", scenarios="benchmark:paper")
