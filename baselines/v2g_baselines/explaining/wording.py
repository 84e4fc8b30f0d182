"""A costly decision in words."""

from typing import Any

from v2g_env import Scenario
from v2g_env.model.site.table import site_of
from v2g_env.render.ansi import clock

_MOST_CARS = 3  # that a sentence names
_NOTABLE_SHARE = 0.2  # of the largest difference in power, from which a car is named
_MOST_DIGITS = 6
_TRACE = 1e-7  # of money, which is only rounding


def decision_text(day: Scenario, decision: dict[str, Any]) -> str:
    """For an entry of `Explanation.decisions`."""
    cars = decision["cars"]
    departures = [_departure(_name(day, car), car) for car in cars if car["stays"] != car["best_stays"]]
    staying = sorted((car for car in cars if car["stays"] and car["best_stays"]), key=_difference, reverse=True)
    least_kw = _NOTABLE_SHARE * max(map(_difference, cars))
    powers = [_power(_name(day, car), car) for car in staying if _difference(car) > least_kw]
    clauses = departures + powers
    if len(clauses) > _MOST_CARS:
        clauses[_MOST_CARS:] = [f"{len(clauses) - _MOST_CARS:,} more differed"]
    total = {name: sum(car[name] for car in cars) for name in ("power_kw", "best_power_kw")}
    if len(clauses) > 1 and _difference(total) > least_kw:
        clauses.append(_power("all cars together", total))
    part = max(decision["parts"], key=decision["parts"].get)
    kind = "energy cost and demand charge" if part == "energy" and day.demand_charge_per_kw else f"{part} cost"
    amount = money_text(decision["regret"])
    doubt = "" if decision["proved"] else " (not proved)"
    when = f"{clock(day, decision['step'])} (step {decision['step']})"
    return f"At {when}, {amount} was lost{doubt}, chiefly as {kind}: {'; '.join(clauses)}."


def money_text(amount: float) -> str:
    """With two decimals, or with two digits if it is small."""
    return f"{amount:z,.2f}" if abs(amount) >= 0.1 or abs(amount) < _TRACE else f"{amount:.2g}"


def _name(day: Scenario, car: dict[str, Any]) -> str:
    """Where chargers are shared, a picture's rows are places."""
    index = car["car"]
    place = site_of(day).cars["place"][index]
    return f"car {index}" if day.evs[index].charger is None else f"car {index} (place {place})"


def _difference(car: dict[str, Any]) -> float:
    return float(abs(car["power_kw"] - car["best_power_kw"]))


def _departure(who: str, car: dict[str, Any]) -> str:
    if car["stays"]:
        return f"{who} was held, and should have left"
    return f"{who} left, and should have stayed at {car['best_power_kw']:z,.1f} kW"


def _power(who: str, car: dict[str, Any]) -> str:
    """With as many digits as tell the two powers apart."""
    digits = next((count for count in range(1, _MOST_DIGITS) if _difference(car) >= 10**-count), _MOST_DIGITS)
    return f"{who} drew {car['power_kw']:z,.{digits}f} kW, where {car['best_power_kw']:z,.{digits}f} was best"
