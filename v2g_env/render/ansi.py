"""The ``ansi`` rendering."""

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env._support.text import printable
from v2g_env.model.scenario import Scenario, clock_hours
from v2g_env.model.site.bill import meter_kw
from v2g_env.model.site.table import count_places, site_fields, site_of
from v2g_env.model.state import State

_MOST_CARS = 50
_DAY_MINUTES = 24 * 60


def clock(day: Scenario, step: float) -> str:
    """The time at the start of a step: ``17:30``, or ``day 2 17:30`` if the scenario lasts over 24 hours."""
    minutes = round(clock_hours("start", day.start) * 60 + step * day.step_minutes)
    days_passed, minute_of_day = divmod(minutes, _DAY_MINUTES)
    hour, minute = divmod(minute_of_day, 60)
    time = f"{hour:02}:{minute:02}"
    length_minutes = round(day.n_steps * day.step_minutes)
    return f"day {days_passed + 1} {time}" if length_minutes > _DAY_MINUTES else time


def draw_text(day: Scenario, state: State) -> str:
    """The last step's bus load and price, a site's meter, and a line for each place's car."""
    now = state.step
    last_power_kw = state.power_kw[:, -1] if now else np.zeros(day.n_evs)
    load_kw = last_power_kw.sum()
    last_price = day.price_per_kwh[max(now - 1, 0)]
    heading = f"{printable(day.name)}  {clock(day, now)}  step {now}/{day.n_steps}"
    bus = f"bus    {_bar(abs(load_kw), day.bus_kw)} {load_kw:6.1f} of {day.bus_kw:g} kW"
    lines = [heading.strip(), f"{bus}   price {last_price:.4f} per kWh"]
    if site_fields(day):
        lines += _meter_lines(day, state.power_kw.sum(axis=0))
    for car in _cars_by_place(day, now)[:_MOST_CARS]:
        ev = day.evs[car]
        if ev.arrival_step > now:
            lines.append(f"car {car:<2} not here yet")
            continue
        soc = state.soc_kwh[car]
        charge = f"{_bar(soc, ev.capacity_kwh)} {soc:6.1f} kWh"
        wish = f"wants {ev.desired_soc_kwh:.1f} by {clock(day, ev.desired_departure_step)}"
        departure = state.departure_step[car]
        doing = f"left {clock(day, departure)}" if departure >= 0 else f"{last_power_kw[car]:+.1f} kW"
        lines.append(f"car {car:<2} {charge}, {wish}, {doing}")
    if count_places(day) > _MOST_CARS:
        lines.append(f"and {count_places(day) - _MOST_CARS:,} more cars")
    return "\n".join(lines) + "\n"


def _cars_by_place(day: Scenario, now: int) -> list[int]:
    """For each place, the last car that has come to it, or else its first."""
    car_of: dict[int, int] = {}
    arrivals = day.table["arrival_step"]
    places = site_of(day).cars["place"].tolist()
    for car in np.argsort(arrivals, kind="stable").tolist():
        if arrivals[car] <= now or places[car] not in car_of:
            car_of[places[car]] = car
    return [car_of[place] for place in sorted(car_of)]


def _meter_lines(day: Scenario, cars_kw: Floats) -> list[str]:
    """`cars_kw` is what the cars have drawn in each step so far."""
    series = site_of(day).truth
    now = len(cars_kw)
    last = max(now - 1, 0)
    bought_kw, sold_kw = meter_kw(series, np.pad(cars_kw, (0, day.n_steps - now)))
    limits = {"import": series.import_limit_kw[last], "export": series.export_limit_kw[last]}
    limit_texts = [f"{way} limit {limit_kw:.1f} kW" for way, limit_kw in limits.items() if limit_kw < np.inf]
    peak = f"peak {bought_kw[:now].max(initial=day.peak_kw):.1f} kW"
    return [
        ", ".join([f"meter  {bought_kw[last] - sold_kw[last]:+.1f} kW", peak, *limit_texts]),
        f"sun    {series.sun_kw[last]:.1f} kW, other load {series.site_load_kw[last]:.1f} kW, "
        f"selling price {series.sell_price_per_kwh[last]:.4f} per kWh",
    ]


def _bar(value: float, full: float, width: int = 20) -> str:
    filled = round(width * min(value / full, 1)) if full else 0
    return "[" + "#" * filled + "." * (width - filled) + "]"
