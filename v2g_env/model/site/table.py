"""A day's site as arrays, with every default filled in. A day of the paper's model has one too.

It is derived for many days at once, from their `DayColumns`. A `Scenario` is the case of one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints
from v2g_env._support.checks import listing
from v2g_env.model import formulas
from v2g_env.model.columns import NONE, DayColumns, columns_of, inverted, picked
from v2g_env.model.scenario import Scenario, kept_by_day
from v2g_env.model.site.fields import CAR_DEFAULTS, DAY_DEFAULTS, Feeder, given_fields

BUS = 0
"""The root of the tree of nodes. Feeder k is node k + 1."""
NO_CAR = -1

SITE_CAR = np.dtype(
    [
        ("drain", np.float64),  # battery energy per unit of discharged grid energy
        ("min_soc_kwh", np.float64),
        ("taper_share", np.float64),  # the largest share of its room that one step can fill: 1 without a taper
        ("node", np.int64),
        ("place", np.int64),
        ("next_car", np.int64),  # on its charger, or NO_CAR
        ("latest_step", np.int64),  # by which it must leave: the next car's arrival, or the end of the day
    ]
)


class SiteRefusedError(ValueError):
    """Something that knows only the paper's model was given `day`."""

    day: Scenario


class Series(NamedTuple):
    """What the meter sees in each step. A limit that the day lacks is infinite."""

    price_per_kwh: Floats
    sell_price_per_kwh: Floats
    site_load_kw: Floats
    sun_kw: Floats  # the panels' power, which is off while the price is negative
    import_limit_kw: Floats
    export_limit_kw: Floats


class Site(NamedTuple):
    """A day's series, cars and feeders. All users of the day share these arrays, so none may change them."""

    truth: Series
    forecast: Series
    cars: Array  # (N,) of SITE_CAR
    parents: Ints  # (nodes,); the bus's is itself
    limits_kw: Floats  # (nodes,)


@kept_by_day
def site_of(day: Scenario) -> Site:
    """The day's site. A station's has neutral values."""
    days = columns_of(day)
    truth, forecast = (Series(*(np.full(day.n_steps, part) for part in series)) for series in series_of(days))
    cars = np.zeros(days.shape, SITE_CAR)
    for name, column in site_cars(days).items():
        cars[name] = column
    return Site(truth, forecast, cars[0], *tree_of(day.bus_kw, day.feeders))


@kept_by_day
def site_fields(day: Scenario) -> tuple[str, ...]:
    """The fields by which a day goes beyond the paper's model. One that only restates its default does not."""
    if day.format == 1:
        return ()
    same_as: dict[str, Any] = {
        "sell_price_per_kwh": day.price_per_kwh,
        "site_load_kw": 0.0,
        "solar_kw": 0.0,
        "solar_forecast_kw": day.solar_kw,
        "site_load_forecast_kw": day.site_load_kw,
    }
    used = [
        name
        for name, value in given_fields(vars(day), DAY_DEFAULTS).items()
        if name not in same_as or np.not_equal(value, same_as[name]).any()
    ]
    for ev in day.evs:
        car_same_as = {"taper_from_kwh": ev.capacity_kwh, "announced_departure_step": ev.desired_departure_step}
        used += [name for name, value in given_fields(vars(ev), CAR_DEFAULTS).items() if value != car_same_as.get(name)]
    return tuple(dict.fromkeys(used))


def refuse_site(day: Scenario, who: str, fix: str) -> None:
    """Raise for a day that goes beyond the paper's model. `who` cannot do something, as in "ADMM cannot solve"."""
    if site_fields(day):
        name = f"the day {day.name!r}" if day.name else "the day"
        error = SiteRefusedError(f"{who} {name}, which is a site with {listing(site_fields(day))}; {fix}")
        error.day = day
        raise error


def count_places(day: Scenario) -> int:
    """The places that a day needs: one for each charger."""
    return int(site_of(day).cars["place"].max()) + 1 if site_fields(day) else day.n_evs


def node_loads(parents: Ints, nodes: Ints, power: Floats) -> Floats:
    """(nodes, ...): the sum of the cars' powers on each node or below it."""
    loads = np.zeros((len(parents), *power.shape[1:]))
    np.add.at(loads, nodes, power)
    for node in range(len(parents) - 1, BUS, -1):
        loads[parents[node]] += loads[node]
    return loads


def series_of(days: DayColumns) -> tuple[Series, Series]:
    """The truth and the forecast. Each series is (days, steps), or one number for all."""
    prices = days.fields["price_per_kwh"]
    load_kw = days.field("site_load_kw", 0.0)
    solar_kw = days.field("solar_kw", 0.0)
    forecast = _series(
        days,
        days.field("price_forecast_per_kwh", prices),
        days.field("site_load_forecast_kw", load_kw),
        days.field("solar_forecast_kw", solar_kw),
    )
    return _series(days, prices, load_kw, solar_kw), forecast


def tree_of(bus_kw: float, feeders: Sequence[Feeder]) -> tuple[Ints, Floats]:
    """Each node's parent and limit."""
    parents = [BUS, *(BUS if feeder.parent is None else feeder.parent + 1 for feeder in feeders)]
    limits_kw = [bus_kw, *(feeder.limit_kw for feeder in feeders)]
    return np.array(parents, np.int64), np.array(limits_kw, np.float64)


def site_cars(days: DayColumns) -> dict[str, Any]:
    """The fields of `SITE_CAR`. Each is (days, cars), or one number for all."""
    discharge_efficiency = days.of_cars("discharge_efficiency")
    return {
        "drain": np.where(discharge_efficiency == NONE, days.of_cars("efficiency"), 1 / discharge_efficiency),
        "min_soc_kwh": days.of_cars("min_soc_kwh"),
        "taper_share": _taper_shares(days) if "taper_from_kwh" in days.cars else 1.0,
        "node": days.of_cars("feeder") + 1,  # which makes `NONE` the bus
        **_turns(days),
    }


def _taper_shares(days: DayColumns) -> Floats:
    taper_from_kwh = days.of_cars("taper_from_kwh")
    tapered_kwh = np.subtract(days.of_cars("capacity_kwh"), taper_from_kwh)
    step_kwh = days.of_cars("efficiency") * days.of_cars("max_charge_kw") * days.step_hours
    with np.errstate(all="ignore"):  # A taper from the capacity divides by zero, and is none.
        shares = formulas.taper_share(step_kwh, tapered_kwh)
    return np.where((taper_from_kwh == NONE) | (tapered_kwh == 0), 1.0, shares)


def _turns(days: DayColumns) -> dict[str, Any]:
    """The named chargers are the first places, in rising order. The cars without one follow, and last the unused."""
    n_days, n_cars = days.shape
    car = np.arange(n_cars)
    if "charger" not in days.cars:
        return {"place": car[None].repeat(n_days, axis=0), "next_car": NO_CAR, "latest_step": days.n_steps}
    has_its_own = (days.cars["charger"] == NONE) | (car >= days.n_evs[:, None])
    charger = np.where(has_its_own, NONE, days.cars["charger"])
    arrival_step = np.where(has_its_own, 0, days.of_cars("arrival_step"))
    in_turn = np.lexsort((arrival_step, charger.view(np.uint64)))  # Unsigned, `NONE` is the greatest.
    charger = picked(charger, in_turn)
    hands_over = (charger[:, :-1] == charger[:, 1:]) & (charger[:, 1:] != NONE)
    place = np.zeros(days.shape, np.int64)
    place[:, 1:] = (~hands_over).cumsum(axis=1)
    next_car = np.full(days.shape, NO_CAR)
    next_car[:, :-1] = np.where(hands_over, in_turn[:, 1:], NO_CAR)
    turn = inverted(in_turn)
    next_car = picked(next_car, turn)
    latest_step = np.where(next_car == NO_CAR, days.n_steps, picked(arrival_step, next_car))
    return {"place": picked(place, turn), "next_car": next_car, "latest_step": latest_step}


def _series(days: DayColumns, prices: Floats, load_kw: Any, solar_kw: Any) -> Series:
    sell_prices = prices
    if days.field("sell_price_per_kwh", None) is not None:
        surprise = prices - days.fields["price_per_kwh"]
        sell_prices = np.minimum(days.fields["sell_price_per_kwh"] + surprise, prices)
    return Series(
        price_per_kwh=prices,
        sell_price_per_kwh=sell_prices,
        site_load_kw=load_kw,
        sun_kw=solar_kw * (prices >= 0),
        import_limit_kw=days.field("import_limit_kw", np.inf),
        export_limit_kw=days.field("export_limit_kw", np.inf),
    )
