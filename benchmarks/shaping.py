"""Steps a CPU-second of oracle shaping under a random policy, beside the first release's, without compilation.

The two play the same episodes in turn, a few at a time, so that the machine's drift reaches both alike.
"""

import json
import sys
import time

import numpy as np

from _release import ROOT, release_tree, start_in

BUSES_KW = (15, 10)
EPISODES_A_TURN = 5
TURNS = 60


def play(bus_kw, turn):
    """The CPU-seconds, and every reward."""
    from v2g_baselines import ShapeReward
    from v2g_env import StationEnv

    env = ShapeReward(StationEnv(bus_kw=bus_kw), "oracle")
    actions = np.random.default_rng(turn).uniform(-1, 1, (EPISODES_A_TURN, 48, 10)).astype(np.float32)
    rewards = []
    began = time.process_time()
    for index, episode in enumerate(actions):
        env.reset(seed=turn * EPISODES_A_TURN + index)
        rewards += [env.step(action)[1] for action in episode]
    return time.process_time() - began, rewards


def ask(player, bus_kw, turn):
    print(bus_kw, turn, file=player.stdin, flush=True)
    return json.loads(player.stdout.readline())


def main():
    with release_tree("0.1") as release, start_in(ROOT, __file__) as today, start_in(release, __file__) as then:
        for bus_kw in BUSES_KW:
            for _ in range(2):  # The first time compiles.
                turns = [(*ask(today, bus_kw, turn), *ask(then, bus_kw, turn)) for turn in range(TURNS)]
            seconds, rewards, old_seconds, old_rewards = map(np.array, zip(*turns, strict=True))
            rate = rewards.size / seconds.sum()
            old_rate = rewards.size / old_seconds.sum()
            print(
                f"{bus_kw} kW: {rate:,.0f} steps a second, {rate / old_rate:.1f} times the first release's "
                f"{old_rate:,.0f}; rewards within {np.abs(rewards - old_rewards).max():.0e}"
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--work"]:
        for line in sys.stdin:
            print(json.dumps(play(*map(int, line.split()))), flush=True)
    else:
        main()
