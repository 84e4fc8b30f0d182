"""Small days for tests, and the model's cost and limits written again in plain loops."""

import numpy as np
import pytest
from hypothesis import strategies as st

from v2g_env import EV, Scenario

CAR = {
    "capacity_kwh": 40,
    "initial_soc_kwh": 10,
    "desired_soc_kwh": 20,
    "efficiency": 0.8,
    "wear_cost": 0.1,
    "max_charge_kw": 5,
    "max_discharge_kw": 4,
    "delay_weight": 3,
    "shortfall_weight": 2,
    "desired_departure_step": 2,
}


def small_day(*cars, **fields):
    """Four hours. Each argument holds one car's changes to CAR."""
    defaults = {"step_minutes": 60, "bus_kw": 6, "price_per_kwh": [0.1, 0.3, 0.2, 0.4]}
    return Scenario(**defaults | fields, evs=[EV(**CAR | changes) for changes in cars or [{}]])


def random_day(seed, most_cars=6, most_steps=24):
    """Zeros, full and empty batteries, negative prices and late arrivals are all common."""
    rng = np.random.default_rng(seed)
    steps = int(rng.integers(1, most_steps + 1))

    def pick(*values):
        return float(rng.choice(values))

    evs = []
    for _ in range(rng.integers(1, most_cars + 1)):
        capacity = pick(0, 8, 8, 24, 24, 40, 77)
        arrival = int(rng.integers(steps + 1) * (rng.random() < 0.4))
        evs.append(
            EV(
                capacity_kwh=capacity,
                initial_soc_kwh=capacity * pick(0, 1, *rng.random(3)),
                desired_soc_kwh=capacity * pick(0, 1, *rng.random(3)),
                efficiency=pick(0.6, 0.87, 1),
                wear_cost=pick(0, 0.01, 0.13),
                max_charge_kw=pick(0, 3.7, 6.6, 6.6, 22),
                max_discharge_kw=pick(0, 3.7, 6.6, 11),
                delay_weight=pick(0, 0.05, 1, 31, 200),
                shortfall_weight=pick(0, 0.02, 0.5, 10),
                desired_departure_step=int(rng.integers(arrival, steps + 1)),
                arrival_step=arrival,
            )
        )
    prices = np.repeat(rng.normal(0.1, 0.15, steps), rng.integers(1, 4))[:steps]
    return Scenario(step_minutes=pick(5, 15, 30, 60), bus_kw=pick(0, 2, 7, 7, 15, 100), price_per_kwh=prices, evs=evs)


def random_schedule(env, seed):
    """What seeded random actions do in an environment of one day. Holds are more likely than not."""
    env.reset()
    size = env.action_space.shape[0]
    is_hold = np.arange(size) >= size // 2
    for action in np.random.default_rng(seed).uniform(-1, 1, (env.scenario.n_steps, size)):
        env.step(action + 0.5 * is_hold)
    return env.schedule()


def amounts(most):
    return st.one_of(st.just(0.0), st.floats(0, most), st.floats(0, most / 100))


@st.composite
def any_day(draw):
    steps = draw(st.integers(1, 10))
    evs = []
    for _ in range(draw(st.integers(1, 5))):
        capacity = draw(amounts(1000))
        arrival = draw(st.integers(0, steps))
        charges = [capacity * draw(st.floats(0, 1)) for _ in range(2)]
        rest = [draw(amounts(most)) for most in (5, 500, 500, 1000, 1000)]
        evs.append(
            EV(
                capacity,
                *charges,
                draw(st.floats(0.01, 1)),
                *rest,
                draw(st.integers(arrival, steps)),
                arrival,
            )
        )
    prices = draw(st.lists(st.floats(-10, 10), min_size=steps, max_size=steps))
    return Scenario(step_minutes=draw(st.floats(0.5, 240)), bus_kw=draw(amounts(500)), price_per_kwh=prices, evs=evs)


def plain_cost(day, schedule, slack=1e-9):
    """Assert every constraint, and return the social cost."""
    dt = day.step_minutes / 60
    total = 0.0
    for ev, powers, leaves in zip(day.evs, schedule.power_kw.tolist(), schedule.departure_step, strict=True):
        assert ev.arrival_step <= leaves <= len(powers)
        soc = ev.initial_soc_kwh
        for t, power in enumerate(powers):
            assert power == 0 or ev.arrival_step <= t < leaves
            assert -ev.max_discharge_kw - slack <= power <= ev.max_charge_kw + slack
            soc += ev.efficiency * power * dt
            assert -slack <= soc <= ev.capacity_kwh + slack
            total += dt * (day.price_per_kwh[t] * power + ev.wear_cost * abs(power))
        total += ev.delay_weight * ((leaves - ev.desired_departure_step) * dt) ** 2
        total += ev.shortfall_weight * max(0, ev.desired_soc_kwh - soc) ** 2
    assert np.abs(schedule.power_kw.sum(axis=0)).max() <= day.bus_kw + slack
    return total


def close(value, tolerance):
    """Relative above 1, and absolute below."""
    return pytest.approx(value, rel=tolerance, abs=tolerance)


TIGHT = small_day({}, {"delay_weight": 1}, {"desired_soc_kwh": 16, "desired_departure_step": 1})
