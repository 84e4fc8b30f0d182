import numpy as np
import pytest
from scipy.optimize import linprog

from days import close
from sites import plain_site_cost, random_site
from structured_days import structured_day
from v2g_baselines import solve
from v2g_baselines.solvers.problem import problem_of_day
from v2g_baselines.solvers.site import pricing, search, tree
from v2g_baselines.solvers.site.columns import simplex
from v2g_env.model.site.table import site_of


@pytest.mark.parametrize("seed", range(30))
def test_the_simplex_method_agrees_with_highs_as_columns_join(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 12), rng.integers(2, 40)
    matrix = rng.integers(-2, 3, (n, m)).astype(float)  # Small whole numbers make it degenerate.
    lp = simplex.simplex_space(rng.integers(-3, 4, m).astype(float), np.full(m, 50.0), n, m)
    columns = lp.columns[2 * m :]
    columns["cost"] = rng.integers(-3, 6, n)
    columns["low"] = -rng.integers(2, size=n)
    columns["high"] = rng.integers(0, 3, n)
    columns["value"][: n // 2] = rng.uniform(columns["low"], columns["high"])[: n // 2]
    columns["count"] = m
    lp.rows_of[2 * m :] = np.arange(m)
    lp.entries[2 * m :] = matrix
    simplex.crash(tuple(lp), 2 * m + n // 2)
    for used in (n // 2, n):
        cost, _ = simplex.optimise(tuple(lp), 2 * m + used, 1000, 1e-9)
        known = lp.columns[: 2 * m + used]
        equations = np.hstack([np.kron(np.eye(m), [1, -1]), matrix[:used].T])
        expected = linprog(known["cost"], A_eq=equations, b_eq=lp.sides, bounds=known[["low", "high"]].tolist())
        assert cost == close(expected.fun, 1e-7)
        assert equations @ known["value"] == pytest.approx(lp.sides, abs=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_the_best_stay_costs_what_the_table_says(seed):
    problem = problem_of_day(random_site(seed, every_field=True)).site
    prices = pricing.idle_prices(problem)
    prices.at_nodes[:] = np.random.default_rng(seed).uniform(0, 2, prices.at_nodes.shape)  # So none wastes energy.
    offers = np.empty((len(problem.cars), len(problem.steps) + 1), pricing.Offer.dtype).view(np.recarray)
    table = pricing.price_cars(problem, prices, problem.windows, offers=np.asarray(offers)).table
    for n, car in enumerate(problem.cars.view(np.recarray)):
        for departure in range(problem.windows[n, 0], problem.windows[n, 1] + 1):
            energy = np.zeros(len(problem.steps))
            own_cost = pricing.walk_back(car, offers[n], departure, energy)
            assert own_cost + prices.at_nodes[car.node] @ energy == close(table[n, departure], 1e-9)
            gained = np.cumsum(np.where(energy > 0, energy, car.drain * energy))
            assert car.floor - 1e-9 <= gained.min() and gained.max() <= car.ceiling + 1e-9
            assert (energy <= car.taper * (car.ceiling - np.append(0, gained[:-1])) + 1e-9).all()


def test_the_mixes_alone_prove_the_same_optima(monkeypatch):
    days = [random_site(seed, every_field=seed % 2) for seed in range(80)]
    days = [day for day in days if np.min(site_of(day).truth.sell_price_per_kwh) >= 0]
    days += [structured_day("copies", seed, cars=4, steps=24).replace(demand_charge_per_kw=1) for seed in range(3)]
    costs = [solve(day).cost for day in days]
    monkeypatch.setattr(search, "FIRST_RELAXATIONS", 0)
    monkeypatch.setattr(tree.WindowTree, "grow", lambda _: np.inf)
    for day, cost in zip(days, costs, strict=True):
        solution = solve(day, time_limit=20)
        assert solution.status == "optimal" and solution.cost == close(cost, 2e-6)
        assert solution.lower_bound <= cost + 1e-9 * max(1, abs(cost))


def test_ten_nearly_equal_cars_behind_a_tight_meter_are_proved_as_by_the_flows():
    day = structured_day("nearly copies", seed=0, cars=10)
    at_a_site = day.replace(bus_kw=100, import_limit_kw=day.bus_kw, export_limit_kw=day.bus_kw)
    solution = solve(at_a_site, time_limit=60)
    assert solution.status == "optimal"
    assert plain_site_cost(at_a_site, solution.schedule) == close(solve(day).cost, 2e-6)
