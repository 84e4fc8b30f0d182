"""Steps a second beside CartPole-v1, and how time and memory grow. One core; resets included.

Random actions are drawn beforehand, because ``space.sample()`` takes longer than either environment's step.
The two sides take turns, and each keeps its best round.
"""

import time
import tracemalloc

import gymnasium

STATION = "v2g_env:V2GStation-v0"


def runner(env, steps):
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(97)]
    copies = getattr(env, "num_envs", None)
    env.reset(seed=0)

    def run():
        start = time.perf_counter()
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % 97])
            if copies is None and (terminated or truncated):
                env.reset()
        return steps * (copies or 1) / (time.perf_counter() - start)

    return run


def best_rates(*runs):
    return [max(rates) for rates in zip(*([run() for run in runs] for _ in range(7)), strict=True)]


def peak_bytes(**arguments):
    tracemalloc.start()
    envs = gymnasium.make_vec(STATION, **arguments)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    for name, make, steps in (
        ("gymnasium.make", gymnasium.make, 48_000),
        ("1,024 copies", lambda env_id: gymnasium.make_vec(env_id, num_envs=1024), 1960),
    ):
        ours, cartpole = best_rates(runner(make(STATION), steps), runner(make("CartPole-v1"), steps))
        print(f"{name}: {ours:,.0f} steps/s, CartPole {cartpole:,.0f}, ratio {ours / cartpole:.2f}")
    base = {"num_envs": 1024, "n_evs": 5, "bus_kw": 15}
    for name, change in (("cars", {"n_evs": 50, "bus_kw": 150}), ("copies", {"num_envs": 10_240})):
        large = {**base, **change}
        rates = best_rates(*(runner(gymnasium.make_vec(STATION, **size), 196) for size in (base, large)))
        slower = (large["num_envs"] / rates[1]) / (base["num_envs"] / rates[0])
        print(f"10 times the {name}: {slower:.1f} times the time, ", end="")
        print(f"{peak_bytes(**large) / peak_bytes(**base):.1f} times the memory")


if __name__ == "__main__":
    main()
