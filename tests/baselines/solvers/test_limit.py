"""Watching a solve, and interrupting it."""

import itertools

import pytest

from days import close, plain_cost
from structured_days import structured_day
from v2g_baselines import solve
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.methods import solve_within

FLEET = structured_day("nearly copies", seed=0, cars=20)


def test_a_watcher_hears_costs_that_fall_and_valid_bounds_that_rise():
    heard = []
    solution = solve_within(Limit(watcher=lambda *standing: heard.append(standing)), FLEET, "exact", gap=1e-4)
    assert len(heard) > 2
    for (cost, bound), (next_cost, next_bound) in itertools.pairwise(heard):
        assert next_cost <= cost * (1 + 1e-9) and bound <= next_bound <= solution.cost


@pytest.mark.parametrize("reports", [1, 2, 4])
def test_an_interrupted_solve_returns_its_best_so_far(reports):
    heard = []

    def hear(cost, _):
        heard.append(cost)
        limit.interrupted |= len(heard) == reports

    limit = Limit(watcher=hear)
    solution = solve_within(limit, FLEET, "exact", gap=0)
    assert solution.status == "interrupted"
    assert plain_cost(FLEET, solution.schedule) == close(solution.cost, 1e-9)
    assert solution.lower_bound <= solve(FLEET, gap=1e-3).cost
    assert solution.cost <= heard[reports - 1]


def test_admm_can_be_interrupted_before_it_begins():
    limit = Limit()
    limit.interrupted = True
    solution = solve_within(limit, FLEET, "admm", gap=0)
    assert solution.status == "interrupted"
    assert plain_cost(FLEET, solution.schedule) == close(solution.cost, 1e-9)
