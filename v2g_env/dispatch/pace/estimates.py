"""What the cars present will still cost, which the shaping and the hold rule use, and the day's unit of money."""

import numpy as np

from v2g_env._support.arrays import Array, borrowing
from v2g_env.dispatch.pace.queueing import hold_margin, plan_queue
from v2g_env.dispatch.pace.records import Crowd, Totals
from v2g_env.model import formulas
from v2g_env.model.records import Day
from v2g_env.model.site.steps import OneSite

_UNIT_HOURS = 0.25
_UNIT_SHARE = 0.2  # of the cost ahead


@borrowing
def estimate_costs(
    day: Day, evs: Array, site: OneSite, cars: Array, crowd: Crowd, outlook: Array, offers: Array, totals: Totals
) -> tuple[float, float]:
    """The cost ahead, and the part of it that has just come with new cars, which no action affects.

    It also writes the margins of the hold rule, which follow from the same queue.
    """
    is_queueing = crowd.is_late or totals.is_overloaded > 0
    total = plan_queue(day, evs, cars[: crowd.count], crowd) if is_queueing else 0.0
    arrived = 0.0
    for rank in range(crowd.count):
        car = cars[rank]
        ev = evs[np.uint64(car.place)]
        stay = outlook[np.uint64(car.deadline)]
        likely_price = 0.5 * (stay.lowest + stay.price_sum / max(car.deadline, 1))
        if car.need > 0:
            energy_cost = formulas.charging_cost(likely_price, ev.wear_cost, car.need)
            total -= formulas.charging_cost(likely_price, ev.wear_cost, car.forgone)
        else:  # What it can give back is worth what it cost.
            returnable = min(-car.need, car.discharge * car.drain * car.deadline)
            energy_cost = -max(likely_price + ev.wear_cost, 0.0) * returnable
        total += energy_cost
        arrived += energy_cost * (ev.arrival_step == day.now)
        offers[rank].margin = hold_margin(ev, car, day, crowd, totals.most) if car.deadline == 0 else 0.0
    rise_kw = max(totals.flat - totals.under_peak, 0.0) / day.step_hours
    return total + site.meter.demand_charge_per_kw * rise_kw, arrived


@borrowing
def money_unit(day: Day, evs: Array, site: OneSite, cost_ahead: float) -> float:
    """Energy decides most days at a site, and delays decide a crowded station's. So the unit has a share of each."""
    price = 0.0
    for t in range(day.n_steps):
        price += abs(np.float64(site.forecast[t].price_per_kwh)) / day.n_steps
    chargers_kw = drivers_cost = 0.0
    for place in range(day.n_evs):
        ev = evs[place]
        chargers_kw += ev.max_charge_kw
        drivers_cost += formulas.delay_cost(ev.delay_weight, 1, day.step_hours)
        drivers_cost += formulas.shortfall_cost(ev.shortfall_weight, ev.max_charge_kw * day.step_hours)
    energy_cost = price * min(day.bus_kw, chargers_kw) * _UNIT_HOURS
    is_energy_negligible = energy_cost <= 1e-9 * drivers_cost
    unit = (drivers_cost if is_energy_negligible else energy_cost) + _UNIT_SHARE * abs(cost_ahead)
    return unit if unit > 1e-100 else 1.0
