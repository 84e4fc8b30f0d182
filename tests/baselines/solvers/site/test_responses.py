import pytest

from days import close
from sites import plain_site_cost, random_site
from v2g_baselines import solve
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.methods import solve_within
from v2g_baselines.solvers.site import search
from v2g_baselines.solvers.site.convex import relaxation
from v2g_env import sample_days


def test_any_site_gets_a_schedule_and_a_true_bound_without_a_relaxation(monkeypatch):
    days = [random_site(seed, every_field=seed % 2) for seed in range(40)]
    optima = [solve(day).cost for day in days]
    monkeypatch.setattr(relaxation, "_MOST_BYTES", -1)
    monkeypatch.setattr(search, "_MOST_PASSES", 10)
    for day, optimum in zip(days, optima, strict=True):
        solution = solve(day)
        assert plain_site_cost(day, solution.schedule) == close(solution.cost, 1e-9)
        assert solution.lower_bound <= optimum + 1e-9 * max(1, abs(optimum))


@pytest.mark.parametrize("bus_kw", [300, 76])
def test_many_cars_come_near_their_optimum_without_a_relaxation(bus_kw, monkeypatch):
    (day,) = sample_days(1, "depot", n_evs=40, bus_kw=bus_kw, step_minutes=60)
    monkeypatch.setattr(relaxation, "_MOST_BYTES", -1)
    solution = solve(day)
    assert solution.status == "feasible" and solution.gap < 0.03
    assert plain_site_cost(day, solution.schedule) == close(solution.cost, 1e-9)


def test_a_large_site_has_a_useful_gap_before_its_first_relaxation_and_reports_it_in_money(monkeypatch):
    (day,) = sample_days(1, "depot", n_evs=50, bus_kw=325, step_minutes=30)
    heard = []
    heard_by_then = []
    solve_relaxation = relaxation.Relaxation.solve

    def note_and_solve(*given):
        heard_by_then.append(heard[-1])
        return solve_relaxation(*given)

    monkeypatch.setattr(relaxation.Relaxation, "solve", note_and_solve)
    solution = solve_within(Limit(watcher=lambda *standing: heard.append(standing)), day, "exact", gap=1e-6)
    cost, bound = heard_by_then[0]
    assert solution.status == "optimal"
    assert 0.97 * solution.cost < bound <= solution.cost <= cost < 1.03 * solution.cost
