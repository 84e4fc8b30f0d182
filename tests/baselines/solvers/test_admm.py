import cvxpy as cp
import numpy as np
import pytest

from days import close, plain_cost, random_day
from shared_files import reference
from v2g_baselines import make_policy, solve
from v2g_env import evaluate, load_scenarios, rollout


def least_augmented_cost(day, ev, others, multipliers, nu, plan=None):
    """The paper's subproblem in cvxpy: its value at a plan (powers, departure), or its least over all departures."""
    dt = day.step_hours
    steps = np.arange(day.n_steps)
    u = cp.Variable(day.n_steps)
    soc = ev.initial_soc_kwh + ev.efficiency * dt * cp.cumsum(u)
    cost = dt * (np.array(day.price_per_kwh) @ u + ev.wear_cost * cp.norm1(u))
    cost += ev.shortfall_weight * cp.square(cp.pos(ev.desired_soc_kwh - soc[-1]))
    cost += cp.sum_squares(cp.pos(multipliers + nu * (cp.abs(u + others) - day.bus_kw))) / (2 * nu)

    def delay_cost(tau):
        return ev.delay_weight * ((tau - ev.desired_departure_step) * dt) ** 2

    def least_if_leaving_at(tau):
        here = (steps >= ev.arrival_step) & (steps < tau)
        limits = [
            u <= ev.max_charge_kw * here,
            u >= -ev.max_discharge_kw * here,
            soc >= 0,
            soc <= ev.capacity_kwh,
        ]
        return cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL) + delay_cost(tau)

    if plan is None:
        return min(map(least_if_leaving_at, range(ev.arrival_step, day.n_steps + 1)))
    u.value, departure = plan
    return cost.value + delay_cost(departure)


@pytest.mark.parametrize("seed", range(16))
def test_each_round_solves_the_papers_subproblems(seed):
    day = random_day(seed, most_cars=3, most_steps=6).replace(bus_kw=seed % 4)
    power = np.zeros((day.n_evs, day.n_steps))
    multipliers = np.zeros(day.n_steps)
    nu = 0.1
    for rounds in range(1, 4):
        solution = solve(day, "admm", penalty=0.1, max_rounds=rounds, tolerance=0)
        for n, ev in enumerate(day.evs):
            power[n] = solution.raw_schedule.power_kw[n]
            others = power.sum(axis=0) - power[n]
            plan = (power[n], solution.raw_schedule.departure_step[n])
            ours = least_augmented_cost(day, ev, others, multipliers, nu, plan)
            assert ours == close(least_augmented_cost(day, ev, others, multipliers, nu), 1e-5)
        excess = np.abs(power.sum(axis=0)) - day.bus_kw
        assert solution.raw_overload_kw == pytest.approx(max(0, excess.max()), abs=1e-9)
        assert solution.raw_cost == close(evaluate(day.replace(bus_kw=1e6), solution.raw_schedule).total, 1e-9)
        multipliers = np.maximum(0, multipliers + nu * excess)
        nu *= 1.1


@pytest.mark.parametrize("seed", range(30))
def test_the_repair_is_feasible_and_its_bound_valid(seed):
    day = random_day(seed)
    solution = solve(day, "admm", max_rounds=1 + seed)
    best = solve(day, gap=0).cost
    assert plain_cost(day, solution.schedule) == close(solution.cost, 1e-9)
    assert solution.lower_bound - 1e-7 <= best <= solution.cost + 1e-7


def test_the_mean_gap_on_congested_days_is_within_one_percent():
    gaps = [solve(day, "admm").cost / record["best_cost"] - 1 for day, record in reference("congested")]
    assert np.mean(gaps) <= 0.01


def test_the_policy_follows_the_solver_on_a_known_day():
    policy = make_policy("admm")
    for (day,) in map(load_scenarios, ("jan17-congested", "jan17-full-battery")):
        assert evaluate(day, rollout(policy, day)).total == pytest.approx(solve(day, "admm").cost)
