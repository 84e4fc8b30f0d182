"""Steps a second beside CartPole-v1, each source of days beside the paper preset, and how time and memory grow.

One core; resets included. Random actions are drawn beforehand, because ``space.sample()`` takes longer than either
environment's step. The sides of a ratio take turns, and each keeps its best round in CPU time.
"""

import time
import tracemalloc

import gymnasium

import v2g_env

STATION = "v2g_env:V2GStation-v0"
DISPATCH = "v2g_env:V2GDispatch-v1"
COPIES = 1024


def runner(env, steps):
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(97)]
    copies = getattr(env, "num_envs", None)
    env.reset(seed=0)

    def run():
        start = time.process_time()
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % 97])
            if copies is None and (terminated or truncated):
                env.reset()
        return steps * (copies or 1) / (time.process_time() - start)

    return run


def best_rates(*runs, rounds=7):
    return [max(rates) for rates in zip(*([run() for run in runs] for _ in range(rounds)), strict=True)]


def peak_bytes(**arguments):
    tracemalloc.start()
    envs = gymnasium.make_vec(STATION, **arguments)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def beside_cartpole():
    for name, make, steps in (
        ("gymnasium.make", gymnasium.make, 2400),
        (f"{COPIES:,} copies", lambda env_id: gymnasium.make_vec(env_id, COPIES), 98),
    ):
        ours, cartpole = best_rates(runner(make(STATION), steps), runner(make("CartPole-v1"), steps), rounds=200)
        print(f"{name}: {ours:,.0f} steps/s, CartPole {cartpole:,.0f}, ratio {ours / cartpole:.2f}")


def sources():
    """By name: a source's arguments, and the paper preset's for as many cars on the same bus."""
    days = v2g_env.sample_days(1000)
    unequal_days = [  # Copies end at different steps, so nearly every step resets some.
        day
        for cars in (3, 4, 5)
        for minutes in (15, 16, 18, 20, 30)
        for day in v2g_env.sample_days(67, n_evs=cars, step_minutes=minutes, seed=100 * cars + minutes)
    ]
    twenty_cars = {"n_evs": 20, "bus_kw": 20}
    five_cars = {"n_evs": 5, "bus_kw": 15}
    return {
        "1,000 listed days": ({"scenarios": days}, five_cars),
        "1,005 listed days of 3 to 5 cars and 24 to 48 steps": ({"scenarios": unequal_days}, five_cars),
        "workplace, 20 cars": ({"preset": "workplace", **twenty_cars}, twenty_cars),
        "workplace, 5 cars, with forecasts": ({"preset": "workplace", "forecast_error": 0.2, **five_cars}, five_cars),
        "a function that picks a listed day": ({"scenarios": lambda rng: days[rng.integers(len(days))]}, five_cars),
    }


def beside_the_paper_preset():
    for name, sides in sources().items():
        print(f"{name}, {COPIES:,} copies:")
        for env_id, rounds in ((STATION, 15), (DISPATCH, 5)):
            envs = [gymnasium.make_vec(env_id, COPIES, **arguments) for arguments in sides]
            # 196 steps are four days of the paper's with their resets, and three of the workplace's.
            ours, paper = best_rates(*(runner(env, 196) for env in envs), rounds=rounds)
            print(f"  {envs[0].spec.id}: {ours:,.0f} steps/s, paper preset {paper:,.0f}, ratio {ours / paper:.2f}")


def growth():
    base = {"num_envs": COPIES, "n_evs": 5, "bus_kw": 15}
    for name, change in (("cars", {"n_evs": 50, "bus_kw": 150}), ("copies", {"num_envs": 10 * COPIES})):
        large = {**base, **change}
        rates = best_rates(*(runner(gymnasium.make_vec(STATION, **size), 196) for size in (base, large)))
        slower = (large["num_envs"] / rates[1]) / (base["num_envs"] / rates[0])
        print(f"10 times the {name}: {slower:.1f} times the time, ", end="")
        print(f"{peak_bytes(**large) / peak_bytes(**base):.1f} times the memory")


if __name__ == "__main__":
    beside_cartpole()
    beside_the_paper_preset()
    growth()
