"""Steps a CPU-second of oracle shaping under a random policy, beside the first release's, without compilation.

The two take turns, and each one's best round counts.
"""

import json
import sys
import time

import numpy as np

from _release import ROOT, first_release, run_in

BUSES_KW = (15, 10)
EPISODES = 60
ROUNDS = 3


def play(bus_kw, episodes):
    """The rate, and every reward."""
    from v2g_baselines import ShapeReward
    from v2g_env import StationEnv

    env = ShapeReward(StationEnv(bus_kw=bus_kw), "oracle")
    actions = np.random.default_rng(0).uniform(-1, 1, (episodes, 48, 10)).astype(np.float32)
    rewards = []
    began = time.process_time()
    for seed, episode in enumerate(actions):
        env.reset(seed=seed)
        rewards += [env.step(action)[1] for action in episode]
    return len(rewards) / (time.process_time() - began), rewards


def main():
    with first_release() as release:
        for bus_kw in BUSES_KW:
            rounds = [[run_in(tree, __file__, bus_kw) for tree in (ROOT, release)] for _ in range(ROUNDS)]
            (rate, rewards), (old_rate, old_rewards) = map(max, zip(*rounds, strict=True))
            apart = np.abs(np.subtract(rewards, old_rewards)).max()
            print(
                f"{bus_kw} kW: {rate:,.0f} steps a second, {rate / old_rate:.1f} times the first release's "
                f"{old_rate:,.0f}; rewards within {apart:.0e}"
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--work"]:
        play(float(sys.argv[2]), EPISODES)  # compiles
        print(json.dumps(play(float(sys.argv[2]), EPISODES)))
    else:
        main()
