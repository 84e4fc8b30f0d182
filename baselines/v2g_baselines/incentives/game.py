"""What both forms of the reporting game share: their days, what a driver sees, and what it gets."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from v2g_baselines.incentives.driver_types import DIMENSIONS, reported_day, with_cars
from v2g_baselines.incentives.mechanisms import settle
from v2g_baselines.incentives.rules import unproved_solves
from v2g_baselines.solvers.proofs import warn_of_unproved
from v2g_env import Scenario, StationEnv
from v2g_env._support.arrays import Floats, Floats32
from v2g_env._support.checks import choice
from v2g_env.days.sources import Source
from v2g_env.envs.observation import HOURS, KW, KWH, LOG, MONEY
from v2g_env.envs.station import batch_of
from v2g_env.model.limits import MAX_BUS_KW
from v2g_env.model.site.refusal import refusal_worded

TIME_LIMIT = 60.0
"""Seconds for each solve, unless the user gives another."""

_OWN = 11  # values about the driver and its car
_PUBLIC = 6  # values about the day and the other cars
_AT_A_SITE = ("a driver's observation in V2GReporting-v0 cannot describe", "use vcg or audit for it")


class GameDays:
    """The days of a reporting game, drawn as the station draws them, and what each driver sees of one."""

    def __init__(self, **arguments: Any) -> None:
        with refusal_worded(*_AT_A_SITE):
            self._station = StationEnv(**arguments)
        self.places = self.source.places
        self.horizon = self.source.horizon
        high = np.full(_OWN + _PUBLIC + self.horizon, MAX_BUS_KW / KW, np.float32)
        self.observation_space: gymnasium.Space[Any] = Box(-high, high, dtype=np.float32)

    @property
    def source(self) -> Source:
        """Where the days come from."""
        return batch_of(self._station).source

    def seed_if_unseeded(self, rng: np.random.Generator) -> None:
        """Seed the days from `rng`, unless they have had a seed before."""
        batch_of(self._station).seed_the_rest(rng)

    def next(self, seed: int | None, options: dict[str, Any] | None) -> Scenario:
        """The next day, or ``options["scenario"]``."""
        for option in options or ():
            choice("reset option", option, ["scenario"])
        with refusal_worded(*_AT_A_SITE):
            self._station.reset(seed=seed, options=options)
        return self._station.scenario

    def view(self, day: Scenario, car: int) -> Floats32:
        """A driver's own car and type, and the public facts. Nothing in it depends on another's type."""
        ev = day.evs[car]
        dt = day.step_hours
        here = [other for other in day.evs if other.arrival_step <= ev.arrival_step]
        seen = np.zeros(_OWN + _PUBLIC + self.horizon, np.float32)
        seen[: _OWN + _PUBLIC] = (
            ev.desired_departure_step * dt / HOURS,
            ev.desired_soc_kwh / KWH,
            np.log1p(ev.delay_weight) / LOG,
            np.log1p(ev.shortfall_weight) / LOG,
            ev.arrival_step * dt / HOURS,
            ev.initial_soc_kwh / KWH,
            ev.capacity_kwh / KWH,
            ev.max_charge_kw / KW,
            ev.max_discharge_kw / KW,
            ev.efficiency,
            ev.wear_cost / MONEY,
            day.n_steps * dt / HOURS,
            dt,
            day.bus_kw / len(here) / KW,
            np.log(len(here)) / LOG,
            sum(other.capacity_kwh - other.initial_soc_kwh for other in here) / len(here) / KWH,
            sum(other.max_charge_kw for other in here) / len(here) / KW,
        )
        seen[_OWN + _PUBLIC :][: day.n_steps] = np.array(day.price_forecast_per_kwh or day.price_per_kwh) / MONEY
        return seen


def report_space(late_arrival: bool) -> gymnasium.Space[Any]:
    """See `v2g_baselines.incentives.driver_types`."""
    return Box(-1.0, 1.0, (len(DIMENSIONS) + late_arrival,), np.float32)


def driver_info(
    mechanism: Any, day: Scenario, reports: Mapping[int, Floats], cars: Sequence[int]
) -> list[dict[str, Any]]:
    """Each given driver's utility, payment, and gain over telling the truth while the others report as they do."""
    unproved_before = unproved_solves(mechanism)
    reported = reported_day(day, reports, mechanism.hears_announcements)
    outcome = settle(mechanism, day, reported, cars)
    infos = []
    for car, utility, payment in zip(cars, outcome.utilities.tolist(), outcome.payments.tolist(), strict=True):
        honest = utility
        if reported.evs[car] != day.evs[car]:
            truthful = with_cars(reported, {car: day.evs[car]})
            honest = float(settle(mechanism, day, truthful, [car]).utilities[0])
        infos.append({"utility": utility, "payment": payment, "gain": utility - honest})
    proved = unproved_solves(mechanism) == unproved_before
    if not proved:
        warn_of_unproved("an optimum of the mechanism", mechanism.allocate.time_limit)
    return [info | {"proved": proved} for info in infos]
