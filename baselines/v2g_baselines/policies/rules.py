"""Rule-based policies. All but `Pace` only charge, and only up to the desired charge and within every limit."""

import numpy as np
from numpy.typing import ArrayLike

from v2g_baselines.policies.headroom import Headroom
from v2g_env import Observation, Planner, SiteObservation
from v2g_env._support.arrays import Bools, Floats, Floats32
from v2g_env.envs.actions import to_action
from v2g_env.envs.parsing import site_part
from v2g_env.model import formulas
from v2g_env.playing.interfaces import ENTRIES, PACE, Setting, Size

_SATISFIED_KWH = 1e-4


class Naive(Planner):
    """The paper's baseline: an even split of the bus among the cars that still need charge, and no delays."""

    used = "rule"

    def plan(self, known: Observation) -> Floats:
        site = site_part(known)
        wanted = _wanted_kw(known, site) * (known.steps_to_departure > 0)
        needy = np.flatnonzero(wanted)
        power = np.zeros(len(wanted))
        headroom = Headroom(float(known.bus_kw), site)
        power[needy] = np.minimum(wanted[needy], headroom.even_shares_kw(needy.tolist()))
        return to_action(power, np.zeros(len(power)), known.max_charge_kw, known.max_discharge_kw)


class Priority(Planner):
    """Serve cars in order of deadline or of laxity, and hold a due car while the next step pays for itself."""

    used = "rule"

    def __init__(self, by_laxity: bool) -> None:
        self.by_laxity = by_laxity

    def plan(self, known: Observation) -> Floats:
        if not _is_needy(known).any():  # as in many of a day's steps
            return np.zeros(2 * len(known.present))
        site = site_part(known)
        wanted = _wanted_kw(known, site)
        urgency = known.steps_to_departure.astype(np.float64)
        if self.by_laxity:
            kwh_a_step = known.efficiency * known.max_charge_kw * float(known.step_hours)
            urgency -= known.needed_kwh / np.maximum(kwh_a_step, 1e-12)
        power = np.zeros(len(wanted))
        hold = np.zeros(len(wanted))
        headroom = Headroom(float(known.bus_kw), site)
        wanted_kw = wanted.tolist()
        for n in urgency.argsort(kind="stable").tolist():
            offer_kw = min(wanted_kw[n], headroom.spare_kw(n))
            if offer_kw > 0 and known.steps_to_departure[n] <= 0:
                if not _holding_pays(known, n, offer_kw):
                    continue
                hold[n] = 1.0
            if offer_kw > 0:
                power[n] = offer_kw
                headroom.give(n, offer_kw)
        return to_action(power, hold, known.max_charge_kw, known.max_discharge_kw)


class Pace:
    """All zeros in ``V2GDispatch-v1``, which holds the rule. Its spaces tell `rollout` to play it there."""

    used = "rule"
    any_size = True
    observation_space = ENTRIES[PACE].space(1)
    action_space = Setting(PACE, Size(1, 1)).action_space()

    def __call__(self, observation: ArrayLike) -> Floats32:
        """Zeros for an observation of that environment, or for a batch of them."""
        flat = np.asarray(observation)
        if not ENTRIES[PACE].is_observation(flat):
            raise ValueError(f"pace takes the observations of {PACE}; play it there, or with v2g_env.rollout")
        rows = ENTRIES[PACE].count_rows(flat.shape[-1]) or 0
        return np.zeros((*flat.shape[:-1], 2 * rows + 2), np.float32)


def earliest_deadline_first() -> Priority:
    """The ``edf`` baseline."""
    return Priority(by_laxity=False)


def least_laxity_first() -> Priority:
    """The ``llf`` baseline. Laxity is the steps that a car could wait and still get its wish in time."""
    return Priority(by_laxity=True)


def _is_needy(known: Observation) -> Bools:
    return known.needed_kwh > _SATISFIED_KWH


def _wanted_kw(known: Observation, site: SiteObservation) -> Floats:
    needy = _is_needy(known)
    room_kwh = np.where(needy, known.capacity_kwh - known.soc_kwh, 1)
    wanted_kwh = np.minimum(known.needed_kwh, site.taper_share * room_kwh)
    # This is `grid_need` spread over the step, rounded as it was for the published scores.
    to_finish = wanted_kwh / np.where(needy, known.efficiency * known.step_hours, 1)
    return np.asarray(np.minimum(known.max_charge_kw, to_finish) * needy)


def _holding_pays(known: Observation, n: int, power_kw: float) -> bool:
    """Whether one more step at this power saves a due car more than it costs."""
    grid_kwh = power_kw * known.step_hours
    needed_now = known.needed_kwh[n]
    needed_after = needed_now - known.efficiency[n] * grid_kwh
    weight = known.shortfall_weight[n]
    saved = formulas.shortfall_cost(weight, needed_now) - formulas.shortfall_cost(weight, needed_after)
    holding = formulas.holding_cost(known.delay_weight[n], -known.steps_to_departure[n], known.step_hours)
    charging = formulas.charging_cost(known.price_per_kwh[0], known.wear_cost[n], grid_kwh)
    return bool(saved > holding + charging)
