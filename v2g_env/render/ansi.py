"""The ``ansi`` rendering."""

from v2g_env._support.text import printable
from v2g_env.model.scenario import Scenario, clock_hours
from v2g_env.model.state import State

_MOST_CARS = 50


def clock(day: Scenario, step: float) -> str:
    """The time of day at the start of a step."""
    minutes = round(clock_hours("start", day.start) * 60 + step * day.step_minutes)
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"


def draw_text(day: Scenario, state: State) -> str:
    """The last step's bus load and price, and a line for each car that has arrived."""
    now = state.step
    load = state.power_kw[:, -1].sum() if now else 0.0
    lines = [
        f"{printable(day.name)}  {clock(day, now)}  step {now}/{day.n_steps}".strip(),
        f"bus    {_bar(abs(load), day.bus_kw)} {load:6.1f} of {day.bus_kw:g} kW"
        f"   price {day.price_per_kwh[max(now - 1, 0)]:.4f} per kWh",
    ]
    for n, ev in enumerate(day.evs[:_MOST_CARS]):
        if ev.arrival_step > now:
            lines.append(f"car {n:<2} not here yet")
            continue
        soc = state.soc_kwh[n]
        left = state.departure_step[n]
        doing = f"left {clock(day, left)}" if left >= 0 else f"{state.power_kw[n, -1] if now else 0:+.1f} kW"
        lines.append(
            f"car {n:<2} {_bar(soc, ev.capacity_kwh)} {soc:6.1f} kWh, "
            f"wants {ev.desired_soc_kwh:.1f} by {clock(day, ev.desired_departure_step)}, {doing}"
        )
    if day.n_evs > _MOST_CARS:
        lines.append(f"and {day.n_evs - _MOST_CARS:,} more cars")
    return "\n".join(lines) + "\n"


def _bar(value: float, full: float, width: int = 20) -> str:
    filled = round(width * min(value / full, 1)) if full else 0
    return "[" + "#" * filled + "." * (width - filled) + "]"
