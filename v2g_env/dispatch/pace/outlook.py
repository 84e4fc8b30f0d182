"""One pass over the forecasts: prices and sun ahead, and how much of the cars' need cannot be left for later."""

import numpy as np

from v2g_env._support.arrays import Array, Floats, borrowing
from v2g_env.dispatch.pace.records import Crowd, Totals
from v2g_env.model.records import Day
from v2g_env.model.site.steps import OneSite, range_at_meter

_ROUNDING = 1e-5  # Forecasts are float32, so an equal price may look so much cheaper.
# What is put off may take these shares of the later headroom, and of that in cheaper steps. The rest is left for cars
# that may come.
_SAFE_SHARE = 0.8
_CHEAPER_SHARE = 0.75
_MARGIN_HOURS = 1.0  # Drivers may leave before they said they would.


@borrowing
def read_meter(day: Day, site: OneSite, crowd: Crowd, totals: Totals) -> None:
    """Write this step's prices and limits, and empty the crowd's sums."""
    dt = day.step_hours
    step = site.truth[np.uint64(day.now)]
    least_kw, most_kw = range_at_meter(site, day)
    totals.least = least_kw * dt
    totals.most = most_kw * dt
    totals.net_load = (step.site_load_kw - step.sun_kw) * dt
    totals.under_peak = site.meter.peak_kw * dt - totals.net_load if site.meter.demand_charge_per_kw > 0 else np.inf
    crowd.price = step.price_per_kwh
    crowd.sell_price = step.sell_price_per_kwh
    crowd.margin_steps = int(_MARGIN_HOURS / dt + 0.5)
    crowd.steps = 1
    crowd.need = crowd.charge = crowd.lendable = crowd.borrowed = crowd.mean_delay = 0.0
    crowd.is_late = False


@borrowing
def look_ahead(day: Day, site: OneSite, crowd: Crowd, totals: Totals, ramps: Floats, outlook: Array) -> None:
    """Write the outlook up to the crowd's `steps`, and the totals that follow. It leaves `ramps` at zero."""
    dt = day.step_hours
    bus_kw = day.bus_kw
    charge_kw = crowd.charge / dt
    peak_so_far_kw = site.meter.peak_kw
    free_peak_kw = peak_so_far_kw if site.meter.demand_charge_per_kw > 0 else np.inf
    cheaper_than = crowd.price - _ROUNDING * abs(crowd.price)
    forecast = site.forecast[day.now :]
    lowest = price_sum = crowd.sell_price if totals.net_load < 0 else crowd.price
    later_lowest = np.inf
    later_highest = -np.inf
    # The sums over steps are in kW, so an energy is such a sum times `dt`.
    cheaper_steps = sun_kw = load_kw = headroom_kw = usable_kw = cheaper_kw = 0.0
    rate = forced = must = safe = thrifty = ramps[0]
    ramps[0] = 0.0
    unavoidable_kw = totals.net_load / dt  # of the meter's sum, beside the cars' energy
    flat = forced + totals.net_load
    for steps in range(1, crowd.steps + 1):
        if steps > 1:
            step = forecast[np.uint64(steps - 1)]
            buying = np.float64(step.price_per_kwh)
            selling = np.float64(step.sell_price_per_kwh)
            net_kw = np.float64(step.site_load_kw) - np.float64(step.sun_kw)
            allowed_kw = min(bus_kw, max(step.import_limit_kw - net_kw, 0.0))
            spare_sun_kw = min(max(-net_kw, 0.0), bus_kw)
            price = selling if net_kw < 0 else buying
            worth = buying if net_kw > 0 else selling
            free_kw = min(allowed_kw, max(free_peak_kw - net_kw, 0.0))
            is_cheaper = price < cheaper_than
            cheaper_steps += is_cheaper
            cheaper_kw += free_kw if buying < cheaper_than else spare_sun_kw * is_cheaper
            headroom_kw += allowed_kw
            usable_kw += min(allowed_kw, charge_kw)
            # Where a limit lies below the peak so far, the other steps must make up for it.
            unavoidable_kw += max(net_kw, peak_so_far_kw - allowed_kw)
            sun_kw += spare_sun_kw
            load_kw += max(net_kw, 0.0)
            price_sum += price
            later_lowest = min(later_lowest, price)
            later_highest = max(later_highest, worth)
            rate += ramps[np.uint64(steps - 1)]
            ramps[np.uint64(steps - 1)] = 0.0
            forced += rate
            must = max(must, forced - headroom_kw * dt)
            safe = max(safe, forced - min(_SAFE_SHARE * headroom_kw, usable_kw) * dt)
            thrifty = max(thrifty, forced - cheaper_kw * (_CHEAPER_SHARE * dt))
            flat = max(flat, (forced + unavoidable_kw * dt) / steps)
        ahead = outlook[np.uint64(steps)]
        ahead.lowest = min(lowest, later_lowest)
        ahead.price_sum = price_sum
        ahead.later_lowest = later_lowest
        ahead.later_highest = later_highest
        ahead.later_cheaper_steps = cheaper_steps
        ahead.later_sun = sun_kw * dt
        ahead.later_load = load_kw * dt
        ahead.later_headroom = headroom_kw * dt
        ahead.forced = forced
    outlook[0] = outlook[1]  # A due car is planned for as if it had one more step.
    ramps[crowd.steps] = ramps[crowd.steps + 1] = 0.0
    crowd.bus = max((totals.most + headroom_kw * dt) / crowd.steps, 1e-9 * bus_kw * dt, 1e-12)  # It is divided by.
    crowd.thrifty = thrifty
    totals.is_overloaded = must > totals.most * (1 + 1e-9)
    totals.must = max(must, min(safe, totals.most))
    totals.flat = flat - totals.net_load
