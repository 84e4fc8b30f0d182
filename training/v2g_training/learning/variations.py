"""Training days that differ from their preset's, so that an agent holds up at other stations."""

from typing import Any

import numpy as np

from v2g_env import EV, Scenario
from v2g_env._support.arrays import Floats
from v2g_env.model.limits import MAX_BUS_KW, MAX_WEIGHT
from v2g_env.model.site.table import site_fields, site_of


def training_day(day: Scenario, alike_share: float, varied_share: float, rng: np.random.Generator) -> Scenario:
    """The day, with these chances of nearly equal cars and of varied values. A site keeps its cars and their turns."""
    is_alike = rng.random() < alike_share
    if site_fields(day):
        return _varied_site(day, rng) if rng.random() < varied_share else day
    day = _alike(day, rng) if is_alike else day
    return _varied_station(day, rng) if rng.random() < varied_share else day


def _alike(day: Scenario, rng: np.random.Generator) -> Scenario:
    """The day with copies of its first car, which are equal or nearly so, and are due at one or two times."""
    first = day.evs[0]
    spread = rng.choice([0.0, 0.01, 0.03, 0.08])
    need_factors, delay_factors = 1 + spread * rng.standard_normal((2, day.n_evs)).clip(-3, 3)
    has_own_weights = rng.random() < 0.3
    other_step = min(first.desired_departure_step + rng.choice([0, 0, 4, 8, 12]), day.n_steps)
    need_kwh = first.desired_soc_kwh - first.initial_soc_kwh
    evs = [
        ev.replace(
            capacity_kwh=first.capacity_kwh,
            desired_soc_kwh=first.desired_soc_kwh,
            initial_soc_kwh=np.clip(first.desired_soc_kwh - need_factor * need_kwh, 0.0, first.capacity_kwh),
            delay_weight=ev.delay_weight if has_own_weights else delay_factor * first.delay_weight,
            arrival_step=first.arrival_step,
            desired_departure_step=other_step if rng.random() < 0.5 else first.desired_departure_step,
        )
        for ev, need_factor, delay_factor in zip(day.evs, need_factors, delay_factors, strict=True)
    ]
    return day.replace(evs=evs, bus_kw=min(day.bus_kw * 2 ** rng.uniform(-0.2, 0.6), MAX_BUS_KW))


def _varied_station(day: Scenario, rng: np.random.Generator) -> Scenario:
    """The day with another bus, other prices and wear, and drivers of very different patience."""
    wear_factor = min(10 ** rng.uniform(-1.2, 0.1), 1.0)
    shortfall_factor = 2 ** rng.uniform(-1.5, 0.5)
    price_factor = 2 ** rng.uniform(-1.5, 0.7)
    delay_factors = rng.choice([0.0, 0.1, 0.25, 1.0, 2.0], day.n_evs, p=[0.25, 0.1, 0.1, 0.25, 0.3])
    bus_factor = 2 ** rng.uniform(-0.3, 1.2)
    evs = [
        ev.replace(
            wear_cost=wear_factor * ev.wear_cost,
            shortfall_weight=min(shortfall_factor * ev.shortfall_weight, MAX_WEIGHT),
            delay_weight=min(delay_factor * ev.delay_weight, MAX_WEIGHT),
        )
        for ev, delay_factor in zip(day.evs, delay_factors.tolist(), strict=True)
    ]
    forecast = day.price_forecast_per_kwh
    return day.replace(
        evs=evs,
        bus_kw=min(day.bus_kw * bus_factor, MAX_BUS_KW),
        price_per_kwh=price_factor * np.array(day.price_per_kwh),
        price_forecast_per_kwh=None if forecast is None else price_factor * np.array(forecast),
    )


def _varied_site(day: Scenario, rng: np.random.Generator) -> Scenario:
    """Each of a site's extras may also come or go. The forecasts become true, and the clock is another."""
    truth = site_of(day).truth
    bus_kw = min(day.bus_kw * 2 ** rng.uniform(-1.0, 1.0), MAX_BUS_KW / 8)
    load_kw = truth.site_load_kw * _maybe(0.7, 2 ** rng.uniform(-2, 1), rng)
    feeders = _feeders(bus_kw, rng)
    on_feeder = rng.integers(-1, len(feeders), site_of(day).cars["place"].max() + 1)[site_of(day).cars["place"]]
    evs = [
        _varied_car(ev, rng).replace(feeder=None if feeder < 0 else feeder)
        for ev, feeder in zip(day.evs, on_feeder.tolist(), strict=True)
    ]
    return Scenario(
        name=day.name,
        start=f"{rng.integers(24):02}:00",
        step_minutes=day.step_minutes,
        bus_kw=bus_kw,
        evs=evs,
        feeders=feeders,
        site_load_kw=load_kw.tolist(),
        solar_kw=(truth.sun_kw * _maybe(0.7, 2 ** rng.uniform(-2, 0.5), rng)).tolist(),
        **_tariff(truth.price_per_kwh, load_kw.max() + bus_kw / 2, rng),
        **_meter_limits(load_kw, bus_kw, rng),
    )


def _varied_car(ev: EV, rng: np.random.Generator) -> EV:
    power_factor = 2 ** rng.uniform(-1.0, 1.0)
    need_kwh = (ev.desired_soc_kwh - ev.initial_soc_kwh) * 2 ** rng.uniform(-0.5, 1.2)
    desired_kwh = min(ev.desired_soc_kwh * rng.uniform(0.9, 1.3), ev.capacity_kwh)
    initial_kwh = max(desired_kwh - need_kwh, 0.0)
    return ev.replace(
        initial_soc_kwh=initial_kwh,
        desired_soc_kwh=desired_kwh,
        min_soc_kwh=_maybe(0.6, min(ev.min_soc_kwh, initial_kwh), rng),
        max_charge_kw=power_factor * ev.max_charge_kw,
        max_discharge_kw=_maybe(0.7, power_factor * ev.max_charge_kw, rng),
        wear_cost=ev.wear_cost * 10 ** rng.uniform(-0.5, 1.0),
        shortfall_weight=min(ev.shortfall_weight * 10 ** rng.uniform(-1.0, 1.1), MAX_WEIGHT),
        delay_weight=min(ev.delay_weight * 10 ** rng.uniform(-1.5, 0.6), MAX_WEIGHT),
        discharge_efficiency=ev.discharge_efficiency if rng.random() < 0.6 else None,
        taper_from_kwh=ev.capacity_kwh * rng.uniform(0.6, 0.9) if rng.random() < 0.6 else None,
        announced_departure_step=ev.announced_departure_step if rng.random() < 0.2 else None,
    )


def _tariff(price: Floats, typical_peak_kw: float, rng: np.random.Generator) -> dict[str, Any]:
    level = np.abs(price).mean()
    swings = 2 ** rng.uniform(-1, 2) * (price - price.mean())
    shifted = np.roll(swings, rng.integers(len(price)))
    new_price = price.mean() + shifted + _maybe(0.5, 0.1 * level, rng) * rng.standard_normal(len(price))
    return {
        "price_per_kwh": new_price,
        "sell_price_per_kwh": new_price - _maybe(0.6, level * rng.uniform(0.1, 1.3), rng),
        "demand_charge_per_kw": _maybe(0.5, min(level * 10 ** rng.uniform(0, 2), MAX_WEIGHT), rng),
        "peak_kw": _maybe(0.6, min(typical_peak_kw * rng.uniform(0.3, 1.3), MAX_BUS_KW), rng),
    }


def _meter_limits(load_kw: Floats, bus_kw: float, rng: np.random.Generator) -> dict[str, Any]:
    for_cars_kw = np.full(len(load_kw), bus_kw * rng.uniform(0.3, 1.0))
    start = rng.integers(len(load_kw))
    for_cars_kw[start : start + rng.integers(9)] *= rng.uniform(0.0, 0.7)
    return {
        "import_limit_kw": np.minimum(load_kw.max() + for_cars_kw, MAX_BUS_KW) if rng.random() < 0.5 else None,
        "export_limit_kw": _maybe(0.6, bus_kw * rng.random(), rng) if rng.random() < 0.5 else None,
    }


def _feeders(bus_kw: float, rng: np.random.Generator) -> list[dict[str, Any]]:
    feeders = []
    for index in range(rng.choice([0, 0, 1, 2, 4])):
        parent = int(rng.integers(-1, index))
        feeders.append({"limit_kw": bus_kw * rng.uniform(0.25, 0.9), "parent": None if parent < 0 else parent})
    return feeders


def _maybe(chance: float, value: float, rng: np.random.Generator) -> float:
    """The value with this chance, and else zero."""
    return float(value) if rng.random() < chance else 0.0
