"""Opening and replaying what a release stored."""

import gzip
import json
import pickle

import numpy as np

import v2g_env
from shared_files import STORED

STATION = {"n_evs": 2, "bus_kw": 5, "step_minutes": 120}


def stored_lines(name):
    return [json.loads(line) for line in (STORED / name).read_text(encoding="utf-8").splitlines()]


def unpickled(name):
    return pickle.loads(gzip.decompress((STORED / f"{name}.pickle.gz").read_bytes()))


def fixed_action(step, size):
    return np.cos(step + 2.0 * np.arange(size)).astype(np.float32)


def costs_of(policy, days=None):
    days = days or v2g_env.sample_days(3, **STATION)
    return [v2g_env.evaluate(day, v2g_env.rollout(policy, day)).total for day in days]


def reward_of_step(env, step):
    """Step any kind of environment with the fixed actions, and sum its rewards."""
    if hasattr(env, "possible_agents"):
        if not env.agents:
            env.reset()
        size = env.action_space(env.agents[0]).shape[0]
        actions = {agent: fixed_action(step + n, size) for n, agent in enumerate(env.agents)}
        return sum(env.step(actions)[1].values())
    action = fixed_action(step, env.action_space.shape[-1])
    if hasattr(env, "num_envs"):
        return env.step(np.tile(action, (env.num_envs, 1)))[1].sum()
    _, reward, ended, _, _ = env.step(action)
    if ended:
        env.reset()
    return reward


def seeded_episode(env, seed):
    """The day, the rewards and the mean observation with the fixed actions."""
    observations = [env.reset(seed=seed)[0]]
    rewards = []
    ended = False
    while not ended:
        observation, reward, ended, _, _ = env.step(fixed_action(len(rewards), env.action_space.shape[0]))
        observations.append(observation)
        rewards.append(reward)
    return env.unwrapped.scenario.name, rewards, np.mean(observations, axis=0, dtype=np.float64)
