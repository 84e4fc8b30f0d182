"""Nearly equal cars behind a tight limit, at sites of several kinds, for benchmarks."""

import numpy as np

from v2g_env import sample_days


def nearly_equal(day, cars, rng, spread=0.03):
    """The day with so many copies of its first car, whose charges and delay weights differ by up to the spread."""
    ev = day.evs[0].replace(charger=None, feeder=None)
    factors = rng.uniform(1 - spread, 1, (cars, 2))
    evs = [
        ev.replace(
            initial_soc_kwh=ev.initial_soc_kwh * charge,
            min_soc_kwh=ev.min_soc_kwh * charge,
            delay_weight=ev.delay_weight * impatience,
        )
        for charge, impatience in factors
    ]
    return day.replace(evs=evs)


def tight_kw(day, share):
    """This share of the power that the wishes of a day's equal cars need."""
    ev = day.evs[0]
    parked_hours = (ev.desired_departure_step - ev.arrival_step) * day.step_hours
    return share * day.n_evs * (ev.desired_soc_kwh - ev.initial_soc_kwh) / ev.efficiency / parked_hours


def tight_fleets(seed, cars=10):
    """By the name of their kind. The limit allows 30% to 80% of the power that the cars' wishes need."""
    rng = np.random.default_rng(seed)
    paper = nearly_equal(sample_days(1, seed=seed, bus_kw=100)[0], cars, rng)
    limit_kw = tight_kw(paper, rng.uniform(0.3, 0.8))
    lossy = [ev.replace(discharge_efficiency=0.9, taper_from_kwh=0.8 * ev.capacity_kwh) for ev in paper.evs]
    on_feeders = [ev.replace(feeder=n % 2) for n, ev in enumerate(lossy)]
    fleets = {
        "an import limit": paper.replace(import_limit_kw=limit_kw),
        "losses and tapers": paper.replace(evs=lossy, bus_kw=limit_kw),
        "a demand charge": paper.replace(evs=lossy, bus_kw=limit_kw, demand_charge_per_kw=2, site_load_kw=3),
        "two feeders": paper.replace(evs=on_feeders, bus_kw=limit_kw, feeders=[{"limit_kw": 0.6 * limit_kw}] * 2),
    }
    for preset in ("office", "apartments", "campus"):
        day = nearly_equal(sample_days(1, preset, seed=seed)[0], cars, rng)
        fleets[preset] = day.replace(bus_kw=tight_kw(day, rng.uniform(0.3, 0.8)))
    return fleets
