"""Observations as records for the kernels: grid-side kWh, and steps. A station is a site without any of its extras."""

from typing import NamedTuple

import numpy as np

from v2g_env import Observation, SiteObservation
from v2g_env._support.arrays import Array, Floats, Ints
from v2g_env.envs.parsing import site_part
from v2g_env.model.site.table import BUS

OUTLOOK_HOURS = 24
NOT_FOR_SITES = "this agent of V2GStation-v0 cannot see a site's features; use pretrained-site, or train anew"

CAR = np.dtype(
    [
        ("max_charge", np.float64),
        ("max_discharge", np.float64),
        ("need", np.float64),  # negative above the wish
        ("not_worth_buying", np.float64),  # the last bit of the need, which saves less than it costs now
        ("stored", np.float64),  # what it can give before its minimum charge
        ("room", np.float64),
        ("taper_share", np.float64),
        ("drain", np.float64),  # the need that a discharged kWh adds
        ("steps_to_departure", np.float64),
        ("wear_cost", np.float64),
        ("shortfall_weight", np.float64),  # per squared grid-side kWh
        ("delay_weight", np.float64),  # per squared step
        ("node", np.int64),
    ]
)
STATION = np.dtype(
    [
        ("first", np.int64),  # Its cars are those from `first` to before `end`.
        ("end", np.int64),
        ("steps_left", np.int64),
        ("outlook_steps", np.int64),
        ("step_hours", np.float64),
        ("clock_hour", np.float64),
        ("bus", np.float64),
        ("least", np.float64),  # that all cars may draw in this step
        ("most", np.float64),
        ("price", np.float64),
        ("sell_price", np.float64),
        ("surplus", np.float64),  # the sun less the other load
        ("sold_from", np.float64),  # The meter sells while the cars draw between these two. Beyond, sun is curtailed.
        ("sold_until", np.float64),
        ("demand_charge", np.float64),  # for a kWh more in the highest step
        ("peak", np.float64),
        # The features fill these in.
        ("usable_bus", np.float64),  # no more than a generous number of such cars could draw
        ("likely_peak", np.float64),  # what the other load and the cars present will need
    ]
)
AHEAD = np.dtype([(name, np.float64) for name in ("price", "sell_price", "surplus", "most")])


class Seen(NamedTuple):
    """B stations with M cars in all, K nodes and an outlook of H steps."""

    cars: Array  # (M,) of CAR, station by station
    stations: Array  # (B,) of STATION
    ahead: Array  # (B, H) of AHEAD, from this step on
    node_limits: Floats  # (B, K)
    node_parents: Ints  # (B, K)


def records_of(seen: Observation) -> Seen:
    """The records of a batch of observations."""
    site = site_part(seen)
    counts = seen.present.sum(axis=1)
    stations = np.zeros(len(counts), STATION)
    stations["end"] = counts.cumsum()
    stations["first"] = stations["end"] - counts
    stations["steps_left"] = seen.steps_left
    stations["outlook_steps"] = np.clip(np.rint(OUTLOOK_HOURS / seen.step_hours), 1, np.maximum(seen.steps_left, 1))
    stations["step_hours"] = seen.step_hours
    stations["clock_hour"] = seen.clock_hour
    stations["bus"] = bus = seen.bus_kw * seen.step_hours
    ahead = _ahead(seen, site, stations["outlook_steps"].max())
    for name in AHEAD.names or ():
        stations[name] = ahead[name][:, 0]
    may_give = (site.export_limit_kw[:, 0] + site.site_load_kw[:, 0]) * seen.step_hours
    stations["least"] = -np.minimum(bus, may_give)
    sun_to_sell_kw = site.sun_kw[:, 0] * (stations["sell_price"] >= 0)
    stations["sold_until"] = (sun_to_sell_kw - site.site_load_kw[:, 0]) * seen.step_hours
    stations["sold_from"] = stations["sold_until"] - site.export_limit_kw[:, 0] * seen.step_hours
    stations["demand_charge"] = site.demand_charge_per_kw / seen.step_hours
    stations["peak"] = site.peak_kw * seen.step_hours
    node_limits = np.concatenate([bus[:, None], site.feeder_limit_kw * seen.step_hours[:, None]], axis=1)
    node_parents = np.full(node_limits.shape, BUS)
    node_parents[:, BUS + 1 :] = site.feeder_parent + 1
    return Seen(_cars(seen, site, stations.repeat(counts)), stations, ahead, node_limits, node_parents)


def _ahead(seen: Observation, site: SiteObservation, steps: int) -> Array:
    """Beyond the observation's window, each series keeps its last value."""
    shown = np.minimum(np.arange(steps), seen.price_per_kwh.shape[1] - 1)
    step_hours = seen.step_hours[:, None]
    ahead = np.zeros((len(step_hours), steps), AHEAD)
    ahead["price"] = seen.price_per_kwh[:, shown]
    ahead["sell_price"] = site.sell_price_per_kwh[:, shown]
    surplus_kw = (site.sun_kw - site.site_load_kw)[:, shown]
    ahead["surplus"] = surplus_kw * step_hours
    may_take_kw = np.maximum(site.import_limit_kw[:, shown] + surplus_kw, 0.0)
    ahead["most"] = np.minimum(may_take_kw, seen.bus_kw[:, None]) * step_hours
    return ahead


def _cars(seen: Observation, site: SiteObservation, stations: Array) -> Array:
    """`stations` has each car's own."""
    here = seen.present
    step_hours = stations["step_hours"]
    efficiency = seen.efficiency[here]
    soc_kwh = seen.soc_kwh[here]
    cars = np.zeros(len(stations), CAR)
    cars["max_charge"] = seen.max_charge_kw[here] * step_hours
    cars["max_discharge"] = seen.max_discharge_kw[here] * step_hours
    cars["need"] = seen.needed_kwh[here] / efficiency
    cars["stored"] = np.maximum(soc_kwh - site.min_soc_kwh[here], 0.0) / site.drain[here]
    cars["room"] = np.maximum(seen.capacity_kwh[here] - soc_kwh, 0.0) / efficiency
    cars["taper_share"] = np.minimum(site.taper_share[here], 1.0)
    cars["drain"] = site.drain[here] / efficiency
    cars["steps_to_departure"] = seen.steps_to_departure[here]
    cars["wear_cost"] = seen.wear_cost[here]
    cars["shortfall_weight"] = seen.shortfall_weight[here] * efficiency**2
    cars["delay_weight"] = seen.delay_weight[here] * step_hours**2
    cars["node"] = site.feeder[here] + 1

    price = np.where(stations["surplus"] > 0, stations["sell_price"], stations["price"])
    cost_of_a_kwh = np.maximum(price + cars["wear_cost"], 0.0)
    slope = 2 * cars["shortfall_weight"]
    break_even = np.divide(cost_of_a_kwh, slope, out=np.full(len(cars), np.inf), where=slope > 0)
    cars["not_worth_buying"] = np.minimum(break_even, np.maximum(cars["need"] + cars["stored"] * cars["drain"], 0.0))
    return cars
