"""A batch of sites with every field beside the station with as many places, and how its time grows.

Then each site preset's rate, as a share of the rate on a list of its days.

    python benchmarks/site_environment.py [FILE ...]
    python benchmarks/site_environment.py --presets

It measures as environment.py does, with resets included.
"""

import sys
from pathlib import Path

import gymnasium

from _sites import full_site
from environment import COPIES, DISPATCH, STATION, best_rates, runner
from v2g_env import load_scenarios, sample_days

SITE = "v2g_env:V2GSite-v0"
SITE_IDS = [SITE, DISPATCH]
SITE_TASKS = ["office", "apartments", "campus", "depot"]


def invented(chargers, days=1):
    return [full_site(seed, chargers, sessions=3 * chargers * days, days=days) for seed in range(20)]


def site_runner(sites, copies, env_id=SITE):
    return runner(gymnasium.make_vec(env_id, copies, scenarios=sites), steps=sites[0].n_steps + 1)


def beside_the_station(name, sites):
    places = gymnasium.make(SITE, scenarios=sites).unwrapped.layout.places
    paper = gymnasium.make_vec(STATION, COPIES, n_evs=places, bus_kw=3 * places)
    site, station = best_rates(site_runner(sites, COPIES), runner(paper, 98), rounds=30)
    (dispatch,) = best_rates(site_runner(sites, COPIES, DISPATCH), rounds=3)
    print(
        f"{name}, {places} places: {site:,.0f} steps/s, {site / station:.2f} of the station's {station:,.0f}; "
        f"V2GDispatch-v1 on the sites {dispatch:,.0f}"
    )


def presets_beside_listed_days(copies=256):
    for task in SITE_TASKS:
        days = sample_days(200, task, split="train")
        steps = days[0].n_steps + 1  # a day and its reset
        envs = [gymnasium.make_vec(env_id, copies, preset=task) for env_id in SITE_IDS]
        runs = [runner(env, steps) for env in envs] + [site_runner(days, copies, env_id) for env_id in SITE_IDS]
        rates = best_rates(*runs, rounds=10)
        drawn, listed = (dict(zip(SITE_IDS, side, strict=True)) for side in (rates[: len(envs)], rates[len(envs) :]))
        print(f"{task}, {copies} copies:")
        for env_id, rate in drawn.items():
            shares = f"{rate / listed[env_id]:.2f} of its rate on listed days, {rate / listed[SITE]:.2f} of the site's"
            print(f"  {env_id.partition(':')[2]}: {rate:,.0f} steps/s, {shares}", flush=True)


def main(files):
    for file in files:
        beside_the_station(Path(file).stem, load_scenarios(file))
    for chargers in (5, 12, 50):
        beside_the_station("invented", invented(chargers))
    sizes = (invented(10), invented(100), invented(10, days=10))
    usual, wider, longer = best_rates(*(site_runner(sites, copies=256) for sites in sizes))
    print(f"10 times the chargers: {usual / wider:.1f} times the time")
    print(f"10 times the steps: {10 * usual / longer:.1f} times the time")


if __name__ == "__main__":
    if sys.argv[1:] != ["--presets"]:
        main(sys.argv[1:])
    presets_beside_listed_days()
