"""A car's battery in grid-side kWh, and the terms of the model's cost, for numbers or arrays.

The stepping kernel and each solver state the costs once more on purpose: the tests hold them against `evaluate`.
"""

from typing import Any

import numpy as np

from v2g_env._support.arrays import formula


@formula
def grid_need(needed_kwh: Any, efficiency: Any) -> Any:
    """What a car must draw for its battery to gain `needed_kwh`. It is negative above the desired charge."""
    return needed_kwh / efficiency


@formula
def grid_room(capacity_kwh: Any, soc_kwh: Any, efficiency: Any) -> Any:
    """The most that a car can draw before its battery is full."""
    return (capacity_kwh - soc_kwh) / efficiency


@formula
def grid_stored(soc_kwh: Any, min_soc_kwh: Any, drain: Any) -> Any:
    """The most that a car can give before it is at its minimum charge. At a station, `drain` is its efficiency."""
    return (soc_kwh - min_soc_kwh) / drain


@formula
def grid_drain(drain: Any, efficiency: Any) -> Any:
    """What a car must draw to make up for a kWh that it gave. It is 1 at a station."""
    return drain / efficiency


@formula
def grid_shortfall_weight(shortfall_weight: Any, efficiency: Any) -> Any:
    """The shortfall's cost for each squared kWh of `grid_need`."""
    return shortfall_weight * efficiency**2


@formula
def energy_cost(price_per_kwh: Any, grid_kwh: Any) -> Any:
    """What the energy costs; discharged energy is negative, and earns."""
    return price_per_kwh * grid_kwh


@formula
def wear_cost(wear_per_kwh: Any, grid_kwh: Any) -> Any:
    """What the energy does to the battery, in either direction."""
    return wear_per_kwh * np.abs(grid_kwh)


@formula
def charging_cost(price_per_kwh: Any, wear_per_kwh: Any, grid_kwh: Any) -> Any:
    """Energy and wear together."""
    return energy_cost(price_per_kwh, grid_kwh) + wear_cost(wear_per_kwh, grid_kwh)


@formula
def delay_cost(delay_weight: Any, steps_late: Any, step_hours: Any) -> Any:
    """The cost of leaving so many steps after the desired one, or before it."""
    return delay_weight * (steps_late * step_hours) ** 2


@formula
def holding_cost(delay_weight: Any, steps_late: Any, step_hours: Any) -> Any:
    """What one more step adds to the delay cost of a car that is due or already late."""
    return delay_cost(delay_weight, steps_late + 1, step_hours) - delay_cost(delay_weight, steps_late, step_hours)


@formula
def shortfall_cost(shortfall_weight: Any, needed_kwh: Any) -> Any:
    """The cost of leaving while so much is still needed. A charge above the wish is worth nothing."""
    return shortfall_weight * np.maximum(0.0, needed_kwh) ** 2


@formula
def taper_share(step_kwh: Any, tapered_kwh: Any) -> Any:
    """The largest share of its room that a battery fills in a step. `tapered_kwh` is its size above the knee."""
    return -np.expm1(-step_kwh / tapered_kwh)


@formula
def demand_cost(charge_per_kw: Any, highest_kw: Any, paid_kw: Any) -> Any:
    """The charge on the highest import, beyond the peak that is paid for already."""
    return charge_per_kw * np.maximum(0.0, highest_kw - paid_kw)


@formula
def mean_price(price: Any, sell_price: Any, load_kw: Any, sun_kw: Any, export_limit_kw: Any, cars_kw: Any) -> Any:
    """What the cars' power adds to a site's bill, for each kWh. If they draw nothing, it is the first kWh's price.

    Their power is bought where it lies above the spare sun. Below, it is no longer sold, or no longer curtailed.
    """
    drawn = cars_kw + 1e-100 * (cars_kw == 0)
    bought_from = sun_kw - load_kw
    sold_until = sun_kw * (sell_price >= 0) - load_kw
    sold_from = sold_until - export_limit_kw
    bought = np.maximum(drawn, bought_from) - np.maximum(0.0, bought_from)
    unsold = np.minimum(np.maximum(drawn, sold_from), sold_until) - np.minimum(np.maximum(0.0, sold_from), sold_until)
    return price * (bought / drawn) + sell_price * (unsold / drawn)
