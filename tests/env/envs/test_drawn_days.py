"""A batch loads a preset's days unchecked, and makes no `Scenario` until it is asked for one."""

import pickle
import warnings
from dataclasses import dataclass

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sites import random_site
from v2g_env import Scenario, SiteVectorEnv, make_preset, sample_days
from v2g_env.days import sources
from v2g_env.days.fitted.office import OfficePreset
from v2g_env.days.random_numbers import pcg64
from v2g_env.envs.station import batch_of
from v2g_env.model import dynamics, packing
from v2g_env.model.columns import columns_of
from v2g_env.model.limits import MAX_BUS_KW, MAX_VALUE, MAX_WEIGHT
from v2g_env.model.site.table import count_places

PRESETS = list(sources.PRESETS)
WITHOUT_FORECASTS = ("paper", "congested", "campus")
COPIES = 12
SITE = "V2GSite-v0"


def held(batch, row):
    """All that a batch holds of a copy's day."""
    day = batch.scenario(row)
    used = batch.days["n_evs"][row]
    parts = {"day": batch.days[row], "places": batch.places[row, :used], "prices": batch.prices[row, :, : day.n_steps]}
    parts["arrivals"] = batch.places["arrival_step"][row]
    if batch.site is not None:
        sites = batch.site.sites
        shared = sites.shared_rows[row]
        parts |= {
            "meter": sites.meters[row],
            "chargers": sites.chargers[row, :used],
            "cars": sites.cars[row, : day.n_evs],
            "truth": sites.truth[shared, : day.n_steps],
            "forecast": sites.forecast[shared, : day.n_steps],
            "nodes": sites.nodes[shared, : len(day.feeders) + 1],
            "cars_chargers": sites.cars_chargers[shared, : day.n_evs],
        }
    return {name: part.tolist() for name, part in parts.items()}


def assert_holds_its_scenarios(envs):
    """Against a twin that is given each day as a `Scenario`."""
    twin = pickle.loads(pickle.dumps(envs))
    twin.reset(options={"scenario": [envs.scenario(row) for row in range(envs.num_envs)]})
    for row in range(envs.num_envs):
        assert held(batch_of(envs), row) == held(batch_of(twin), row)


@pytest.mark.parametrize("env_id", [SITE, "V2GDispatch-v0", "V2GDispatch-v1"])
@pytest.mark.parametrize("options", [{}, {"n_evs": 3, "step_minutes": np.float32(40), "places": 9, "horizon": 300}])
@pytest.mark.parametrize("preset", PRESETS)
def test_a_drawn_day_is_held_as_its_scenario_would_be(monkeypatch, preset, options, env_id):
    monkeypatch.setattr(sources, "_VALUES_AT_ONCE", 700)  # so that a reset has several parts
    envs = gymnasium.make_vec(env_id, COPIES, preset=preset, split="test", **options)
    envs.reset(seed=0)
    envs.reset(options={"reset_mask": np.arange(COPIES) % 3 == 1})
    assert_holds_its_scenarios(envs)
    assert envs.scenario(4) == sample_days(2, preset, seed=4, **options)[1]


@pytest.mark.parametrize("preset", PRESETS)
def test_playing_makes_no_scenario(monkeypatch, preset):
    envs = gymnasium.make_vec("V2GDispatch-v0", 2, preset=preset, step_minutes=120)
    monkeypatch.delattr(Scenario, "__post_init__")
    envs.reset(seed=0)
    for _ in range(100):
        envs.step(envs.action_space.sample())


def test_drawn_and_given_days_never_write_over_each_other():
    envs = SiteVectorEnv(5, preset="campus", n_evs=6)
    listed = sample_days(3, "campus", n_evs=6)
    rng = np.random.default_rng(0)
    envs.reset(seed=0)
    for _ in range(25):
        days = [[*listed, None, None][choice] for choice in rng.integers(5, size=5)]
        envs.reset(options={"reset_mask": rng.random(5) < 0.5, "scenario": days})
        assert_holds_its_scenarios(envs)


@pytest.mark.parametrize("seed", range(40))
def test_columns_beyond_a_days_cars_count_for_nothing(seed):
    whole = random_site(seed)
    day = whole.replace(evs=whole.evs[: (whole.n_evs + 1) // 2])
    drawn = columns_of(whole)._replace(n_evs=np.array([day.n_evs]))
    assert drawn.scenario(0) == day
    envs = SiteVectorEnv(scenarios=[day])
    envs.reset(seed=0)
    batch = batch_of(envs)
    expected = held(batch, 0)
    rows = np.zeros(1, np.int64)
    for array in (batch.days, batch.places, batch.prices, *batch.site.arrays):
        array.view(np.uint8).fill(0)
    batch.site.separate(rows)
    packing.load_columns(drawn, rows, batch.days, batch.places, batch.prices, batch.site)
    dynamics.begin(batch.days, batch.places, rows)
    assert held(batch, 0) == expected


def test_drawn_days_that_are_too_large_are_refused():
    batch = batch_of(SiteVectorEnv(preset="office", n_evs=2))
    drawn = make_preset("office", n_evs=3).draw(np.zeros(1, np.uint64))
    with pytest.raises(ValueError, match="places="):
        packing.load_columns(drawn, np.zeros(1, np.int64), batch.days, batch.places, batch.prices, batch.site)


def up_to(most):
    return st.sampled_from([0, most]) | st.floats(0, 100) | st.floats(0, most)


ANY_OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "n_evs": st.integers(1, 130),
        "bus_kw": up_to(MAX_BUS_KW),
        "wear_cost": up_to(MAX_VALUE),
        "delay_weight": up_to(MAX_VALUE),
        "delay_scale": up_to(1000),
        "shortfall_weight": up_to(MAX_WEIGHT),
        "step_minutes": st.sampled_from([5, 7.5, 15, 24, 40, 48, 80, 120]),
        "forecast_error": st.sampled_from([0, 10]) | st.floats(0, 10),
    },
)


@pytest.mark.parametrize("name", PRESETS)
@settings(max_examples=25, deadline=None)
@given(options=ANY_OPTIONS, keys=st.lists(st.integers(0, 2**64 - 1), min_size=3, max_size=3))
def test_any_drawn_day_is_valid_fits_and_is_the_one_that_numpy_gives(name, options, keys):
    if name in WITHOUT_FORECASTS:
        options = {option: value for option, value in options.items() if option != "forecast_error"}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        preset = make_preset(name, **options)
    first = preset.day(0)
    drawn = preset.draw(np.array(keys, np.uint64))
    for row, key in enumerate(keys):
        day = drawn.scenario(row)  # which checks it
        assert (count_places(day), day.n_steps, day.feeders) == (count_places(first), first.n_steps, first.feeders)
        assert day == (preset.day(key) if name in ("paper", "congested") else preset(pcg64(key)))


def test_the_greatest_delay_weights_stay_within_the_limit():
    days = sample_days(10, "fleet", delay_weight=MAX_VALUE, delay_scale=1000)
    assert max(ev.delay_weight for day in days for ev in day.evs) == MAX_WEIGHT


@pytest.mark.parametrize(
    ("change", "message"), [({"efficiency": 2.0}, "efficiency is 2"), ({"charger_": 0}, "Did you mean 'charger'")]
)
def test_a_users_subclass_is_checked(change, message):
    @dataclass(frozen=True)
    class Faulty(OfficePreset):
        def _fields(self, weather, random):
            fields = super()._fields(weather, random)
            return fields | {"evs": fields["evs"] | (change if faults else {})}

    faults = False
    envs = SiteVectorEnv(2, scenarios=Faulty(n_evs=2))
    faults = True
    with pytest.raises(ValueError, match=message):
        envs.reset(seed=0)
