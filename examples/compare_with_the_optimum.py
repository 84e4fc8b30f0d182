"""Measure your own policy against the baselines and the proved optimum."""

import numpy as np

import v2g_env
from v2g_training import compare


def charge_at_once(observation):
    """Every car that needs charge asks for full power, and nobody is held."""
    needy = v2g_env.parse_observation(observation).needed_kwh > 0
    return np.concatenate([needy, np.zeros(len(needy))])


days = v2g_env.sample_days(20, bus_kw=10)
result = compare({"mine": charge_at_once, "llf": "llf", "pretrained": "pretrained"}, days)
for row in result.summary:
    print(f"{row['policy']:<12} cost {row['cost']:9.2f}  {row['excess_percent']:7.2f}% above the optimum")
