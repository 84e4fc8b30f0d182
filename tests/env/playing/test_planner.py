"""`Planner` and its `Context`."""

import pickle

import numpy as np
import pytest

from v2g_baselines import Sweep, make_mechanism
from v2g_env import Context, Planner, StationEnv, WrappedPolicy, rollout, sample_days
from v2g_training import benchmark, compare

OPTIONS = {"n_evs": 2, "step_minutes": 240}


class Listener(Planner):
    """Charges nothing, and notes what it is told."""

    def __init__(self):
        self.calls = []
        self.contexts = []

    def check(self, day):
        self.calls.append("check")

    def begin(self, context):
        self.calls.append("begin")
        self.contexts.append(context)

    def plan(self, known):
        self.calls.append("plan")
        return [0.0] * (2 * len(known.present))


@pytest.fixture
def days():
    return sample_days(3, **OPTIONS)


@pytest.mark.parametrize("wrap", [lambda policy: policy, WrappedPolicy])
def test_a_planner_is_checked_and_begun_and_then_plans_each_step(days, wrap):
    policy = Listener()
    rollout(wrap(policy), days[0])
    assert policy.calls == ["check", "begin", *["plan"] * days[0].n_steps]


def test_a_days_name_tells_the_preset_only_where_the_context_does_not(days):
    policy = Listener()
    rollout(policy, days[0])
    rollout(policy, days[0].replace(name="monday"))
    rollout(policy, days[0], context=Context("congested", options=OPTIONS))
    rollout(policy, days[0], context=Context(examples=days[1:]))
    assert policy.contexts == [
        Context("paper"),
        Context(),
        Context("congested", options=OPTIONS),
        Context("paper", examples=days[1:]),
    ]


def test_another_objects_begin_and_check_are_left_alone(days):
    class Duck:
        begin = check = plan = Listener.plan

        def __init__(self):
            self.calls = []

    duck = Duck()
    rollout(duck, days[0], context=Context("paper"))
    assert duck.calls == ["plan"] * days[0].n_steps


def test_a_planner_takes_flat_observations_and_batches_of_them():
    observation, _ = StationEnv(**OPTIONS).reset(seed=0)
    actions = Listener()(np.stack([observation] * 3))
    assert (actions.shape, actions.dtype) == ((3, 4), np.float32)


def test_a_refusal_comes_before_any_day_is_played(days):
    class Choosy(Listener):
        def check(self, day):
            raise ValueError("I need sun")

    policy = Choosy()
    with pytest.raises(ValueError, match="I need sun"):
        compare({"mine": policy}, days)
    assert policy.calls == []


def test_comparisons_mechanisms_and_the_benchmark_pass_the_context(days):
    context = Context("congested", options=OPTIONS, examples=days[1:])
    policy = Listener()
    compare({"mine": policy}, days[:1], context=context)
    mechanism = make_mechanism("vcg", policy=policy, context=context)
    mechanism.pay(days[0], mechanism.allocate(days[0]), 0)
    assert policy.contexts == [context] * 3
    policy = Listener()
    benchmark({"mine": policy}, tasks=["congested"], quick=True)
    assert set(policy.contexts) == {Context("congested")}  # Its days are named after the paper's preset.


def test_a_journal_keeps_contexts_apart(tmp_path):
    days = sample_days(3, "workplace", n_evs=6, bus_kw=7, step_minutes=60)

    def cost(preset, sweep=None):
        return compare(["mpc-haste"], days, context=Context(preset), sweep=sweep).summary[0]["cost"]

    sweep = Sweep(journal=tmp_path / "journal.jsonl")
    assert cost("workplace", sweep) != cost("paper", sweep) == cost("paper")


def test_a_context_keeps_its_own_copies_and_survives_a_pickle(days):
    options = dict(OPTIONS)
    context = Context("paper", options=options, examples=days)
    options.clear()
    days.clear()
    assert (context.options, len(context.examples)) == (OPTIONS, 3)
    assert pickle.loads(pickle.dumps(context)) == context


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda _: Context("ofice"), "office"),
        (lambda _: Context("office", options={"n_ev": 3}), "n_evs"),
        (lambda _: Context("office", options=3), "dictionary"),
        (lambda _: Context(options={"n_evs": 3}), "belongs to a preset"),
        (lambda _: Context(examples="days.jsonl"), "load_scenarios"),
        (lambda days: Context(examples=days[0]), "list of days"),
        (lambda days: rollout(Listener(), days[0], context="office"), r'Context\("office"\)'),
        (lambda days: compare(["llf"], days, context="office"), r'Context\("office"\)'),
        (lambda days: compare(["llf"], days, context=Context(examples=days[2:])), "day 2 is among"),
        (lambda _: make_mechanism("vcg-llf", context="office"), r'Context\("office"\)'),
        (lambda _: make_mechanism(make_mechanism("vcg-llf"), context=Context()), "where this mechanism is made"),
    ],
)
def test_a_bad_context_is_refused(days, mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake(days)
