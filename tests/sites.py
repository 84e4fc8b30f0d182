"""Small sites for tests, and the site model's cost and limits written again in plain loops."""

import math

import numpy as np

from days import random_day


def random_site(seed, most_cars=6, most_steps=16, every_field=False):
    """Each field is there in about half of them. Zero limits, negative prices and idle feeders are all common."""
    day = random_day(seed, most_cars, most_steps)
    rng = np.random.default_rng([seed, 2])
    steps = day.n_steps

    def sometimes():
        return every_field or rng.random() < 0.5

    def series(*values):
        return rng.choice(values) if rng.random() < 0.3 else rng.choice(values, steps) * rng.choice([1, 0.7], steps)

    load = series(0, 1, 3, 8) if sometimes() else 0.0
    optional = {
        "sell_price_per_kwh": np.array(day.price_per_kwh) - series(0, 0.03, 0.2),
        "solar_kw": series(0, 2, 15),
        "import_limit_kw": load + series(0, 3, 9, 30),
        "export_limit_kw": series(0, 2, 20),
        "demand_charge_per_kw": rng.choice([0.05, 0.5, 20]),
        "peak_kw": rng.choice([2, 9]),
        "solar_forecast_kw": series(0, 2, 15),
        "site_load_forecast_kw": series(0, 3, 40),
        "price_forecast_per_kwh": rng.normal(0.1, 0.15, steps),
        "feeders": [
            {"limit_kw": rng.choice([0, 3, 6, 6, 12]), "parent": rng.choice([None, *range(index)])}
            for index in range(rng.integers(1, 5))
        ],
    }
    fields = {name: value for name, value in optional.items() if sometimes()}
    n_feeders = len(fields.get("feeders", ()))
    evs = []
    for index, ev in enumerate(day.evs):
        extras = {
            "discharge_efficiency": rng.choice([0.6, 0.9, 1]),
            "min_soc_kwh": ev.initial_soc_kwh * rng.choice([0.5, 1]),
            "taper_from_kwh": ev.capacity_kwh * rng.choice([0, 0.5, 0.8, 1]),
            "announced_departure_step": rng.integers(ev.arrival_step, steps + 1),
        }
        ev = ev.replace(
            feeder=rng.choice([None, *range(n_feeders)]), **{k: v for k, v in extras.items() if sometimes()}
        )
        evs += _turns(ev, 7 - index, steps, rng) if sometimes() and steps > 1 else [ev]
    return day.replace(evs=[evs[k] for k in rng.permutation(len(evs))], site_load_kw=load, **fields)


def _turns(ev, charger, steps, rng):
    """Two cars like this one on a charger, the second of which may come as the first wants to leave."""
    handover = int(rng.integers(1, steps))
    first_arrives = int(rng.integers(handover))
    stays = [(first_arrives, rng.integers(first_arrives, handover) + 1), (handover, rng.integers(handover, steps) + 1)]
    return [
        ev.replace(
            charger=charger,
            arrival_step=arrives,
            desired_departure_step=leaves,
            announced_departure_step=rng.integers(arrives, steps + 1) if ev.announced_departure_step else None,
            desired_soc_kwh=ev.capacity_kwh * rng.random(),
        )
        for arrives, leaves in stays
    ]


def at(series, t, default=0.0):
    return default if series is None else series if isinstance(series, float) else series[t]


def feeders_above(day, ev):
    feeder = ev.feeder
    while feeder is not None:
        yield feeder
        feeder = day.feeders[feeder].parent


def plain_bill(day, cars_kw, slack=1e-9):
    """Assert the meter's limits, and return the bill."""
    total = highest = 0.0
    for t, x in enumerate(cars_kw):
        price = day.price_per_kwh[t]
        sell = at(day.sell_price_per_kwh, t, price)
        load = at(day.site_load_kw, t) + x
        net = load - (at(day.solar_kw, t) if price >= 0 else 0)
        export_limit = at(day.export_limit_kw, t, math.inf)
        assert net <= at(day.import_limit_kw, t, math.inf) + slack
        assert -load <= export_limit + slack
        sold = min(max(0, -net), export_limit) if sell >= 0 else max(0, -load)
        total += day.step_hours * (price * max(0, net) - sell * sold)
        highest = max(highest, net)
    return total + day.demand_charge_per_kw * max(0, highest - day.peak_kw)


def plain_charges(day, ev, powers, slack=1e-9):
    """Assert a car's limits, and return its final charge."""
    dt = day.step_hours
    soc = ev.initial_soc_kwh
    drain = ev.efficiency if ev.discharge_efficiency is None else 1 / ev.discharge_efficiency
    for power in powers:
        assert -ev.max_discharge_kw - slack <= power <= ev.max_charge_kw + slack
        if ev.taper_from_kwh is not None and ev.taper_from_kwh < ev.capacity_kwh:
            k = ev.efficiency * ev.max_charge_kw * dt / (ev.capacity_kwh - ev.taper_from_kwh)
            assert ev.efficiency * dt * power <= (ev.capacity_kwh - soc) * (1 - math.exp(-k)) + slack
        soc += dt * power * (ev.efficiency if power > 0 else drain)
        assert ev.min_soc_kwh - slack <= soc <= ev.capacity_kwh + slack
    return soc


def plain_site_cost(day, schedule, slack=1e-9):
    """Assert every constraint, and return the social cost."""
    dt = day.step_hours
    total = 0.0
    feeders_kw = np.zeros((len(day.feeders), day.n_steps))
    for ev, powers, leaves in zip(day.evs, schedule.power_kw, schedule.departure_step, strict=True):
        on_its_charger = [other.arrival_step for other in day.evs if other.charger == ev.charger is not None]
        assert ev.arrival_step <= leaves <= min([t for t in on_its_charger if t > ev.arrival_step] or [day.n_steps])
        assert not powers[: ev.arrival_step].any() and not powers[leaves:].any()
        soc = plain_charges(day, ev, powers.tolist(), slack)
        total += ev.wear_cost * dt * np.abs(powers).sum()
        total += ev.delay_weight * ((leaves - ev.desired_departure_step) * dt) ** 2
        total += ev.shortfall_weight * max(0, ev.desired_soc_kwh - soc) ** 2
        for feeder in feeders_above(day, ev):
            feeders_kw[feeder] += powers
    for feeder, load in zip(day.feeders, feeders_kw, strict=True):
        assert np.abs(load).max() <= feeder.limit_kw + slack
    cars_kw = schedule.power_kw.sum(axis=0)
    assert np.abs(cars_kw).max() <= day.bus_kw + slack
    return total + plain_bill(day, cars_kw, slack) - plain_bill(day, 0 * cars_kw)
