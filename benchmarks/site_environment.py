"""A batch of sites with every field beside the station with as many places, and how its time grows.

It measures as environment.py does, with resets included.
"""

import gymnasium

from _sites import full_site
from environment import best_rates, runner

SITE = "v2g_env:V2GSite-v0"


def site_runner(copies, chargers, days=1, env_id=SITE):
    sites = [full_site(seed, chargers, sessions=3 * chargers * days, days=days) for seed in range(20)]
    return runner(gymnasium.make_vec(env_id, copies, scenarios=sites), steps=97 * days)


def main():
    for places in (5, 12, 50):
        paper = gymnasium.make_vec("v2g_env:V2GStation-v0", 1024, n_evs=places, bus_kw=3 * places)
        runs = (site_runner(1024, places), runner(paper, 98), site_runner(1024, places, env_id="V2GDispatch-v0"))
        site, station, dispatch = best_rates(*runs, rounds=15)
        print(
            f"{places} places, 1,024 copies: {site:,.0f} steps/s, {site / station:.2f} of the station's "
            f"{station:,.0f}; V2GDispatch-v0 on the sites {dispatch:,.0f}"
        )
    usual, wider, longer = best_rates(site_runner(256, 10), site_runner(256, 100), site_runner(256, 10, days=10))
    print(f"10 times the chargers: {usual / wider:.1f} times the time")
    print(f"10 times the steps: {10 * usual / longer:.1f} times the time")


if __name__ == "__main__":
    main()
