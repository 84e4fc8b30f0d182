"""Days and episodes for the tests of V2GDispatch-v1."""

import numpy as np

from days import small_day
from v2g_baselines import PaceEnv

SITE_TASKS = ["office", "apartments", "campus", "depot"]
# It needs 12.5 kWh from the grid in 8 hours, at up to 5 kW. No shortfall is cheap enough to be worth planning.
PATIENT = {"desired_departure_step": 8, "shortfall_weight": 1e9, "wear_cost": 0.01}


def eight_hours(*cars, **fields):
    return small_day(*(PATIENT | car for car in cars or [{}]), **{"price_per_kwh": [0.2] * 8, "bus_kw": 20} | fields)


def started(day, **options):
    env = PaceEnv(scenarios=[day], **options)
    return env, env.reset(seed=0)[0]


def first_step(day, power=0, peak=0, bids=None):
    """Each car's kW, and the info."""
    env, _ = started(day)
    info = env.step([*(bids or [0] * day.n_evs), *[0] * day.n_evs, power, peak])[4]
    return env.state().power_kw[:, 0].tolist(), info


def random_episode(day, seed=0, size=1, **options):
    env, first = started(day, **options)
    actions = np.random.default_rng(seed).uniform(-size, size, (day.n_steps, *env.action_space.shape))
    return env, first, [env.step(action) for action in actions]


def cost_of(day, act, **options):
    env, _ = started(day, **options)
    return sum(env.step(act(env))[4]["cost"] for _ in range(day.n_steps))
