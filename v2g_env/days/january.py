"""The paper's five days on the prices of 17 January 2024, by name."""

from dataclasses import dataclass
from typing import Any

from v2g_env.days import study_data
from v2g_env.model.scenario import EV, Scenario


@dataclass(frozen=True)
class _Day:
    """What sets one of the five days apart."""

    bus_kw: float
    wear_share: float  # of the study's wear cost
    first_soc_kwh: float  # car 0's initial charge
    departure_steps: tuple[int, ...]


_DELAY_WEIGHTS = (31, 30, 27, 29, 25)
_DAYS = {
    "jan17-regular": _Day(15, 1.0, 15, (36, 32, 36, 40, 44)),
    "jan17-low-wear-15kw": _Day(15, 0.25, 15, (36, 32, 36, 40, 44)),
    "jan17-low-wear-30kw": _Day(30, 0.25, 15, (36, 32, 36, 40, 44)),
    "jan17-congested": _Day(10, 1.0, 15, (28, 32, 36, 40, 36)),
    "jan17-full-battery": _Day(10, 1.0, 35, (28, 32, 20, 20, 20)),
}
NAMES = tuple(day + ending for ending in ("", "-equations", "-study-code") for day in _DAYS)


def january_day(name: str) -> Scenario:
    """One of `NAMES`. Without an ending, the values are those of the paper's equations."""
    day = _DAYS[name.removesuffix("-study-code").removesuffix("-equations")]
    wear_cost = study_data.WEAR_COST
    shortfall_weight = study_data.SHORTFALL_WEIGHT
    if name.endswith("-study-code"):
        wear_cost *= study_data.STUDY_CODE_WEAR_FACTOR
        shortfall_weight = study_data.STUDY_CODE_SHORTFALL_WEIGHT
    leaf: dict[str, Any] = study_data.LEAF
    evs = [
        EV(
            **leaf,
            initial_soc_kwh=day.first_soc_kwh if n == 0 else 15,
            desired_soc_kwh=35,
            wear_cost=round(day.wear_share * wear_cost, 10),
            delay_weight=_DELAY_WEIGHTS[n],
            shortfall_weight=shortfall_weight,
            desired_departure_step=step,
            arrival_step=0,
        )
        for n, step in enumerate(day.departure_steps)
    ]
    prices = study_data.price_days(10, 22, 48)["2024-01-17"].tolist()
    return Scenario(name=name, step_minutes=15, bus_kw=day.bus_kw, price_per_kwh=prices, evs=evs)
