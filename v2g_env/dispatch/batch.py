"""The station's batch behind the dispatch interface."""

from typing import Any

import numpy as np
from gymnasium.spaces import Space

from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel
from v2g_env.dispatch import bids, layout, site_view, view
from v2g_env.envs.batch import Batch
from v2g_env.model import formulas
from v2g_env.model.costs import Schedule
from v2g_env.model.records import TRUE
from v2g_env.model.scenario import Scenario
from v2g_env.model.site.table import site_fields


class DispatchBatch(Batch):
    """An action refers to the rows of the last observation, so `observe` must follow each reset and step."""

    entries = layout.ENTRIES
    row_size = layout.ROW
    orders_rows = True
    takes_sites = True
    layout_arguments: tuple[str, ...] = ("feeders", "window")  # a site's, although its observations need neither
    _rank_dtype = bids.Rank.dtype

    def __init__(self, *arguments: Any, **_: Any) -> None:
        super().__init__(*arguments)
        self.ranks = np.zeros(self.places.shape, self._rank_dtype)
        self.costs_ahead = np.zeros(self.copies)  # a closed-form estimate, as of the last observation
        self._money_units = np.ones(self.copies)
        if any(map(site_fields, self.source.examples())):
            self._hold_sites()

    def observation_space(self) -> Space[Any]:
        """The space of one copy's observations."""
        return self.entries.space(self.rows)

    def reset(self, rows: Ints, days: list[Scenario] | None = None) -> None:
        """Start days, and fix their units of money."""
        super().reset(rows, days)
        self._fix_money_units(rows)

    def _fix_money_units(self, rows: Ints) -> None:
        _write_money_units(self.days, self.places, self.prices, rows, self._money_units)

    def observe(self) -> Array:
        """A new (copies, size) array of observations."""
        out = np.zeros((self.copies, self.source.places * layout.ROW + layout.STATION), np.float32)
        site = None if self.site is None else self.site.sites
        limits = None if site is None else (site.chargers, site_view.usable_buses_kw(self.days, site))
        self.costs_ahead = view.observe(self.days, self.places, self.prices, self.ranks, out, limits)
        if site is not None:
            site_view.observe(self.days, self.places, site, self.ranks, out)
        return out

    def row_places(self) -> Ints:
        """(copies, places): the place of each row of the last observation."""
        return self.ranks["place"]

    def money_units(self) -> Floats:
        """(copies,): the money that a reward of 1 stands for on each copy's day."""
        return self._money_units.copy()

    def action_for(self, row: int, schedule: Schedule) -> Floats:
        """The action that takes a copy's next step as a feasible schedule does."""
        power_kw, stays = self.next_step_of(row, schedule)
        order = self.ranks["place"][row]
        taper_shares = np.ones(len(order)) if self.site is None else self.site.sites.chargers["taper_share"][row, order]
        return bids.action_for(self.days[row], self.places[row, order], taper_shares, power_kw[order], stays[order])

    def _station_actions(self, actions: Array) -> Array:
        site = None if self.site is None else self.site.sites
        requests = bids.to_station_actions(self.days, self.places, self.ranks, actions, self.early, site)
        is_finite = np.isfinite(actions)
        if not is_finite.all():
            requests[~is_finite.all(axis=1)] = np.nan  # The station refuses them, unless the copy's day has ended.
        return requests


@borrowing_kernel
def _write_money_units(days: Array, places: Array, prices: Floats, rows: Ints, units: Floats) -> None:
    """What one step is worth to all of a day's cars: its delay, its energy bought, and its energy missing."""
    for b in rows:
        day = days[b]
        price = 0.0
        for t in range(day.n_steps):
            price += abs(prices[b, TRUE, t]) / day.n_steps
        total = 0.0
        for n in range(day.n_evs):
            ev = places[b, n]
            stored_kwh = min(ev.max_charge_kw * day.step_hours * ev.efficiency, ev.capacity_kwh)
            total += formulas.delay_cost(ev.delay_weight, 1, day.step_hours)
            total += formulas.charging_cost(price, ev.wear_cost, formulas.grid_need(stored_kwh, ev.efficiency))
            total += formulas.shortfall_cost(ev.shortfall_weight, stored_kwh)
        units[b] = total if total > 0 else 1.0
