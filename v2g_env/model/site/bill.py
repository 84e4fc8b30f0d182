"""A site's bill, and the part of it that the cars cause."""

from dataclasses import dataclass

import numpy as np

from v2g_env._support.arrays import Floats
from v2g_env._support.exports import exported
from v2g_env.model import formulas
from v2g_env.model.scenario import Scenario
from v2g_env.model.site.table import Series, site_of


@exported
@dataclass(frozen=True, kw_only=True)
class Bill:
    """All that passes a site's meter in a day, its other load included. `evaluate` gives it as ``Costs.bill``.

    Attributes:
        bought: Money paid for imported energy.
        sold: Money earned by exported energy.
        demand_charge: Money paid for the peak.
        peak_kw: The day's highest import.
        bought_kwh: Imported energy.
        sold_kwh: Exported energy.
        solar_kwh: What the panels could have given.
        sun_used_kwh: The part of that which the cars and the other load took. The rest was sold or curtailed.
    """

    bought: float
    sold: float
    demand_charge: float
    peak_kw: float
    bought_kwh: float
    sold_kwh: float
    solar_kwh: float
    sun_used_kwh: float

    @property
    def total(self) -> float:
        """Bought less sold, plus the demand charge."""
        return self.bought - self.sold + self.demand_charge

    @property
    def sun_used_share(self) -> float | None:
        """From 0 to 1, or ``None`` without sun."""
        return self.sun_used_kwh / self.solar_kwh if self.solar_kwh else None


def meter_kw(series: Series, cars_kw: Floats) -> tuple[Floats, Floats]:
    """What is bought and what is sold in each step, if the cars draw so much together."""
    load_kw = series.site_load_kw + cars_kw
    sun_to_sell_kw = series.sun_kw * (series.sell_price_per_kwh >= 0)
    return np.maximum(load_kw - series.sun_kw, 0.0), np.clip(sun_to_sell_kw - load_kw, 0.0, series.export_limit_kw)


def bill_of(day: Scenario, cars_kw: Floats) -> Bill:
    """The bill, if the cars draw so much together in each step."""
    series = site_of(day).truth
    dt = day.step_hours
    bought_kw, sold_kw = meter_kw(series, cars_kw)
    return Bill(
        bought=float(dt * series.price_per_kwh @ bought_kw),
        sold=float(dt * series.sell_price_per_kwh @ sold_kw),
        demand_charge=float(formulas.demand_cost(day.demand_charge_per_kw, bought_kw.max(), day.peak_kw)),
        peak_kw=float(bought_kw.max()),
        bought_kwh=float(dt * bought_kw.sum()),
        sold_kwh=float(dt * sold_kw.sum()),
        solar_kwh=float(dt * np.full(day.n_steps, day.solar_kw).sum()),
        sun_used_kwh=float(dt * np.clip(series.site_load_kw + cars_kw, 0.0, series.sun_kw).sum()),
    )


def mean_prices(series: Series, cars_kw: Floats) -> Floats:
    """What the cars add to the bill in each step, for each kWh that they draw, without the demand charge."""
    price, sell_price, load_kw, sun_kw, _, export_limit_kw = series
    prices: Floats = formulas.mean_price(price, sell_price, load_kw, sun_kw, export_limit_kw, cars_kw)
    return prices


def demand_costs(day: Scenario, cars_kw: Floats) -> Floats:
    """What each step adds to the demand charge, less what it would add at an idle site."""
    series = site_of(day).truth
    peaks_kw = np.maximum.accumulate([meter_kw(series, drawn)[0] for drawn in (cars_kw, 0 * cars_kw)], axis=1)
    so_far, idle_so_far = formulas.demand_cost(day.demand_charge_per_kw, peaks_kw, day.peak_kw)
    added: Floats = np.diff(so_far - idle_so_far, prepend=0.0)
    return added


def cars_shares(day: Scenario, power_kw: Floats) -> Floats:
    """(cars,): what the cars add to the bill.

    In each step all pay the same for a kWh. The demand charge is shared by the energy that they move in the day.
    """
    cars_kw = power_kw.sum(axis=0)
    energy = formulas.energy_cost(mean_prices(site_of(day).truth, cars_kw), power_kw * day.step_hours).sum(axis=1)
    moved = np.abs(power_kw).sum(axis=1)
    shares: Floats = energy + demand_costs(day, cars_kw).sum() * moved / (moved.sum() or 1.0)
    return shares
