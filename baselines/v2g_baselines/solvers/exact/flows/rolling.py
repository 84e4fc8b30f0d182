"""The optimal cost-to-go of one day, step after step, from a flows' tree that keeps its arrays.

Setting up a search takes Python longer than most of these solves take. So the problem keeps the shape of the whole
day: a car's first step is never before now, and a car that has left is a blank.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from v2g_baselines.solvers.cars import fill_cars
from v2g_baselines.solvers.exact.best import LEAST_GAP, bound_after_step, cutoff_for, stays_optimal
from v2g_baselines.solvers.exact.first_plan import departures_in_turn
from v2g_baselines.solvers.exact.flows.growth import (
    BEST,
    CURRENT,
    FIRST_WAITING,
    RING,
    ROOT,
    STATE,
    Queue,
    Slots,
    copy_flow,
    copy_windows,
    grow,
)
from v2g_baselines.solvers.exact.flows.tree import FIRST_QUEUE, queue_space, scratch_for, slot_space
from v2g_baselines.solvers.plans import make_plan
from v2g_baselines.solvers.problem import Problem
from v2g_baselines.solvers.scales import scales_of
from v2g_env._support.arrays import Array, Floats, Ints, borrowing, borrowing_kernel, linked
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
        slots = slot_space(n_cars, len(problem.price))
        slots.energy[BEST] = slots.value[BEST] = slots.mu[BEST] = 0.0
        slots.departures[BEST] = departures_in_turn(problem)
        self._arrays = (tuple(slots), tuple(queue_space(n_cars, FIRST_QUEUE)), np.zeros(n_cars, np.bool_))
        self._states = np.zeros(1, STATE)
        self._states["bound"] = -math.inf

    def cost_to_go(self, places: Array, now: int) -> float | None:
        """From a batch's places, one step after the last call or at step 0. ``None`` if the proof needs more work."""
        cars, price, *_ = station = self._station
        arrays = (*self._arrays, scratch_for(len(cars), len(price)))
        clock = (now, len(price), self._step_hours)
        cost, is_proved = _roll(places, clock, station, self._states, arrays[:2], arrays[3][-1], self._small_cost)
        if is_proved:
            return cost
        goal = (cost, cutoff_for(cost, LEAST_GAP, self._small_cost), LEAST_GAP, self._small_cost)
        grow(station, self._states, arrays, goal, (_MOST_VISITS, _MOST_VISITS, _MOST_VISITS, True))
        state = self._states[0]
        cost = float(state["cost"])
        is_closed = state["queued"] == 0 or state["bound"] >= state["cutoff"]
        return cost if is_closed and stays_optimal(cost, state["bound"], self._small_cost) else None


@borrowing_kernel
@linked(Path(__file__).parents[2])
def _roll(
    places: Array,
    clock: tuple[Any, ...],
    station: tuple[Any, ...],
    states: Array,
    arrays: tuple[Any, ...],
    received: Floats,
    small_cost: float,
) -> tuple[float, bool]:
    """Returns the cost of what is left of the best plan, and whether that is optimal. If not, the tree is replanted."""
    cars, price, bus, _, _ = station
    state = states[0]
    slots = Slots(*arrays[0])
    queue = Queue(*arrays[1])
    now = clock[0]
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
    _replant(state, slots, queue, now)
    return cost, False


@borrowing
def _fill_from_now(places: Array, clock: tuple[Any, ...], cars: Array, windows: Ints) -> None:
    now = clock[0]
    fill_cars(places, places["soc_kwh"], clock, True, True, (cars, windows))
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


@borrowing
def _replant(state: Any, slots: Slots, queue: Queue, now: int) -> None:
    """Keep the bus prices that were useful, and start the root from the best plan."""
    kept = 0
    for slot in range(RING):
        if slots.useful[slot] and kept < RING - 2:
            for t in range(slots.mu.shape[1]):
                slots.mu[kept, t] = slots.mu[slot, t] if t >= now else 0.0
            kept += 1
        slots.useful[slot] = False
    for t in range(now):
        slots.mu[BEST, t] = 0.0
    copy_flow(slots, BEST, kept)
    copy_windows(queue.windows[ROOT], queue.windows[FIRST_WAITING])
    queue.waiting[0].bound = -np.inf
    queue.waiting[0].parent = kept + 1
    state.stored = kept + 1
    state.priced = 0
    state.queued = 1
    state.least_closed = np.inf
