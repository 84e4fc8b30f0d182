"""What is left of a site's day, in the units of `solvers.cars`.

A car charges c and discharges d in a step, and y is what its battery has gained, as energy drawn from the grid:

    y[t] = y[t - 1] + c[t] - drain d[t],    c[t] <= taper (ceiling - y[t - 1]),    c[t] d[t] = 0

The cars on a node or below it keep its limit. All together draw x within low..high, and add to the bill

    price (max(x, bought_from) - max(0, bought_from)) + sell (clip(x) - clip(0)),    clip to sold_from..sold_until

The day adds demand_charge max(0, highest (x - bought_from) - peak), and a constant for what an idle site would pay.
"""

from typing import NamedTuple

import numpy as np

from v2g_baselines.solvers.cars import Car, Clock, convert
from v2g_env import Observation, Scenario
from v2g_env._support.arrays import Array, Bools, Floats, Ints, Record, borrowing
from v2g_env.envs.parsing import site_part
from v2g_env.model import formulas
from v2g_env.model.site.bill import meter_kw
from v2g_env.model.site.table import BUS, SITE_CAR, Series, site_of

PIECES = 4  # of a step's bill: sun that is curtailed, sold, and again curtailed, and then what is bought
PlainProblem = tuple[Array, Array, Ints, Floats, float, float, float, Ints]
"""``problem[:]``, the fields of a `SiteProblem`. Kernels take these, since a named tuple is slow to pass into one."""


class SiteCar(Car):
    last: int  # its latest departure
    node: int
    drain: float
    taper: float


class Step(Record):
    low: float
    high: float
    meter_low: float  # the limits on x of the meter alone
    meter_high: float
    sold_from: float
    sold_until: float
    bought_from: float
    price: float
    sell: float


class SiteProblem(NamedTuple):
    """The cars that have not left, and the steps that remain."""

    cars: Array  # (N,) of SiteCar
    steps: Array  # (T,) of Step
    parents: Ints  # (nodes,)
    limits: Floats  # (nodes,)
    demand_charge: float
    peak: float
    constant: float
    windows: Ints  # (N, 2): each car's earliest and latest departure

    def in_units(self, kwh: float, price: float) -> "SiteProblem":
        """The same problem, in which so much energy and such a price are 1."""
        cars = self.cars.copy()
        for name in ("charge", "discharge", "floor", "ceiling", "need"):
            cars[name] /= kwh
        cars["wear"] /= price
        cars["shortfall"] *= kwh / price
        cars["delay"] /= kwh * price
        units = np.array([price if name in ("price", "sell") else kwh for name in Step.dtype.names or ()])
        steps = (self.steps.view(np.float64).reshape(-1, len(units)) / units).ravel().view(Step.dtype)
        demand = (self.demand_charge / price, self.peak / kwh, self.constant / (kwh * price))
        return SiteProblem(cars, steps, self.parents, self.limits / kwh, *demand, self.windows)


def car_steps(problem: SiteProblem, departures: Ints) -> int:
    """The steps that all cars together spend at the site, which is what a solver's work grows with."""
    return int((departures - problem.cars["first"]).sum())


@borrowing
def piece_of(step: Step, piece: int) -> tuple[float, float, float]:
    """Where a linear piece of the step's bill begins and ends within the step's limits, and its slope."""
    edges = (step.low, step.sold_from, step.sold_until, step.bought_from, step.high)
    slopes = (0.0, step.sell, 0.0, step.price)
    return min(max(edges[piece], step.low), step.high), min(max(edges[piece + 1], step.low), step.high), slopes[piece]


@borrowing
def step_bill(step: Step, drawn: float) -> float:
    """What the cars add to the bill by drawing so much, without the demand charge."""
    bought = max(drawn, step.bought_from) - max(0.0, step.bought_from)
    unsold = min(max(drawn, step.sold_from), step.sold_until) - min(max(0.0, step.sold_from), step.sold_until)
    return step.price * bought + step.sell * unsold


def marginal_prices(steps: Array, drawn: Floats | float, of_peak: Floats | float = 0.0) -> Floats:
    """(T,): what one more kWh would cost. `of_peak` is the part of the demand charge that falls on each step."""
    is_sold = (steps["sold_from"] <= drawn) & (drawn < steps["sold_until"])
    prices: Floats = np.where(drawn >= steps["bought_from"], steps["price"] + of_peak, steps["sell"] * is_sold)
    return prices


class _Grid(NamedTuple):
    """All of a site but its cars, from now on."""

    series: Series
    parents: Ints
    limits_kw: Floats
    demand_charge_per_kw: float
    peak_kw: float
    idle_rise_kw: float  # of the peak, that is still to come at an idle site


def site_problem_of_day(
    day: Scenario, table: Array, here: Bools | slice, past_kw: Floats, discharge: bool, delays: bool
) -> SiteProblem:
    """Of the day's cars with the indices `here`, which `table` describes, after all cars have drawn `past_kw`."""
    site = site_of(day)
    clock = Clock(len(past_kw), day.n_steps, day.step_hours)
    drawn_kw = np.zeros(day.n_steps)
    drawn_kw[: clock.now] = past_kw
    bought_kw, idle_kw = (meter_kw(site.truth, each)[0] for each in (drawn_kw, 0 * drawn_kw))
    grid = _Grid(
        series=Series(*(values[clock.now :] for values in site.truth)),
        parents=site.parents,
        limits_kw=site.limits_kw,
        demand_charge_per_kw=day.demand_charge_per_kw,
        peak_kw=bought_kw[: clock.now].max(initial=day.peak_kw),
        idle_rise_kw=idle_kw.max(initial=day.peak_kw) - idle_kw[: clock.now].max(initial=day.peak_kw),
    )
    return _assemble(table, site.cars[here], clock, grid, discharge, delays)


def site_problem_from_known(known: Observation, table: Array, clock: Clock, coming: Array | None) -> SiteProblem:
    """`table` has the cars that are present, and then those whose `SITE_CAR` records are `coming`.

    Beyond the observation's window, each series keeps its last value.
    """
    site = site_part(known)
    extras = np.zeros(np.count_nonzero(known.present), SITE_CAR)
    for name in ("drain", "min_soc_kwh", "taper_share"):
        extras[name] = getattr(site, name)[known.present]
    extras["taper_share"] = np.minimum(extras["taper_share"], 1.0)  # A station's is infinite.
    extras["node"] = site.feeder[known.present] + 1
    extras["latest_step"] = clock.n_steps
    if coming is not None:
        extras = np.concatenate([extras, coming])
    shown = np.minimum(np.arange(clock.n_steps), len(known.price_per_kwh) - 1)
    series = Series(known.price_per_kwh[shown], *(getattr(site, name)[shown] for name in Series._fields[1:]))
    grid = _Grid(
        series=series._replace(sell_price_per_kwh=np.minimum(series.sell_price_per_kwh, series.price_per_kwh)),
        parents=np.append(BUS, site.feeder_parent + 1),
        limits_kw=np.append(known.bus_kw, site.feeder_limit_kw),
        demand_charge_per_kw=float(site.demand_charge_per_kw),
        peak_kw=float(site.peak_kw),
        idle_rise_kw=0.0,
    )
    return _assemble(table, extras, clock, grid)


def site_problem_as_forecast(
    day: Scenario, table: Array, extras: Array, past_kw: Floats, true_headroom: bool
) -> SiteProblem:
    """The problem of some of a day's cars, after the steps in which all cars drew `past_kw`.

    Later steps are as forecast. With `true_headroom`, that of the meter is not, so that any plan can be played.
    """
    site = site_of(day)
    clock = Clock(len(past_kw), day.n_steps, day.step_hours)
    truth = Series(*(values[clock.now :] for values in site.truth))
    known = Series(
        *(np.append(true[:1], told[clock.now + 1 :]) for true, told in zip(truth, site.forecast, strict=True))
    )
    bought_kw, _ = meter_kw(Series(*(values[: clock.now] for values in site.truth)), past_kw)
    peak_kw = bought_kw.max(initial=day.peak_kw)
    grid = _Grid(known, site.parents, site.limits_kw, day.demand_charge_per_kw, peak_kw, idle_rise_kw=0.0)
    problem = _assemble(table, extras, clock, grid)
    if true_headroom:
        true_steps = _steps(grid._replace(series=truth), problem.cars, clock.step_hours)
        for name in ("low", "high", "meter_low", "meter_high"):
            problem.steps[name] = true_steps[name]
    return problem


def _assemble(
    table: Array, extras: Array, clock: Clock, grid: _Grid, discharge: bool = True, delays: bool = True
) -> SiteProblem:
    plain, windows = convert(table, table["initial_soc_kwh"].copy(), clock, discharge, delays)
    dt = clock.step_hours
    cars = np.zeros(len(plain), SiteCar.dtype)
    cars[list(Car.dtype.names or ())] = plain
    cars["floor"] = np.minimum(plain["floor"] + formulas.grid_need(extras["min_soc_kwh"], table["efficiency"]), 0.0)
    cars["drain"] = np.maximum(formulas.grid_drain(extras["drain"], table["efficiency"]), 1.0)
    cars["taper"] = extras["taper_share"]
    cars["node"] = extras["node"]
    battery = cars["ceiling"] - cars["floor"]
    cars["charge"] = np.minimum(cars["charge"], cars["taper"] * battery)
    cars["discharge"] = np.minimum(cars["discharge"], battery / cars["drain"])
    cars["last"] = windows[:, 1] = np.clip(extras["latest_step"] - clock.now, windows[:, 0], windows[:, 1])
    return SiteProblem(
        cars=cars,
        steps=_steps(grid, cars, dt),
        parents=grid.parents,
        limits=grid.limits_kw * dt,
        demand_charge=grid.demand_charge_per_kw / dt,
        peak=grid.peak_kw * dt,
        constant=-grid.demand_charge_per_kw * grid.idle_rise_kw,
        windows=windows,
    )


def _steps(grid: _Grid, cars: Array, dt: float) -> Array:
    price, sell, load_kw, sun_kw, import_limit_kw, export_limit_kw = grid.series
    steps = np.zeros(len(price), Step.dtype)
    steps["price"] = price
    steps["sell"] = sell
    steps["bought_from"] = (sun_kw - load_kw) * dt
    steps["sold_until"] = (sun_kw * (sell >= 0) - load_kw) * dt
    steps["sold_from"] = steps["sold_until"] - export_limit_kw * dt
    steps["meter_low"] = -(export_limit_kw + load_kw) * dt
    steps["meter_high"] = np.maximum(import_limit_kw + sun_kw - load_kw, 0.0) * dt  # A forecast load may not fit.
    # Every amount needs finite limits. These lie well beyond what the cars can reach, so that they get no price.
    power = cars["charge"] + cars["discharge"]
    changes = np.bincount(cars["first"], power, len(price) + 1) - np.bincount(cars["last"], power, len(price) + 1)
    reach = np.minimum(2 * np.abs(np.cumsum(changes)[:-1]), grid.limits_kw[BUS] * dt)
    steps["low"] = np.maximum(steps["meter_low"], -reach)
    steps["high"] = np.minimum(steps["meter_high"], reach)
    return steps
