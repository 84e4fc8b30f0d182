"""The station's batch behind the interface of ``V2GDispatch-v1``."""

from typing import Any, cast

import numpy as np
from gymnasium.spaces import Space

from v2g_env._support.arrays import Array, Floats, Ints
from v2g_env._support.checks import choice
from v2g_env.dispatch.batch import DispatchBatch
from v2g_env.dispatch.pace import layout, powers, view
from v2g_env.dispatch.pace.records import Offer, Totals
from v2g_env.envs.actions import action_space
from v2g_env.model.costs import Schedule, evaluate
from v2g_env.model.site.holder import SiteHolder
from v2g_env.model.site.steps import OVERLOAD, SITE_OUTCOMES

CONTROLS = ("cars", "site")


class PaceBatch(DispatchBatch):
    """It steps the paper's days as sites too. With the control ``"site"``, observations and actions have no rows."""

    entries = layout.ENTRIES
    row_size = layout.ROW
    site_actions = len(layout.SITE_ACTIONS)
    outcomes = SITE_OUTCOMES
    layout_arguments = (*DispatchBatch.layout_arguments, "control")
    _rank_dtype = Offer.dtype

    def __init__(self, *arguments: Any, control: str = "cars", **_: Any) -> None:
        self.control = choice("control", control, CONTROLS)
        super().__init__(*arguments)
        if self.site is None:
            self._hold_sites()
        self.ranks["place"] = np.arange(self.source.places)
        self.totals = np.zeros(self.copies, Totals.dtype)
        self.costs_arrived = np.zeros(self.copies)  # the part of `costs_ahead` that has just come with new cars
        self._overloads_kw = np.zeros(self.copies)
        self._is_direct = np.zeros(self.copies, np.bool_)
        self._view_scratch = view.new_scratch(self.source.places, self.source.horizon)
        self._powers_scratch = powers.new_scratch(self.source.places)

    @property
    def rows(self) -> int:
        """Of an observation and an action."""
        return self.source.places if self.control == "cars" else 0

    @property
    def _holder(self) -> SiteHolder:
        return cast(SiteHolder, self.site)

    def action_space(self) -> Space[Any]:
        """The space of one copy's actions."""
        return action_space(self.rows, self.site_actions)

    def _fix_money_units(self, rows: Ints) -> None:
        """A day's first observation does that."""

    def observe(self) -> Array:
        """A new (copies, size) array of observations."""
        out = np.zeros((self.copies, self.rows * layout.ROW + layout.SITE), np.float32)
        site = self._holder
        feeder_shares = np.empty(site.sites.nodes.shape[1])
        money = (self.costs_ahead, self.costs_arrived, self._money_units)
        view.observe(
            self.days, self.places, site.arrays, self.ranks, self.totals, self._view_scratch, feeder_shares, money, out
        )
        return out

    def peaks_kw(self) -> Floats:
        """(copies,): the highest import so far."""
        return np.array(self._holder.sites.meters["peak_kw"][:, 0])

    def action_for(self, row: int, schedule: Schedule) -> Floats:
        """The action that takes a copy's next step as a feasible schedule does."""
        if not self.rows:
            raise ValueError('control="site" has no bids, and so cannot follow every schedule; use control="cars"')
        action = np.append(super().action_for(row, schedule), powers.DIRECT)
        evaluate(self.scenario(row), schedule)  # It refuses another day's.
        return action

    def advance(self, actions: Any, shape: tuple[int, ...], out: Floats) -> int:
        """As `Batch.advance`. The station gets powers that fit, so the overload is that of the site's totals."""
        ended = super().advance(actions, shape, out)
        out[OVERLOAD] = self._overloads_kw
        return ended

    def _action_entries(self) -> str:
        of_the_site = "the site's power and peak"
        return (
            f"a bid for each of the {self.rows} places, a hold for each, and {of_the_site}"
            if self.rows
            else of_the_site
        )

    def _station_actions(self, actions: Array) -> Array:
        if actions.dtype != np.float32:  # Each type would be compiled anew.
            actions = np.where(np.isfinite(actions), actions.clip(-1, 1), np.nan).astype(np.float32)
        requests = np.zeros((self.copies, 2 * self.source.places))
        station = (self.days, self.places, self._holder.arrays, self.ranks, self.totals)
        results = (requests, self._overloads_kw, self._is_direct)
        if powers.translate(*station, actions, self.early, self._powers_scratch, results):
            bids_and_holds = np.ascontiguousarray(actions[:, : -self.site_actions])
            requests[self._is_direct] = super()._station_actions(bids_and_holds)[self._is_direct]
        return requests
