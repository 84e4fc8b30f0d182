"""Days with the symmetries that mislead a search, and any day in other units."""

import dataclasses

import numpy as np

from v2g_env import sample_days

FAMILIES = ("copies", "nearly copies", "two kinds", "equal prices", "equal deadlines", "five minutes")


def structured_day(family, seed, cars, steps=48):
    """A congested day of the paper's preset, cut to its first steps, with the family's symmetry."""
    rng = np.random.default_rng(seed)
    (day,) = sample_days(1, n_evs=cars, bus_kw=2 * cars, seed=seed)
    evs = [_within(ev, steps / day.n_steps) for ev in day.evs]
    day = day.replace(evs=evs, price_per_kwh=day.price_per_kwh[:: day.n_steps // steps])
    match family:
        case "copies":
            return day.replace(evs=[evs[0]] * cars)
        case "nearly copies":
            return day.replace(evs=[_jittered(evs[0], rng) for _ in evs])
        case "two kinds":
            return day.replace(evs=[evs[n % 2] for n in range(cars)])
        case "equal prices":
            return day.replace(price_per_kwh=[0.1] * steps)
        case "equal deadlines":
            return day.replace(evs=[dataclasses.replace(ev, desired_departure_step=steps // 3) for ev in evs])
        case "five minutes":
            return day.replace(step_minutes=5, evs=[_with_need(evs[n % 2], share=1 / 3) for n in range(cars)])
    raise ValueError(family)


def in_other_units(day, money=1.0, energy=1.0):
    """The same day, in which each amount of money and of energy is so many times as large a number."""
    factors = {
        "capacity_kwh": energy,
        "initial_soc_kwh": energy,
        "desired_soc_kwh": energy,
        "min_soc_kwh": energy,
        "taper_from_kwh": energy,
        "max_charge_kw": energy,
        "max_discharge_kw": energy,
        "wear_cost": money / energy,
        "delay_weight": money,
        "shortfall_weight": money / energy**2,
    }
    day_factors = {
        **dict.fromkeys(("bus_kw", "peak_kw", "import_limit_kw", "export_limit_kw"), energy),
        **dict.fromkeys(("site_load_kw", "solar_kw", "site_load_forecast_kw", "solar_forecast_kw"), energy),
        **dict.fromkeys(("price_per_kwh", "price_forecast_per_kwh", "sell_price_per_kwh"), money / energy),
        "demand_charge_per_kw": money / energy,
    }
    return day.replace(
        evs=[ev.replace(**_scaled(ev, factors)) for ev in day.evs],
        feeders=[{"limit_kw": feeder.limit_kw * energy, "parent": feeder.parent} for feeder in day.feeders],
        **_scaled(day, day_factors),
    )


def _scaled(owner, factors):
    return {name: np.multiply(vars(owner)[name], by) for name, by in factors.items() if vars(owner)[name] is not None}


def _within(ev, share):
    """The car, for a day that has this share of the steps."""
    return dataclasses.replace(_with_need(ev, share), desired_departure_step=int(ev.desired_departure_step * share))


def _with_need(ev, share):
    need = ev.desired_soc_kwh - ev.initial_soc_kwh
    return dataclasses.replace(ev, desired_soc_kwh=min(ev.initial_soc_kwh + share * need, ev.capacity_kwh))


def _jittered(ev, rng):
    charge, impatience = rng.uniform(0.97, 1, 2)
    return dataclasses.replace(
        ev, initial_soc_kwh=ev.initial_soc_kwh * charge, delay_weight=ev.delay_weight * impatience
    )
