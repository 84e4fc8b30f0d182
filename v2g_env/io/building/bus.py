"""The bus that a log's days need."""

import math

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env.io.building.cars import needed_kw
from v2g_env.io.building.visits import Visit
from v2g_env.io.building.window import DayWindow
from v2g_env.model.scenario import EV

_ROUNDS = 3


def assumed_bus_kw(visits: list[list[Visit]], days: list[list[EV]], window: DayWindow, notes: list[str]) -> float:
    """A bus limit under which every car of every day can reach its desired charge in time."""
    busiest_kwh = max(sum(visit.grid_kwh for visit in day) for day in visits)
    fast_car_kw = float(np.quantile([ev.max_charge_kw for day in days for ev in day], 0.9))
    reasons = {
        "twice the busiest day's mean load": 2 * busiest_kwh / window.hours,
        "a fast car's power": max(fast_car_kw, *(needed_kw(visit) for day in visits for visit in day)),
    }
    reasons["what the busiest day needs to serve every car in time"] = enough_kw(days, window, max(reasons.values()))
    reason = max(reasons, key=lambda name: reasons[name])
    bus_kw = math.ceil(reasons[reason])
    notes.append(f"The bus is {bus_kw:,} kW: {reason}, rounded up. It can deliver all that the log shows.")
    return float(bus_kw)


def enough_kw(days: list[list[EV]], window: DayWindow, least_kw: float) -> float:
    """At least so much, and the highest load of a schedule that serves every car in time and is nearly the flattest."""
    for cars in days:
        powers = _even_powers(cars, window)
        for _ in range(_ROUNDS):
            if powers.sum(axis=0).max() > least_kw:
                _flatten(powers, cars)
        least_kw = max(least_kw, float(powers.sum(axis=0).max()))
    return least_kw


def _even_powers(cars: list[EV], window: DayWindow) -> Floats:
    powers = np.zeros((len(cars), window.n_steps))
    step_hours = window.hours / window.n_steps
    for power, ev in zip(powers, cars, strict=True):
        stay = power[ev.arrival_step : ev.desired_departure_step]
        stay[:] = (ev.desired_soc_kwh - ev.initial_soc_kwh) / ev.efficiency / (len(stay) * step_hours)
    return powers


def _flatten(powers: Floats, cars: list[EV]) -> None:
    """Each car in turn fills the valleys that the others leave in its stay."""
    load = powers.sum(axis=0)
    for power, ev in zip(powers, cars, strict=True):
        stay = slice(ev.arrival_step, ev.desired_departure_step)
        others = load[stay] - power[stay]
        levels = np.unique([others, others + ev.max_charge_kw])
        filled = np.clip(levels[:, None] - others, 0, ev.max_charge_kw).sum(axis=1)
        power[stay] = np.clip(np.interp(power.sum(), filled, levels) - others, 0, ev.max_charge_kw)
        load[stay] = others + power[stay]
