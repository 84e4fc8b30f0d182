"""The optimal cost-to-go of one day, step after step, from a flows' tree that keeps its arrays.

Setting up a search takes Python longer than most of these solves take. So the problem keeps the shape of the whole
day: a car's first step is never before now, and a car that has left is a blank.
"""

import math

import numpy as np

from v2g_baselines.solvers.cars import fill_cars, linked_kernel
from v2g_baselines.solvers.exact.best import LEAST_GAP, bound_after_step, cutoff_for, stays_optimal
from v2g_baselines.solvers.exact.first_plan import departures_in_turn
from v2g_baselines.solvers.exact.flows.graph import PlainStation
from v2g_baselines.solvers.exact.flows.growth import BEST, CURRENT, ROOT, Queue, Slots, TreeState, grow, restart
from v2g_baselines.solvers.exact.flows.tree import FIRST_QUEUE, scratch_for
from v2g_baselines.solvers.plans import make_plan
from v2g_baselines.solvers.problem import Problem
from v2g_baselines.solvers.scales import scales_of
from v2g_env._support.arrays import Array, Floats, Ints, borrowing
from v2g_env.model.records import NOT_LEFT

MOST_SECONDS = 0.1
"""What a step's work stays well below. It has no clock."""
_MOST_VISITS = 3_000_000


class RollingTree:
    """Finds a day's optimal cost-to-go after each step, warm-started from the last. `problem` is the whole day's."""

    def __init__(self, problem: Problem, step_hours: float) -> None:
        n_cars = len(problem.cars)
        scales = scales_of(problem)
        self._station = (problem.cars.copy(), problem.price, problem.bus, scales.price, 0.0)
        self._step_hours = step_hours
        self._small_cost = scales.small_cost
        slots = Slots.empty(n_cars, len(problem.price))
        slots.energy[BEST] = slots.value[BEST] = slots.mu[BEST] = 0.0
        slots.departures[BEST] = departures_in_turn(problem)
        self._arrays = (tuple(slots), tuple(Queue.empty(n_cars, FIRST_QUEUE)), np.zeros(n_cars, np.bool_))
        self._states = np.zeros(1, TreeState.dtype)
        self._states["bound"] = -math.inf

    def cost_to_go(self, places: Array, now: int) -> float | None:
        """From a batch's places, one step after the last call or at step 0. ``None`` if the proof needs more work."""
        cars, price, *_ = station = self._station
        *_, received = scratch = scratch_for(len(cars), len(price))
        clock = (now, len(price), self._step_hours)
        cost, is_proved = _roll(places, clock, station, self._states, self._arrays, received, self._small_cost)
        if is_proved:
            return cost
        goal = (cost, cutoff_for(cost, LEAST_GAP, self._small_cost), LEAST_GAP, self._small_cost)
        grow(station, self._states, self._arrays, scratch, goal, (_MOST_VISITS, _MOST_VISITS, _MOST_VISITS, True))
        state = self._states[0]
        cost = float(state["cost"])
        is_closed = state["queued"] == 0 or state["bound"] >= state["cutoff"]
        return cost if is_closed and stays_optimal(cost, state["bound"], self._small_cost) else None


@linked_kernel
def _roll(
    places: Array,
    clock: tuple[int, int, float],
    station: PlainStation,
    states: Array,
    arrays: tuple[tuple[Array, ...], tuple[Array, ...], Array],
    received: Floats,
    small_cost: float,
) -> tuple[float, bool]:
    """Return the cost of what is left of the best plan, and whether that is optimal. If not, restart the tree."""
    cars, price, bus, _, _ = station
    state = states[0]
    slot_arrays, queue_arrays, _ = arrays
    slots = Slots(*slot_arrays)
    queue = Queue(*queue_arrays)
    now, _, _ = clock
    _fill_from_now(places, clock, cars, queue.windows[ROOT])
    trial = queue.windows[CURRENT]
    for n in range(len(cars)):
        root = queue.windows[ROOT, n]
        trial[n, 0] = trial[n, 1] = min(max(slots.departures[BEST, n], root[0]), root[1])
        slots.energy[BEST, n, max(now - 1, 0)] = 0.0
        state.bound = bound_after_step(state.bound, places[n].driver_cost + places[n].energy_cost)
    state.cost = cost = make_plan(cars, price, bus, trial, slots.energy[BEST], slots.departures[BEST], received)
    if stays_optimal(cost, state.bound, small_cost):
        return cost, True
    restart(state, slots, queue, now)
    return cost, False


@borrowing
def _fill_from_now(places: Array, clock: tuple[int, int, float], cars: Array, windows: Ints) -> None:
    now, _, _ = clock
    fill_cars(places, places["soc_kwh"], clock, True, True, cars, windows)
    for n in range(len(cars)):
        car = cars[n]
        if places[n].departure_step != NOT_LEFT:
            car.first = car.due = windows[n, 0] = windows[n, 1] = 0
            car.charge = car.discharge = car.need = 0.0
            continue
        car.first += now
        car.due += now
        windows[n, 1] += now
        windows[n, 0] = windows[n, 0] + now if car.delay else windows[n, 1]  # A free delay needs no branching.
