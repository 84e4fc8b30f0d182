"""Train an agent from reward with Stable-Baselines3's defaults. Usage: train_an_agent.py [STEPS]"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import v2g_env
from v2g_training import compare

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
envs = make_vec_env("v2g_env:V2GDispatch-v1", 4, env_kwargs={"bus_kw": 10})
model = PPO("MlpPolicy", envs, seed=0, device="cpu").learn(steps)

agent, llf, optimum = compare({"ppo": model, "llf": "llf"}, v2g_env.sample_days(50, bus_kw=10)).summary
print(f"cost after {steps:,} steps: {agent['cost']:.2f}; LLF {llf['cost']:.2f}, the optimum {optimum['cost']:.2f}")
