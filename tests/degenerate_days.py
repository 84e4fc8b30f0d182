"""Seeded days on which a solver's numbers go wrong, and the relations that its answers must keep on any day."""

import math
from typing import NamedTuple

import numpy as np

from days import random_day
from sites import random_site
from v2g_baselines import solve
from v2g_env import EV, Scenario, SiteEnv, evaluate

ROUNDING = 1e-9  # of a schedule's own cost, by which it may seem to beat a bound
SECONDS = 10  # for one solve. It only keeps a run of many days from hanging.


def full_meter(rng):
    """Ordinary cars with heavy shortfall weights, at a meter whose load leaves no room in many steps."""
    steps = int(rng.integers(3, 13))
    load_kw = rng.integers(0, 6, steps).astype(float)
    room_kw = rng.integers(1, 9, steps) * (rng.random(steps) < rng.choice([0.3, 0.6]))
    prices = rng.uniform(0.1, 0.3, steps).round(2)
    extras = {
        "export_limit_kw": rng.choice([0, 0, 2]),
        "sell_price_per_kwh": prices * rng.choice([0, 0.5]),
        "solar_kw": rng.choice([0, 0, 4], steps),
        "demand_charge_per_kw": rng.choice([0.5, 15]),
    }
    return Scenario(
        step_minutes=rng.choice([15, 30, 60]),
        bus_kw=rng.choice([3, 8, 50]),
        price_per_kwh=prices,
        site_load_kw=load_kw,
        import_limit_kw=load_kw + room_kw,
        evs=[_ordinary_car(rng, steps) for _ in range(rng.choice([1, 1, 2, 3, 4]))],
        **{name: value for name, value in extras.items() if rng.random() < 0.5},
    )


def full_evening(rng):
    """Cars with charge to spare, which may serve the load once it fills the meter, and can then never charge again."""
    day = full_meter(rng)
    load_kw = rng.integers(1, 6, day.n_steps)
    room_kw = rng.integers(1, 9, day.n_steps) * (np.arange(day.n_steps) < rng.integers(1, day.n_steps))
    evs = [
        ev.replace(
            initial_soc_kwh=rng.integers(25, 40),
            desired_soc_kwh=rng.integers(8, 30),
            max_discharge_kw=7,
            shortfall_weight=rng.choice([100, 1000]),
        )
        for ev in day.evs[: rng.integers(1, 3)]
    ]
    return Scenario(
        step_minutes=30,
        bus_kw=8,
        price_per_kwh=day.price_per_kwh,
        site_load_kw=load_kw,
        import_limit_kw=load_kw + room_kw,
        export_limit_kw=0,
        evs=evs,
    )


def zero_limits(rng):
    """A bus, feeders or chargers through which nothing passes, so that cars can at most lend to each other."""
    day = full_meter(rng)
    feeders = [{"limit_kw": rng.choice([0, 0, 4]), "parent": rng.choice([None, *range(k)])} for k in range(3)]
    evs = [
        ev.replace(
            feeder=rng.choice([None, 0, 1, 2]),
            max_charge_kw=ev.max_charge_kw * (rng.random() < 0.8),
            max_discharge_kw=ev.max_discharge_kw * (rng.random() < 0.7),
        )
        for ev in day.evs
    ]
    return day.replace(evs=evs, feeders=feeders, bus_kw=day.bus_kw * (rng.random() < 0.5))


def full_and_empty(rng):
    """Batteries that begin at their limits or a trace away, and drivers who want all or nothing."""
    day = full_meter(rng)
    evs = []
    for ev in day.evs:
        initial_kwh = ev.capacity_kwh * rng.choice([0, 1e-12, 1 - 1e-9, 1, 1])
        evs.append(
            ev.replace(
                initial_soc_kwh=initial_kwh,
                desired_soc_kwh=rng.choice([0, initial_kwh, ev.capacity_kwh]),
                min_soc_kwh=initial_kwh * rng.choice([0, 0, 1]),
            )
        )
    return day.replace(evs=evs)


def any_site(rng):
    """Every field, with zero weights and negative prices."""
    return random_site(int(rng.integers(2**31)), most_cars=4, most_steps=10)


def far_apart(rng):
    """A site with one or two values many orders from the rest."""
    return _with_outliers(rng.choice([*ORDINARY, any_site])(rng), rng)


def far_apart_station(rng):
    """The same in the paper's model, which the flows solve."""
    return _with_outliers(random_day(int(rng.integers(2**31)), most_cars=5, most_steps=12), rng)


ORDINARY = (full_meter, full_evening, zero_limits, full_and_empty)  # in their weights, and with positive prices
FAMILIES = (*ORDINARY, any_site, far_apart, far_apart_station)


def _ordinary_car(rng, steps):
    arrival = int(rng.integers(steps) * (rng.random() < 0.3))
    return EV(
        capacity_kwh=40,
        initial_soc_kwh=rng.integers(5, 40),
        desired_soc_kwh=rng.integers(5, 41),
        efficiency=0.9,
        discharge_efficiency=rng.choice([None, 0.9, 1]),
        taper_from_kwh=rng.choice([None, 32]),
        wear_cost=rng.choice([0, 0.02, 0.02]),
        max_charge_kw=7,
        max_discharge_kw=rng.choice([0, 7, 7]),
        delay_weight=rng.choice([0.1, 2, 35]),
        shortfall_weight=rng.choice([1, 10, 100, 1000]),
        arrival_step=arrival,
        desired_departure_step=rng.integers(arrival + 1, steps + 1),
    )


def _with_outliers(day, rng):
    outliers = {
        "shortfall_weight": (1e-9, 1e6, 1e7, 1e8, 1e9),
        "delay_weight": (1e-9, 1e6, 1e9),
        "wear_cost": (1e-9, 1e3, 1e6),
        "max_charge_kw": (1e-9, 1e6),
        "max_discharge_kw": (1e-9, 1e6),
        "capacity_kwh": (1e6,),
    }
    evs = list(day.evs)
    for name in rng.choice([*outliers, "shortfall_weight", "shortfall_weight"], rng.integers(1, 3)):
        car = rng.integers(len(evs))
        evs[car] = evs[car].replace(**{name: rng.choice(outliers[name])})
    return day.replace(evs=evs)


class Verdict(NamedTuple):
    """On one day."""

    proved: bool
    faults: list[str]  # each names a schedule that beats a bound


def attack(family, seed, miqp=False):
    """Solve a family's day, and try to beat its bound. In a third of the days, a random policy plays the first steps.

    The rivals are the restricted solves, the solve of the same day with tighter limits, and the MIQP if it is asked.
    A day with looser limits must have no bound above this day's cost.
    """
    rng = np.random.default_rng([FAMILIES.index(family), seed])
    day = family(rng)
    start, spent = _random_start(day, rng) if seed % 3 == 2 else (None, 0.0)

    def solved(day, **options):
        return solve(day, time_limit=SECONDS, start=start, **options)

    solution = solved(day, gap=rng.choice([1e-6, 0]))
    rivals = {"itself": solution, "no delays": solved(day, delays=False), "no discharge": solved(day, discharge=False)}
    rivals["a tighter bus"] = solved(day.replace(bus_kw=day.bus_kw / 2)) if start is None else solution
    if miqp and start is None:
        rivals |= _by_the_miqp(day)
    # `evaluate` also refuses a schedule that breaks a limit. It costs the whole day, of which the start has spent some.
    costs = {name: evaluate(day, rival.schedule).total - spent for name, rival in rivals.items()}

    bounds = {"the bound": solution.lower_bound, "the bound with looser limits": solved(_loosened(day)).lower_bound}
    if "the MIQP" in rivals:
        bounds["the MIQP's bound"] = rivals["the MIQP"].lower_bound
    faults = [
        f"{family.__name__} {seed}: {name} costs {cost!r}, and {which} is {bound!r}"
        for name, cost in costs.items()
        for which, bound in bounds.items()
        if not bound <= cost + ROUNDING * max(1, abs(cost), abs(spent))
    ]
    if not math.isclose(costs["itself"], solution.cost, rel_tol=1e-6, abs_tol=1e-6 + ROUNDING * abs(spent)):
        faults.append(f"{family.__name__} {seed}: the schedule costs {costs['itself']!r}, and not {solution.cost!r}")
    return Verdict(solution.status == "optimal", faults)


def _by_the_miqp(day):
    """HiGHS may refuse a day whose values lie far apart, and must then say so."""
    try:
        return {"the MIQP": solve(day, "miqp", time_limit=SECONDS)}
    except ValueError as error:
        assert "too many orders apart" in str(error)
        return {}


def _random_start(day, rng):
    """A state, and what the steps before it cost."""
    env = SiteEnv(scenarios=[day])
    env.reset(seed=0)
    actions = rng.choice([-1, 0, 0.3, 1], (rng.integers(day.n_steps), *env.action_space.shape))
    spent = -sum(env.step(action)[1] for action in actions)
    return env.state(), spent


def _loosened(day):
    """The export limit stays, since it also changes what an idle site earns, from which costs are counted."""
    return day.replace(
        bus_kw=day.bus_kw + 1,
        import_limit_kw=None if day.import_limit_kw is None else np.add(day.import_limit_kw, 0.5),
        feeders=[{"limit_kw": feeder.limit_kw + 1, "parent": feeder.parent} for feeder in day.feeders],
    )
