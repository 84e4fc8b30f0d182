"""Invented sites with every field of the model, for benchmarks."""

import itertools

import numpy as np

from v2g_env import EV, Scenario


def full_site(seed, chargers, sessions, days=1, step_minutes=15):
    """The sessions are spread evenly over the chargers."""
    rng = np.random.default_rng(seed)
    steps = days * 24 * 60 // step_minutes
    hour = np.arange(steps) * step_minutes / 60 % 24
    day = np.arange(steps) * step_minutes // (24 * 60)
    daylight = np.maximum(np.sin((hour - 6) / 12 * np.pi), 0)
    price = 0.12 + 0.1 * ((hour >= 16) & (hour < 21)) + rng.normal(0, 0.02, days * 24).repeat(60 // step_minutes)
    solar_kw = 2.5 * chargers * daylight * rng.uniform(0.2, 1, days)[day]
    load_kw = chargers * (0.2 + 0.5 * daylight) * rng.uniform(0.9, 1.1, steps)
    event = (hour >= 17) & (hour < 19) & (day % 3 == 0)
    trunks = max(1, chargers // 25)
    leaves = max(2, chargers // 8)
    feeders = [{"limit_kw": 3.5 * chargers / trunks}] * trunks
    feeders += [{"limit_kw": 4 * chargers / leaves, "parent": leaf % trunks} for leaf in range(leaves)]
    evs = [
        _car(rng, stay, steps, charger=charger, feeder=trunks + charger % leaves)
        for charger in range(chargers)
        for stay in _stays(rng, sessions // chargers, steps, step_minutes)
    ]
    return Scenario(
        name=f"site-{seed}",
        start="00:00",
        step_minutes=step_minutes,
        bus_kw=3.9 * chargers,
        price_per_kwh=price,
        price_forecast_per_kwh=price + rng.normal(0, 0.01, steps),
        sell_price_per_kwh=price - 0.1,
        site_load_kw=load_kw,
        site_load_forecast_kw=load_kw * rng.uniform(0.9, 1.1, steps),
        solar_kw=solar_kw,
        solar_forecast_kw=1.5 * chargers * daylight,
        import_limit_kw=load_kw.max() + 2.4 * chargers * np.where(event, 0.3, 1),
        export_limit_kw=0.5 * chargers,
        demand_charge_per_kw=0.5 * days,
        peak_kw=0.5 * chargers,
        feeders=feeders,
        evs=evs,
    )


def _stays(rng, count, steps, step_minutes):
    """Each lies in its own share of the time, and lasts 2 to 12 hours if that has room."""
    edges = np.linspace(0, steps, count + 1).astype(int)
    for start, end in itertools.pairwise(edges):
        length = min(int(rng.uniform(2, 12) * 60 / step_minutes), end - start)
        arrival = rng.integers(start, end - length + 1)
        yield arrival, arrival + length


def _car(rng, stay, steps, **place):
    arrival, departure = stay
    capacity_kwh = rng.choice([24, 40, 60, 77])
    charge_kw = rng.choice([3.7, 7.4, 11])
    initial_kwh = capacity_kwh * rng.uniform(0.3, 0.7)
    return EV(
        capacity_kwh=capacity_kwh,
        initial_soc_kwh=initial_kwh,
        desired_soc_kwh=min(initial_kwh + rng.uniform(5, 30), capacity_kwh),
        efficiency=0.92,
        discharge_efficiency=0.93,
        wear_cost=rng.choice([0.01, 0.03]),
        max_charge_kw=charge_kw,
        max_discharge_kw=charge_kw * (rng.random() < 0.6),
        delay_weight=rng.choice([1, 4, 35]) * rng.uniform(0.8, 1.2),
        shortfall_weight=rng.choice([0.3, 2]),
        arrival_step=arrival,
        desired_departure_step=departure,
        announced_departure_step=np.clip(departure + rng.integers(-4, 5), arrival, steps),
        min_soc_kwh=0.3 * capacity_kwh,
        taper_from_kwh=capacity_kwh * rng.choice([0.6, 0.8]),
        **place,
    )
