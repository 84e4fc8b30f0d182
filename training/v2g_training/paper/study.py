"""What the experiments share: their settings, their days and the form of their findings."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from v2g_baselines import Sweep
from v2g_baselines.sweeps.estimates import mean_estimate
from v2g_baselines.sweeps.sweep import Failure, Job, failures_of
from v2g_env import Scenario, load_scenarios, sample_days
from v2g_env._support.arrays import Array, Floats
from v2g_env.days import study_data
from v2g_training.paper.claims import Claim

VALUES = ("equations", "study")
CONGESTED_KW = 10
_OPENING_HOUR = 10
_STEPS_PER_HOUR = 4


@dataclass(frozen=True)
class Study:
    """The settings of a reproduction. `failures` collects the days that failed, and `days_used` counts the rest."""

    n_days: int
    seed: int
    values: str
    sweep: Sweep
    failures: list[dict[str, Any]] = field(default_factory=list)
    days_used: dict[str, int] = field(default_factory=dict)

    def days(self, **options: Any) -> list[Scenario]:
        """Days drawn as in the case study. Any options give the same cars and prices."""
        if self.values == "study":
            options["wear_cost"] = study_data.WEAR_COST * study_data.STUDY_CODE_WEAR_FACTOR
            options["shortfall_weight"] = study_data.STUDY_CODE_SHORTFALL_WEIGHT
        return sample_days(self.n_days, seed=self.seed, **options)

    def january(self, name: str, values: str | None = None) -> Scenario:
        """One of the 17 January days."""
        ending = "study-code" if (values or self.values) == "study" else "equations"
        (day,) = load_scenarios(f"jan17-{name}-{ending}")
        return day

    def each_day(self, name: str, function: Callable[[Scenario], Any], days: Sequence[Scenario]) -> Floats:
        """A function's results for the days on which it worked, stacked."""
        results = Job(name, function).run(self.sweep, days, f"the experiment {name}")
        self.failures.extend(each | {"error": f"{name}: {each['error']}"} for each in failures_of(days, results))
        worked = [result for result in results if not isinstance(result, Failure)]
        self.days_used[name] = len(worked)
        return np.array(worked, np.float64)


@dataclass(frozen=True)
class Finding:
    """An experiment's section of the report, and the rows of its CSV."""

    title: str
    text: str
    claims: list[Claim]
    rows: list[dict[str, Any]]
    figures: dict[str, Figure] = field(default_factory=dict)


def estimate_row(by_day: Floats, **keys: Any) -> dict[str, Any]:
    """A CSV row with a mean, its interval and the deviation over days."""
    estimate = mean_estimate(by_day)
    mean = {"mean": estimate.value, "low": estimate.low, "high": estimate.high}
    return keys | mean | {"deviation": by_day.std(), "days": len(by_day)}


def estimate_rows(values: Floats, **levels: Sequence[Any]) -> list[dict[str, Any]]:
    """An `estimate_row` for each combination of some settings' levels. `values` is (days, *settings)."""
    settings = [dict(zip(levels, each, strict=True)) for each in itertools.product(*levels.values())]
    columns = values.reshape(len(values), -1).T
    return [estimate_row(by_day, **setting) for by_day, setting in zip(columns, settings, strict=True)]


def varied(day: Scenario, bus_kw: float | None = None, wear: float = 1.0, delay: float = 1.0) -> Scenario:
    """The day with another bus, and every wear cost and delay weight multiplied."""
    evs = [ev.replace(wear_cost=wear * ev.wear_cost, delay_weight=delay * ev.delay_weight) for ev in day.evs]
    return day.replace(evs=evs, bus_kw=day.bus_kw if bus_kw is None else bus_kw)


def saving_percent(before: float, after: float) -> float:
    """How much less `after` is, in percent of `before`."""
    return 100 * (before - after) / abs(before)


def clock_hour(steps: Array) -> Floats:
    """The hour of the day at which each of the case study's steps starts."""
    return _OPENING_HOUR + steps / _STEPS_PER_HOUR


def step_at(hour: int) -> int:
    """The case study's step that starts at an hour of the day."""
    return _STEPS_PER_HOUR * (hour - _OPENING_HOUR)
