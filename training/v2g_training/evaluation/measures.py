"""What a comparison records of a schedule."""

import numpy as np

from v2g_env import Scenario, Schedule, evaluate
from v2g_env.model.costs import soc_kwh
from v2g_env.model.site.bill import bill_of
from v2g_env.model.site.table import site_fields

MEASURES = (
    "cost",
    "energy_cost",
    "wear_cost",
    "delay_cost",
    "shortfall_cost",
    "delay_minutes",
    "shortfall_kwh",
    "discharged_kwh",
)
BILL_MEASURES = ("bill", "bought", "sold", "demand_charge", "idle_bill", "peak_kw", "sun_used_kwh", "solar_kwh")


def measure(day: Scenario, schedule: Schedule) -> dict[str, float]:
    """The `MEASURES`. Costs are for the day; minutes and kWh (on the battery's side) are means per car."""
    costs = evaluate(day, schedule)
    cars = day.table
    soc = soc_kwh(day, schedule)
    steps_late = schedule.departure_step - cars["desired_departure_step"]
    values = {
        "cost": costs.total,
        "energy_cost": costs.energy.sum(),
        "wear_cost": costs.wear.sum(),
        "delay_cost": costs.delay.sum(),
        "shortfall_cost": costs.shortfall.sum(),
        "delay_minutes": np.maximum(0, steps_late).mean() * day.step_minutes,
        "shortfall_kwh": np.maximum(0, cars["desired_soc_kwh"] - soc[:, -1]).mean(),
        "discharged_kwh": np.maximum(0, -np.diff(soc)).sum(axis=1).mean(),
    }
    return {name: float(values[name]) for name in MEASURES}


def measure_bill(day: Scenario, schedule: Schedule, beside: Scenario | None = None) -> dict[str, float]:
    """The `BILL_MEASURES`, of the whole site. The energy cost is the bill less the idle one.

    The paper's model has no bill but that cost, so its day gets these only in a table `beside` a site's day.
    """
    if not site_fields(beside or day):
        return {}
    bill = bill_of(day, schedule.power_kw.sum(axis=0))
    values = {**vars(bill), "bill": bill.total, "idle_bill": bill_of(day, np.zeros(day.n_steps)).total}
    return {name: values[name] for name in BILL_MEASURES}
