"""Train an agent with Stable-Baselines3 on shaped rewards. Usage: train_an_agent.py [STEPS]"""

import sys

from stable_baselines3 import PPO

import v2g_env
from v2g_training import AttentionPolicy, StationVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
envs = StationVecEnv(16, shaping="oracle", bus_kw=10)
model = PPO(AttentionPolicy, envs, gamma=1.0, n_steps=48, batch_size=256, seed=0, device="cpu")
model.learn(steps)

(day,) = v2g_env.sample_days(1, n_evs=8, bus_kw=16)  # an unseen day, at another station size
print(f"cost after {steps:,} steps: {v2g_env.evaluate(day, v2g_env.rollout(model, day)).total:.2f}")
