"""The paper's five days on the prices of 17 January 2024, by name."""

from v2g_env.days import study_data
from v2g_env.model.scenario import EV, Scenario

_DELAY_WEIGHTS = (31, 30, 27, 29, 25)
# name: bus_kw, share of the wear cost, car 0's initial charge, desired departure steps
_DAYS = {
    "jan17-regular": (15, 1.0, 15, (36, 32, 36, 40, 44)),
    "jan17-low-wear-15kw": (15, 0.25, 15, (36, 32, 36, 40, 44)),
    "jan17-low-wear-30kw": (30, 0.25, 15, (36, 32, 36, 40, 44)),
    "jan17-congested": (10, 1.0, 15, (28, 32, 36, 40, 36)),
    "jan17-full-battery": (10, 1.0, 35, (28, 32, 20, 20, 20)),
}
NAMES = tuple(day + values for values in ("", "-equations", "-study-code") for day in _DAYS)


def january_day(name: str) -> Scenario:
    """One of `NAMES`. Without an ending, the values are those of the paper's equations."""
    study_code = name.endswith("-study-code")
    bus_kw, wear, first_soc, departures = _DAYS[name.removesuffix("-study-code").removesuffix("-equations")]
    wear *= study_data.WEAR_COST * (study_data.STUDY_CODE_WEAR_FACTOR if study_code else 1)
    evs = [
        EV(
            **study_data.LEAF,
            initial_soc_kwh=first_soc if n == 0 else 15,
            desired_soc_kwh=35,
            wear_cost=round(wear, 10),
            delay_weight=_DELAY_WEIGHTS[n],
            shortfall_weight=study_data.STUDY_CODE_SHORTFALL_WEIGHT if study_code else study_data.SHORTFALL_WEIGHT,
            desired_departure_step=step,
            arrival_step=0,
        )
        for n, step in enumerate(departures)
    ]
    prices = study_data.price_days(10, 22, 48)["2024-01-17"].tolist()
    return Scenario(name=name, step_minutes=15, bus_kw=bus_kw, price_per_kwh=prices, evs=evs)
