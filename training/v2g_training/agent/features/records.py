"""Observations as records for the kernels: grid-side kWh, and steps. A station is a site without any of its extras."""

from typing import NamedTuple

import numpy as np

from v2g_env import Observation, SiteObservation
from v2g_env._support.arrays import Array, Floats, Ints, Record
from v2g_env.envs.parsing import site_part
from v2g_env.model import formulas
from v2g_env.model.site.table import BUS

OUTLOOK_HOURS = 24
NOT_FOR_SITES = "this agent of V2GStation-v0 cannot see a site's features; use pretrained-site, or train anew"


class Car(Record):
    """A car that is present. Its limits are those of one step."""

    max_charge: float
    max_discharge: float
    need: float  # negative above the wish
    not_worth_buying: float  # the last bit of the need, which saves less than it costs now
    stored: float  # what it can give before its minimum charge
    room: float
    taper_share: float
    drain: float  # the need that a discharged kWh adds
    steps_to_departure: float
    wear_cost: float
    shortfall_weight: float  # per squared grid-side kWh
    delay_weight: float  # per squared step
    node: int


class Station(Record):
    """A station or a site in the present step."""

    first: int  # Its cars are those from `first` to before `end`.
    end: int
    steps_left: int
    outlook_steps: int
    step_hours: float
    clock_hour: float
    bus: float
    least: float  # that all cars may draw in this step
    most: float
    price: float
    sell_price: float
    surplus: float  # the sun less the other load
    sold_from: float  # The meter sells while the cars draw between these two. Beyond, sun is curtailed.
    sold_until: float
    demand_charge: float  # for a kWh more in the highest step
    peak: float
    # The features fill these in.
    usable_bus: float  # no more than a generous number of such cars could draw
    likely_peak: float  # what the other load and the cars present will need


class Ahead(Record):
    """The fields of `Station` that are also known for later steps."""

    price: float
    sell_price: float
    surplus: float
    most: float


class Seen(NamedTuple):
    """B stations with M cars in all, K nodes and an outlook of H steps."""

    cars: Array  # (M,) of Car, station by station
    stations: Array  # (B,) of Station
    ahead: Array  # (B, H) of Ahead, from this step on
    node_limits: Floats  # (B, K)
    node_parents: Ints  # (B, K)


def records_of(seen: Observation) -> Seen:
    """The records of a batch of observations."""
    site = site_part(seen)
    step_hours = seen.step_hours
    counts = seen.present.sum(axis=1)
    stations = np.zeros(len(counts), Station.dtype)
    stations["end"] = ends = counts.cumsum()
    stations["first"] = ends - counts
    stations["steps_left"] = seen.steps_left
    stations["outlook_steps"] = np.maximum(np.minimum(np.rint(OUTLOOK_HOURS / step_hours), seen.steps_left), 1)
    stations["step_hours"] = step_hours
    stations["clock_hour"] = seen.clock_hour
    stations["bus"] = bus = seen.bus_kw * step_hours
    ahead = _ahead(seen, site, stations["outlook_steps"].max())
    for name in Ahead.dtype.names or ():
        stations[name] = ahead[name][:, 0]
    load_kw = site.site_load_kw[:, 0]
    export_limit_kw = site.export_limit_kw[:, 0]
    stations["least"] = -np.minimum(bus, (export_limit_kw + load_kw) * step_hours)
    sun_to_sell_kw = site.sun_kw[:, 0] * (stations["sell_price"] >= 0)
    stations["sold_until"] = sold_until = (sun_to_sell_kw - load_kw) * step_hours
    stations["sold_from"] = sold_until - export_limit_kw * step_hours
    stations["demand_charge"] = site.demand_charge_per_kw / step_hours
    stations["peak"] = site.peak_kw * step_hours
    node_limits = np.concatenate([bus[:, None], site.feeder_limit_kw * step_hours[:, None]], axis=1)
    node_parents = np.full(node_limits.shape, BUS)
    node_parents[:, BUS + 1 :] = site.feeder_parent + 1
    return Seen(_cars(seen, site, stations, counts), stations, ahead, node_limits, node_parents)


def _ahead(seen: Observation, site: SiteObservation, steps: int) -> Array:
    """Beyond the observation's window, each series keeps its last value."""
    shown = np.minimum(np.arange(steps), seen.price_per_kwh.shape[1] - 1)
    step_hours = seen.step_hours[:, None]
    ahead = np.empty((len(step_hours), steps), Ahead.dtype)
    ahead["price"] = seen.price_per_kwh.take(shown, axis=1)  # `take` is quicker than an index.
    ahead["sell_price"] = site.sell_price_per_kwh.take(shown, axis=1)
    surplus_kw = site.sun_kw - site.site_load_kw
    most_kw = np.minimum(np.maximum(site.import_limit_kw + surplus_kw, 0.0), seen.bus_kw[:, None])
    ahead["surplus"] = (surplus_kw * step_hours).take(shown, axis=1)
    ahead["most"] = (most_kw * step_hours).take(shown, axis=1)
    return ahead


def _cars(seen: Observation, site: SiteObservation, stations: Array, counts: Ints) -> Array:
    here = seen.present
    step_hours = seen.step_hours.repeat(counts)
    efficiency = seen.efficiency[here]
    soc_kwh = seen.soc_kwh[here]
    drain = site.drain[here]
    cars = np.zeros(len(soc_kwh), Car.dtype)
    cars["max_charge"] = seen.max_charge_kw[here] * step_hours
    cars["max_discharge"] = seen.max_discharge_kw[here] * step_hours
    cars["need"] = formulas.grid_need(seen.needed_kwh[here], efficiency)
    cars["stored"] = np.maximum(formulas.grid_stored(soc_kwh, site.min_soc_kwh[here], drain), 0.0)
    cars["room"] = np.maximum(formulas.grid_room(seen.capacity_kwh[here], soc_kwh, efficiency), 0.0)
    cars["taper_share"] = np.minimum(site.taper_share[here], 1.0)
    cars["drain"] = formulas.grid_drain(drain, efficiency)
    cars["steps_to_departure"] = seen.steps_to_departure[here]
    cars["wear_cost"] = seen.wear_cost[here]
    cars["shortfall_weight"] = formulas.grid_shortfall_weight(seen.shortfall_weight[here], efficiency)
    cars["delay_weight"] = formulas.delay_cost(seen.delay_weight[here], 1, step_hours)
    cars["node"] = site.feeder[here] + 1

    price = np.where(stations["surplus"] > 0, stations["sell_price"], stations["price"]).repeat(counts)
    cost_of_a_kwh = np.maximum(price + cars["wear_cost"], 0.0)
    slope = 2 * cars["shortfall_weight"]
    break_even = np.divide(cost_of_a_kwh, slope, out=np.full(len(cars), np.inf), where=slope > 0)
    cars["not_worth_buying"] = np.minimum(break_even, np.maximum(cars["need"] + cars["stored"] * cars["drain"], 0.0))
    return cars
