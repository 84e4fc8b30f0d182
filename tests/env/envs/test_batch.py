"""What a batch holds after a compiled reset, against the days that NumPy's own generator gives for its keys."""

import pickle

import numpy as np
import pytest

from days import random_day
from v2g_env import StationEnv, StationVectorEnv, make_preset, parse_observation, sample_days
from v2g_env.days.random_numbers import pcg64
from v2g_env.days.splits import episode_keys, stream
from v2g_env.days.workplace_draws import _to_hundredths
from v2g_env.days.workplace_preset import WorkplacePreset
from v2g_env.envs.station import batch_of
from v2g_env.model.records import FORECAST, NEVER, TRUE
from v2g_env.model.scenario import EV_FIELDS, clock_hours

COPIES = 40
DAYS = [random_day(seed) for seed in range(30)] + sample_days(7, "workplace", n_evs=4, forecast_error=0.3)


def assert_holds(batch, row, day):
    header = (0, day.n_steps, day.n_evs, day.step_hours, day.bus_kw, clock_hours("start", day.start))
    assert batch.days[row].tolist() == header
    assert batch.places[list(EV_FIELDS)][row, : day.n_evs].tolist() == day.table.tolist()
    assert (batch.places["arrival_step"][row, day.n_evs :] == NEVER).all()
    assert tuple(batch.prices[row, TRUE, : day.n_steps]) == day.price_per_kwh
    assert tuple(batch.prices[row, FORECAST, : day.n_steps]) == (day.price_forecast_per_kwh or day.price_per_kwh)
    assert batch.scenario(row) == day


def assert_plays(generator, **arguments):
    """A reset of all copies, and then one of every third."""
    envs = StationVectorEnv(COPIES, split="test", **arguments)
    streams = np.array([stream(seed) for seed in range(COPIES)], np.uint64)
    again = np.arange(COPIES) % 3 == 1
    envs.reset(seed=0)
    envs.reset(options={"reset_mask": again})
    for row, key in enumerate(episode_keys(streams, again, "test").tolist()):
        assert_holds(batch_of(envs), row, generator(pcg64(key)))


@pytest.mark.parametrize("room", [{}, {"places": 25, "horizon": 100}])
@pytest.mark.parametrize("days", [DAYS[:1], DAYS[-2:], DAYS])
def test_listed_days_are_chosen_as_numpy_would(days, room):
    assert_plays(lambda rng: days[rng.integers(len(days))], scenarios=days, **room)


def test_a_generators_days_are_loaded_whole():
    def generator(rng):
        return DAYS[int(rng.uniform(0, len(DAYS)))]

    assert_plays(generator, scenarios=generator, places=25, horizon=100)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_evs": 1, "forecast_error": 0.2},
        {"n_evs": 7, "step_minutes": 40, "forecast_error": 3, "delay_weight": 2},
        {"n_evs": 6, "step_minutes": 192, "forecast_error": 0.1, "wear_cost": 0, "delay_scale": 0.3},
        {"n_evs": 3, "step_minutes": 960, "forecast_error": 1, "bus_kw": 1, "shortfall_weight": 7},
        {"n_evs": 3, "step_minutes": np.float32(40)},
    ],
)
def test_the_workplace_is_drawn_as_with_numpy(options):
    assert_plays(make_preset("workplace", **options), preset="workplace", places=21, horizon=70, **options)


def test_a_subclass_of_the_workplace_draws_its_own_days():
    class HalfBus(WorkplacePreset):
        def __call__(self, rng):
            return super().__call__(rng).replace(bus_kw=self.bus_kw / 2)

    assert_plays(HalfBus(n_evs=1), scenarios=HalfBus(n_evs=1))


def test_charges_near_a_tie_are_rounded_as_python_does():
    values = (np.arange(5, 20_000, 10) / 1000).tolist()
    assert [_to_hundredths(value) for value in values] == [round(value, 2) for value in values]


def test_playing_listed_days_adds_nothing_to_their_pickle():
    source = batch_of(StationEnv(scenarios=[random_day(seed) for seed in range(20)])).source
    before = pickle.dumps(source)
    source.packed_for(np.arange(100, dtype=np.uint64))
    assert pickle.dumps(source) == before


def test_a_day_that_is_too_large_is_not_written_past_its_row():
    batch = batch_of(StationVectorEnv(2, n_evs=2))
    with pytest.raises(ValueError, match="places="):
        batch.reset(np.zeros(1, np.int64), sample_days(1, n_evs=3))
    assert not batch.places["capacity_kwh"].any()


@pytest.mark.parametrize("n_steps", [1, 7, 8, 9, 16, 21])  # around the blocks that prices are copied in
def test_the_prices_ahead_are_observed_at_every_step(n_steps):
    true, forecast = np.random.default_rng(n_steps).integers(-64, 64, (2, n_steps)) / 128
    car = DAYS[0].evs[0].replace(arrival_step=0, desired_departure_step=1)
    day = DAYS[0].replace(evs=[car], price_per_kwh=true, price_forecast_per_kwh=forecast)
    env = StationEnv(scenarios=[day], horizon=n_steps + 2)
    observation, _ = env.reset(seed=0)
    for now in range(n_steps):
        assert parse_observation(observation).price_per_kwh.tolist() == [
            true[now],
            *forecast[now + 1 :],
            *[0] * (now + 2),
        ]
        observation = env.step(np.zeros(2))[0]
    assert not parse_observation(observation).price_per_kwh.any()


def test_the_layout_of_the_actions_does_not_matter():
    actions = np.random.default_rng(0).uniform(-1, 1, (3, 10)).astype(np.float32)
    rewards = []
    for given in (actions, np.asfortranarray(actions), np.repeat(actions, 2, axis=1)[:, ::2]):
        envs = StationVectorEnv(3)
        envs.reset(seed=0)
        rewards.append(envs.step(given)[1].tolist())
    assert rewards[0] == rewards[1] == rewards[2]
