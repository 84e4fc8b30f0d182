"""How the gap falls on large sites, and on nearly equal cars behind a tight limit. Prints two Markdown tables.

python benchmarks/hard_sites.py [SECONDS]
"""

import resource
import sys

import numpy as np

from _fleets import tight_fleets
from _sites import full_site
from v2g_baselines import solve
from v2g_baselines.solvers.limit import Limit
from v2g_baselines.solvers.methods import solve_within
from v2g_baselines.solvers.proofs import relative_gap
from v2g_env import sample_days

MOMENTS = (1, 10)  # seconds
FLEET_SEEDS = range(100, 120)
FLEET_SECONDS = 2
FLEET_GAP = 1e-3


def depot(vans, bus_kw, minutes):
    return sample_days(1, "depot", n_evs=vans, bus_kw=bus_kw, step_minutes=minutes)[0]


def every_field(bus_kw, minutes):
    return full_site(0, chargers=50, sessions=500, days=7, step_minutes=minutes).replace(bus_kw=bus_kw)


def weeks():
    """By rising memory, since a process knows only its highest."""
    for bus_kw, minutes in ((195, 15), (45, 15), (195, 5)):
        yield "500 sessions, every field", every_field(bus_kw, minutes)
    for vans, bus_kw, minutes in ((200, 1300, 15), (200, 400, 15), (833, 5000, 5)):
        yield f"`depot`, {vans} vans", depot(vans, bus_kw, minutes)


def watch(day, seconds):
    """The gap at each of the moments, and the solution."""
    heard = []
    limit = Limit(seconds, lambda *standing: heard.append((limit.seconds_used(), relative_gap(*standing))))
    solution = solve_within(limit, day, "exact", gap=1e-6)
    return [min((gap for at, gap in heard if at <= moment), default=np.inf) for moment in MOMENTS], solution


def large_sites(seconds):
    times = " | ".join(f"after {moment:g} s" for moment in (*MOMENTS, seconds))
    print(f"| week | step | bus | {times} | memory |\n| --- |" + " ---: |" * (len(MOMENTS) + 4))
    for name, day in weeks():
        gaps, solution = watch(day, seconds)
        end = f"proved in {solution.seconds:.1f} s" if solution.status == "optimal" else f"{solution.gap:.3%}"
        cells = " | ".join(f"{gap:.3%}" if gap < np.inf else "no bound" for gap in gaps)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(
            f"| {name} | {day.step_minutes:g} min | {day.bus_kw:,g} kW | {cells} | {end} | {memory:.1f} GB |",
            flush=True,
        )


def fleets():
    by_kind = {}
    for seed in FLEET_SEEDS:
        for kind, day in tight_fleets(seed).items():
            by_kind.setdefault(kind, []).append(solve(day, time_limit=FLEET_SECONDS, gap=FLEET_GAP))
    print(f"| ten cars with | within {FLEET_GAP:.1%} | largest gap | longest |\n| --- | ---: | ---: | ---: |")
    for kind, solutions in by_kind.items():
        gaps, times = np.array([(solution.gap, solution.seconds) for solution in solutions]).T
        print(f"| {kind} | {(gaps <= FLEET_GAP).sum()} of {len(gaps)} | {gaps.max():.2%} | {times.max():.2f} s |")


if __name__ == "__main__":
    large_sites(float(sys.argv[1]) if sys.argv[1:] else 60)
    print()
    fleets()
