"""``V2GReporting-v0``: one driver chooses what to tell the station."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from v2g_baselines.incentives.driver_types import checked_report, reported_day
from v2g_baselines.incentives.mechanisms import make_mechanism, settle
from v2g_env import Scenario, StationEnv
from v2g_env._support.arrays import Floats, Floats32
from v2g_env._support.checks import choice, show, whole
from v2g_env._support.exports import exported
from v2g_env.days.sources import Scenarios
from v2g_env.envs.batch import ResetNeededError
from v2g_env.envs.observation import HOURS, KW, KWH, LOG, MONEY
from v2g_env.envs.station import batch_of
from v2g_env.model.scenario import MAX_BUS_KW

Strategy = Callable[[Floats32], Any]
_OWN, _PUBLIC = 11, 6


class Days:
    """The days of a reporting game, drawn as the station draws them, and what each driver sees of one."""

    def __init__(self, **arguments: Any) -> None:
        self._station = StationEnv(**arguments)
        source = batch_of(self._station).source
        self.places, self.horizon = source.places, source.horizon
        high = np.full(_OWN + _PUBLIC + self.horizon, MAX_BUS_KW / KW, np.float32)
        self.observation_space: gymnasium.Space[Any] = Box(-high, high, dtype=np.float32)

    def next(self, seed: int | None, options: dict[str, Any] | None) -> Scenario:
        """The next day, or ``options["scenario"]``."""
        self._station.reset(seed=seed, options=options)
        return self._station.scenario

    def view(self, day: Scenario, car: int) -> Floats32:
        """A driver's own car and type, and the public facts. Nothing in it depends on another's type."""
        ev, dt = day.evs[car], day.step_hours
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


@exported
class ReportingEnv(gymnasium.Env[Floats32, Floats32]):
    """One-step episodes in which one driver reports its type. See docs/incentives.md.

    Args:
        mechanism: Anything that `make_mechanism` takes.
        reward: ``"utility"``, or ``"gain"`` over reporting the truth, which has far less noise.
        driver: The car that learns. By default each episode picks one at random.
        others: The other drivers' strategy, a callable from observation to report, or a list with one a
            place (``None`` for the truth). By default all tell the truth.
        scenarios: As for the station, like ``preset``, ``split`` and the preset's options.
    """

    metadata = {"render_modes": []}  # noqa: RUF012 - Gymnasium declares it so

    def __init__(
        self,
        mechanism: Any = "vcg",
        *,
        reward: str = "utility",
        driver: int | None = None,
        others: Strategy | Sequence[Strategy | None] | None = None,
        scenarios: Scenarios | None = None,
        render_mode: None = None,
        **options: Any,
    ) -> None:
        if render_mode is not None:
            raise ValueError(f"render_mode is {show(render_mode)}; a reporting episode has nothing to draw")
        self._mechanism = make_mechanism(mechanism)
        self._reward = choice("reward", reward, ("utility", "gain"))
        self._days = Days(scenarios=scenarios, **options)
        places = self._days.places
        self._fixed_driver = None if driver is None else whole("driver", driver, 0, places - 1)
        self._others = list(others) if isinstance(others, Sequence) else [others] * places
        if len(self._others) != places or not all(s is None or callable(s) for s in self._others):
            raise ValueError(f"others is {show(others)}; give one callable, or a list of {places}, one a place")
        self.observation_space = self._days.observation_space
        self.action_space = report_space()
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Draw a day, or take ``options["scenario"]``, and a driver, or take ``options["driver"]``."""
        options = dict(options or {})
        driver = options.pop("driver", self._fixed_driver)
        day = self._days.next(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        self.driver = whole(
            "driver", self.np_random.integers(day.n_evs) if driver is None else driver, 0, day.n_evs - 1
        )
        self.scenario, self._running = day, True
        return self._days.view(day, self.driver), {"driver": self.driver}

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Report, and end the episode. It solves the day as reported, as true, and without the driver."""
        if not self._running:
            raise ResetNeededError("an episode has one step; call reset() before each step()")
        report, day = checked_report(action), self.scenario
        others = {
            car: checked_report(strategy(self._days.view(day, car)))
            for car, strategy in enumerate(self._others[: day.n_evs])
            if strategy is not None and car != self.driver
        }
        info = driver_info(self._mechanism, day, {**others, self.driver: report}, [self.driver])[0]
        self._running = False
        return self._days.view(day, self.driver), info[self._reward], True, False, info


def report_space() -> gymnasium.Space[Any]:
    """See `v2g_baselines.incentives.driver_types`."""
    return Box(-1.0, 1.0, (4,), np.float32)


def driver_info(
    mechanism: Any, day: Scenario, reports: Mapping[int, Floats], cars: Sequence[int]
) -> list[dict[str, float]]:
    """Each given driver's utility, payment, and gain over telling the truth while the others report as they do."""
    reported = reported_day(day, reports)
    outcome, infos = settle(mechanism, day, reported, cars), []
    for car, utility, payment in zip(cars, outcome.utilities.tolist(), outcome.payments.tolist(), strict=True):
        honest = utility
        if reported.evs[car] != day.evs[car]:
            truthful = reported.replace(evs=[*reported.evs[:car], day.evs[car], *reported.evs[car + 1 :]])
            honest = float(settle(mechanism, day, truthful, [car]).utilities[0])
        infos.append({"utility": utility, "payment": payment, "gain": utility - honest})
    return infos
