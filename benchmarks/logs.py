"""The share of each site's energy that its days keep, with every default: python benchmarks/logs.py LOG ..."""

import sys
import warnings

from v2g_env.io import UnusableRowsWarning, build_days, read_sessions

if __name__ == "__main__":
    warnings.simplefilter("ignore", UnusableRowsWarning)
    if len(sys.argv) < 2:
        print(__doc__)
    for path in sys.argv[1:]:
        sessions = read_sessions(path)
        shares = {}
        for site, own in sessions.groupby("site"):
            days, _ = build_days(sessions=sessions, site=site)
            kept_kwh = sum((ev.desired_soc_kwh - ev.initial_soc_kwh) / ev.efficiency for day in days for ev in day.evs)
            shares[site] = kept_kwh / own["energy_kwh"].sum()
        worst = min(shares, key=shares.get)
        print(f"{path}: {len(shares)} sites keep from {shares[worst]:.2%} ({worst}) to {max(shares.values()):.2%}")
