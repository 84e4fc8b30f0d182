"""A day's site as arrays, with every default filled in. A day of the paper's model has one too."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints
from v2g_env._support.checks import listing
from v2g_env.model import formulas
from v2g_env.model.scenario import Scenario, kept_by_day
from v2g_env.model.site.fields import CAR_DEFAULTS, DAY_DEFAULTS, given_fields, turns_on_chargers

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
    truth = _series(day, day.price_per_kwh, day.site_load_kw, day.solar_kw)
    forecast = _series(
        day,
        day.price_forecast_per_kwh or day.price_per_kwh,
        day.site_load_kw if day.site_load_forecast_kw is None else day.site_load_forecast_kw,
        day.solar_kw if day.solar_forecast_kw is None else day.solar_forecast_kw,
    )
    parents = [BUS, *(_node_of(feeder.parent) for feeder in day.feeders)]
    limits_kw = [day.bus_kw, *(feeder.limit_kw for feeder in day.feeders)]
    return Site(truth, forecast, _cars(day), np.array(parents, np.int64), np.array(limits_kw))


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


def _series(day: Scenario, price: object, load: object, solar: object) -> Series:
    def by_step(values: object) -> Floats:
        return np.full(day.n_steps, np.inf if values is None else values, np.float64)

    prices = by_step(price)
    sell_prices = prices
    if day.sell_price_per_kwh is not None:
        surprise = prices - by_step(day.price_per_kwh)
        sell_prices = np.minimum(by_step(day.sell_price_per_kwh) + surprise, prices)
    return Series(
        price_per_kwh=prices,
        sell_price_per_kwh=sell_prices,
        site_load_kw=by_step(load),
        sun_kw=by_step(solar) * (prices >= 0),
        import_limit_kw=by_step(day.import_limit_kw),
        export_limit_kw=by_step(day.export_limit_kw),
    )


def _cars(day: Scenario) -> Array:
    evs = day.evs
    cars = np.zeros(len(evs), SITE_CAR)
    cars["drain"] = [1 / ev.discharge_efficiency if ev.discharge_efficiency else ev.efficiency for ev in evs]
    cars["min_soc_kwh"] = [ev.min_soc_kwh for ev in evs]
    cars["node"] = [_node_of(ev.feeder) for ev in evs]
    cars["taper_share"] = 1.0
    for car, ev in enumerate(evs):
        if ev.taper_from_kwh is not None and ev.taper_from_kwh < ev.capacity_kwh:
            step_kwh = ev.efficiency * ev.max_charge_kw * day.step_hours
            cars["taper_share"][car] = formulas.taper_share(step_kwh, ev.capacity_kwh - ev.taper_from_kwh)
    cars["next_car"] = NO_CAR
    cars["latest_step"] = day.n_steps
    on_their_own = [[car] for car, ev in enumerate(evs) if ev.charger is None]
    for place, turns in enumerate([*turns_on_chargers(evs).values(), *on_their_own]):
        cars["place"][turns] = place
        for car, next_car in itertools.pairwise(turns):
            cars["next_car"][car] = next_car
            cars["latest_step"][car] = evs[next_car].arrival_step
    return cars


def _node_of(feeder: int | None) -> int:
    return BUS if feeder is None else feeder + 1
