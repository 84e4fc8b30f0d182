import numpy as np
import pytest

from days import plain_cost, random_day
from shared_files import reference
from v2g_baselines.solvers.exact.search import Search
from v2g_env import evaluate, rollout, sample_days
from v2g_training import compare, load_policy


@pytest.mark.parametrize("name", ["regular", "congested"])
def test_the_shipped_agent_is_within_3_percent_without_a_solver(name, monkeypatch):
    monkeypatch.delattr(Search, "run")
    policy = load_policy("pretrained")
    days = reference(name)
    cost = sum(evaluate(day, rollout(policy, day)).total for day, _ in days)
    assert cost <= 1.03 * sum(record["best_cost"] for _, record in days)


def test_the_shipped_agent_acts_on_any_day():
    policy = load_policy("pretrained")
    for day in map(random_day, range(30)):
        assert np.isfinite(plain_cost(day, rollout(policy, day)))


def test_the_workplace_agent_beats_llf():
    agent, llf, _ = compare(["pretrained-workplace", "llf"], sample_days(40, "workplace")).summary
    assert agent["cost"] < llf["cost"]
