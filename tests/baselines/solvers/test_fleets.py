"""Similar cars and crowds. No test has a clock: benchmarks/fleets.py holds the time limits."""

import pytest

from days import close, plain_cost, random_day
from shared_files import reference_or_excerpt
from structured_days import FAMILIES, structured_day
from v2g_baselines import solve
from v2g_baselines.solvers.exact import search
from v2g_baselines.solvers.exact.mixes import sample
from v2g_env import load_scenarios, sample_days


@pytest.mark.parametrize("name", ["fleet", "crowd"])
def test_the_reference_fleets_and_crowds_reach_a_hundredth_of_a_percent(name):
    for day, record in reference_or_excerpt(name):
        solution = solve(day, gap=1e-4)
        assert solution.gap <= 1e-4
        assert record["lower_bound"] * (1 - 1e-6) <= solution.cost <= record["best_cost"] * (1 + 1e-4)
        assert solution.lower_bound <= record["best_cost"] * (1 + 1e-8)
        assert plain_cost(day, solution.schedule) == close(solution.cost, 1e-9)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", FAMILIES)
def test_each_tree_agrees_with_the_miqp_on_structured_days(family, seed, monkeypatch):
    day = structured_day(family, seed, cars=4, steps=12)
    miqp = solve(day, "miqp")
    assert miqp.status == "optimal"
    both = solve(day)
    monkeypatch.setattr(search, "LARGE", 0)
    mixes_alone = solve(day)
    for solution in (both, mixes_alone):
        assert solution.status == "optimal"
        assert plain_cost(day, solution.schedule) == close(miqp.cost, 2e-6)
        assert solution.lower_bound <= miqp.cost * (1 + 1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_twenty_structured_cars_are_solved_no_worse_than_by_admm(family):
    day = structured_day(family, seed=0, cars=20)
    solution = solve(day, gap=1e-3)
    admm = solve(day, "admm")
    assert solution.gap <= 1e-3
    assert solution.lower_bound <= admm.cost
    assert plain_cost(day, solution.schedule) <= admm.cost * (1 + 1e-3)


def test_five_copies_of_one_car_cost_what_the_miqp_proves():
    (day,) = load_scenarios("jan17-congested")
    assert solve(day.replace(evs=[day.evs[0]] * 5, bus_kw=10)).cost == pytest.approx(858, abs=0.5)


@pytest.mark.parametrize("seed", range(30))
def test_the_two_trees_together_agree_with_the_flows_alone(seed, monkeypatch):
    day = random_day(seed, most_cars=4)
    day = day.replace(evs=day.evs * 2)
    monkeypatch.setattr(search, "FIRST_VISITS", 10**12)
    best = solve(day).cost
    monkeypatch.setattr(search, "FIRST_VISITS", 1)
    solution = solve(day)
    assert solution.status == "optimal"
    assert solution.lower_bound <= best + 1e-9 * (1 + abs(best))
    assert plain_cost(day, solution.schedule) == close(best, 2e-6)


def test_starting_from_a_sample_of_the_cars_gives_the_same_optimum(monkeypatch):
    (day,) = sample_days(1, n_evs=40, bus_kw=80)
    best = solve(day).cost
    monkeypatch.setattr(search, "LARGE", 0)
    monkeypatch.setattr(sample, "SAMPLED_FROM", 0)
    solution = solve(day, gap=1e-3)
    assert solution.lower_bound <= best * (1 + 1e-9)
    assert plain_cost(day, solution.schedule) == close(best, 1e-3)


def test_a_solve_without_a_time_limit_repeats_exactly():
    day = structured_day("nearly copies", seed=1, cars=10)
    first, second = solve(day), solve(day)
    assert (first.schedule.power_kw == second.schedule.power_kw).all()
    assert first.lower_bound == second.lower_bound
