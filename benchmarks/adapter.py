"""Steps a second of the Stable-Baselines3 adapter and of PPO's whole loop, beside the native batch. One core."""

import time

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from v2g_training import StationVecEnv
from v2g_training.learning.recipe import load_recipe
from v2g_training.learning.reinforcement.learner import Reinforcer
from v2g_training.learning.tasks import StationTask

COPIES = 1024


def stepping_rate(envs):
    of_a_copy = envs.action_space.shape[-1]
    actions = np.random.default_rng(0).normal(0, 0.3, (COPIES, of_a_copy)).astype(np.float32)
    envs.reset()
    rates = []
    for _ in range(6):
        began = time.process_time()
        for _ in range(96):
            envs.step(actions)
        rates.append(96 * COPIES / (time.process_time() - began))
    return max(rates)


def training_rate(name, steps):
    recipe = load_recipe(name)
    learner = Reinforcer(StationTask({"bus_kw": 10}, None, recipe.env_id).make_env(recipe), recipe, seed=0)
    learner.model.set_logger(Logger(None, []))
    first = learner.advance(0, 1, lambda _: None)
    began = time.process_time()
    last = learner.advance(first, first + steps, lambda _: None)
    return (last - first) / (time.process_time() - began)


def main():
    torch.set_num_threads(1)
    for env_id in ("V2GStation-v0", "V2GDispatch-v1"):
        native = stepping_rate(gymnasium.make_vec(env_id, COPIES, autoreset_mode="SameStep", bus_kw=10))
        full, lean = (
            stepping_rate(StationVecEnv(COPIES, env_id=env_id, step_infos=infos, bus_kw=10)) for infos in (True, False)
        )
        print(
            f"{env_id}: {native:,.0f} steps/s; the adapter {full / native:.2f} of that, "
            f"and {lean / native:.2f} without step infos"
        )
    shared = training_rate("ppo", 250_000)
    attention = training_rate("station-ppo", 15_000)
    print(f"training: ppo {shared:,.0f} steps/s, {shared / attention:.1f} times station-ppo")


if __name__ == "__main__":
    main()
