"""Rule-based policies. They charge only, and only up to the desired charge."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from v2g_env import Observation, parse_observation
from v2g_env._support.arrays import Array, Floats, Floats32

_SATISFIED_KWH = 1e-4


class Planner(ABC):
    """A policy that works on the named parts of an observation, which `rollout` passes in exact form."""

    def __call__(self, observation: ArrayLike) -> Floats32:
        flat = np.asarray(observation)
        if flat.ndim > 1:
            return np.stack([self(row) for row in flat])
        return self.plan(parse_observation(flat)).astype(np.float32)

    @abstractmethod
    def plan(self, known: Observation) -> Floats:
        """The action for one station."""


class Naive(Planner):
    """The paper's baseline: an even split of the bus among the cars that still need charge, and no delays."""

    def plan(self, known: Observation) -> Floats:
        wanted = _wanted_kw(known) * (known.steps_to_departure > 0)
        power = np.minimum(wanted, known.bus_kw / max(1, int(np.count_nonzero(wanted))))
        return to_action(power, np.zeros(len(power)), known.max_charge_kw, known.max_discharge_kw)


class Priority(Planner):
    """Serve cars in order of deadline or of laxity, and hold a due car while the next step pays for itself."""

    def __init__(self, by_laxity: bool) -> None:
        self.by_laxity = by_laxity

    def plan(self, known: Observation) -> Floats:
        wanted, dt, spare = _wanted_kw(known), float(known.step_hours), float(known.bus_kw)
        order = known.steps_to_departure.astype(np.float64)
        if self.by_laxity:
            order -= known.needed_kwh / np.maximum(known.efficiency * known.max_charge_kw * dt, 1e-12)
        power, hold = np.zeros(len(order)), np.zeros(len(order))
        for n in np.argsort(order, kind="stable"):
            offer, late = min(wanted[n], spare), -known.steps_to_departure[n]
            if offer > 0 and late >= 0:
                needed = known.needed_kwh[n]
                saved = known.shortfall_weight[n] * (needed**2 - (needed - known.efficiency[n] * offer * dt) ** 2)
                spent = known.delay_weight[n] * dt**2 * (2 * late + 1)
                hold[n] = saved > spent + (known.price_per_kwh[0] + known.wear_cost[n]) * offer * dt
                offer *= hold[n]
            power[n], spare = offer, spare - offer
        return to_action(power, hold, known.max_charge_kw, known.max_discharge_kw)


def earliest_deadline_first() -> Priority:
    """The ``edf`` baseline."""
    return Priority(by_laxity=False)


def least_laxity_first() -> Priority:
    """The ``llf`` baseline. Laxity is the steps that a car could wait and still get its wish in time."""
    return Priority(by_laxity=True)


def to_action(power_kw: Floats, hold: Array, max_charge_kw: Floats, max_discharge_kw: Floats) -> Floats:
    """The action that asks for these powers and holds. The last axis runs over the places."""
    limit = np.where(power_kw > 0, max_charge_kw, max_discharge_kw)
    share = np.clip(power_kw / np.where(limit > 0, limit, 1), -1, 1)
    return np.concatenate([share, hold], axis=-1)


def _wanted_kw(known: Observation) -> Floats:
    needy = known.needed_kwh > _SATISFIED_KWH
    to_finish = known.needed_kwh / np.where(needy, known.efficiency * known.step_hours, 1)
    return np.asarray(np.minimum(known.max_charge_kw, to_finish) * needy)
