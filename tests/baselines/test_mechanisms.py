import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

from days import random_day, small_day
from v2g_baselines import (
    Mechanism,
    ReportingEnv,
    ReportingParallelEnv,
    audit,
    make_mechanism,
    make_policy,
    mechanisms,
    vcg,
)
from v2g_baselines.estimates import mean_estimate, percent_estimate
from v2g_baselines.lies import best_lie
from v2g_baselines.reports import reported_type
from v2g_env import evaluate, load_scenarios, sample_days

(CONGESTED,) = load_scenarios("jan17-congested")
TIGHT = small_day({}, {"delay_weight": 1}, {"desired_soc_kwh": 16, "desired_departure_step": 1})


@pytest.mark.parametrize("seed", range(24))
def test_no_lie_gains_under_vcg_whatever_the_others_say(seed):
    rng = np.random.default_rng(seed)
    day = random_day(seed, 4, 12) if seed % 4 else sample_days(1, seed=seed, n_evs=3, bus_kw=6, step_minutes=60)[0]
    others = {car: rng.uniform(-1, 1, 4) for car in range(1, day.n_evs)}
    assert best_lie(make_mechanism("vcg"), day, (0,), others).gain <= 1e-6


@pytest.mark.parametrize("name", ["none", "energy", "naive"])
def test_the_same_search_finds_gains_without_vcg(name):
    assert best_lie(make_mechanism(name), TIGHT, (1,)).gain > 0.5


def test_the_search_catches_a_wrong_payment_rule():
    right = make_mechanism("vcg")
    wrong = Mechanism(right.allocate, lambda *arguments: 0.8 * right.pay(*arguments))
    assert audit(wrong, [TIGHT], pairs=0, rounds=0).max_gain > 0.01


def test_the_audit_of_vcg():
    result, truth = audit("vcg", [TIGHT, TIGHT.replace(bus_kw=100)], pairs=3), vcg(TIGHT)
    assert (result.max_gain, result.share_gaining, result.share_worse_off, result.share_in_deficit) == (
        0,
        0,
        0,
        0,
    )
    assert result.max_pair_gain > 0.1
    assert result.balance.value == pytest.approx(truth.station_balance / 2)
    assert result.welfare_loss_percent.value == 0 and result.utility_map.max() < 1e-9


def test_the_audit_without_payments():
    result = audit("none", [TIGHT], pairs=0)
    lie, allocate = result.best_lie, make_mechanism("none").allocate
    costs = [
        evaluate(TIGHT, allocate(day)).driver[lie["car"]]
        for day in (TIGHT, TIGHT.replace_ev(lie["car"], **lie["report"]))
    ]
    assert result.max_gain == pytest.approx(costs[0] - costs[1])
    assert result.share_in_deficit == 1 and result.welfare_loss_percent.value > 0


def test_a_fee_can_make_drivers_worse_off():
    assert audit(
        Mechanism(make_mechanism().allocate, lambda *_: 150), [TIGHT], drivers=1
    ).share_worse_off == pytest.approx(1 / 3)


def test_every_action_is_a_valid_type_and_zeros_are_the_truth():
    rng = np.random.default_rng(0)
    for day in map(random_day, range(100)):
        assert reported_type(day.evs[0], day.n_steps, np.zeros(4)) == day.evs[0]
        report = reported_type(day.evs[0], day.n_steps, rng.uniform(-1.5, 1.5, 4).clip(-1, 1))
        assert day.replace(evs=[report]).evs[0].capacity_kwh == day.evs[0].capacity_kwh


def test_the_truth_earns_the_vcg_utility_in_three_solves_or_fewer(monkeypatch):
    solves, solve = [], mechanisms.solve
    monkeypatch.setattr(mechanisms, "solve", lambda day, **options: solves.append(day) or solve(day, **options))
    env, truth = gymnasium.make("V2GReporting-v0", scenarios=[CONGESTED], driver=2), vcg(CONGESTED)
    env.reset(seed=0)
    _, reward, ended, _, info = env.step(np.zeros(4, np.float32))
    assert ended and info == pytest.approx({"utility": reward, "payment": truth.payments[2], "gain": 0})
    assert reward == pytest.approx(truth.utilities[2]) and len(solves) == 2
    env.reset()
    assert env.step(np.full(4, -0.5, np.float32))[4]["gain"] < 0 and len(solves) == 4


def test_a_driver_sees_nothing_of_the_others_types():
    other = CONGESTED.replace_ev(1, desired_departure_step=3, desired_soc_kwh=1, delay_weight=0, shortfall_weight=99)
    views = [ReportingEnv(scenarios=[day], driver=car).reset(seed=0)[0] for car in (0, 1) for day in (CONGESTED, other)]
    assert (views[0] == views[1]).all() and (views[2] != views[3]).sum() == 4


def test_the_game_agrees_with_the_single_driver():
    lie, mine = np.array([-0.2, 0.1, 0.5, 0]), np.array([0.1, 0, 1, 1])
    game = ReportingParallelEnv("energy", reward="gain", scenarios=[TIGHT])
    game.reset(seed=0)
    _, rewards, _, _, infos = game.step({"driver_0": lie, "driver_1": mine, "driver_2": lie})
    env = ReportingEnv("energy", reward="gain", scenarios=[TIGHT], driver=1, others=lambda _: lie)
    env.reset(seed=0)
    _, reward, _, _, info = env.step(mine)
    assert (reward, info) == (rewards["driver_1"], infos["driver_1"]) and reward == info["gain"] != 0


def test_the_checkers_pass_without_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make("V2GReporting-v0").unwrapped)
        parallel_api_test(ReportingParallelEnv(n_evs=3))
        parallel_seed_test(lambda: ReportingParallelEnv(n_evs=3))


def test_vcg_over_an_optimal_policy_is_vcg():
    mechanism = make_mechanism("vcg", policy=make_policy("mpc"))
    env = ReportingEnv(mechanism, scenarios=[TIGHT], driver=0)
    env.reset(seed=0)
    assert env.step(np.zeros(4))[1] == pytest.approx(vcg(TIGHT).utilities[0])


@pytest.mark.parametrize(
    ("mechanism", "cause"),
    [
        ("vgc", "unknown mechanism"),
        (3, "not a mechanism"),
        (Mechanism(make_mechanism().allocate, lambda *_: np.nan), "finite"),
    ],
)
def test_bad_mechanisms(mechanism, cause):
    with pytest.raises(ValueError, match=cause):
        audit(mechanism, [TIGHT])


def test_intervals_cover_the_truth():
    assert mean_estimate([1, 2, 3]).high == pytest.approx(2 + 4.3027 / 3**0.5, abs=1e-4)
    rng, covered = np.random.default_rng(0), 0
    for wholes in rng.uniform(1, 9, (400, 50)):
        estimate = percent_estimate(wholes * rng.uniform(0, 0.2, 50), wholes)
        covered += estimate.low <= 10 <= estimate.high
    assert covered / 400 == pytest.approx(0.95, abs=0.03)
