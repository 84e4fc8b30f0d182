"""States labelled with the oracle's decisions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from v2g_baselines.policies.rules import to_action
from v2g_baselines.solvers.exact.search import Search
from v2g_baselines.solvers.problem import make_problem
from v2g_env import Scenario, StationVectorEnv
from v2g_env._support.arrays import Bools, Floats32
from v2g_env.envs.station import batch_of
from v2g_training.agent.policy import AttentionPolicy

_GAP = 1e-4
_MOST_RELAXATIONS = 60  # A label that is nearly optimal teaches as much as a proved one, in less time.


class Demonstrations(NamedTuple):
    """S states of a station with N places."""

    observations: Floats32  # (S, size)
    energy: Floats32  # (S, N): the oracle's grid-side kWh in this step
    stays: Bools  # (S, N)
    stakes: Floats32  # (S,): the highest marginal value of a kWh among the cars present


def demonstrate(
    days: Sequence[Scenario],
    room: dict[str, int],
    learner: AttentionPolicy,
    learner_share: float,
    haste: float,
    rng: np.random.Generator,
) -> Demonstrations:
    """Play the days, and label every state that has a car.

    In `learner_share` of the steps the learner acts, and the oracle then plans anew from wherever that led
    (DAgger). In the others the oracle follows its plan, which needs no solve. A share of 0 is plain cloning.

    The oracle sees prices that rise by `haste` an hour. With hindsight it can put charging off until the last
    moment, which a learner that may be surprised by new cars must not copy.
    """
    envs = StationVectorEnv(len(days), scenarios=days, **room)  # type: ignore[arg-type]
    observations, _ = envs.reset(options={"scenario": list(days)})
    batch = batch_of(envs)
    horizon, copies, places = batch.powers.shape
    energy, values = np.zeros((2, copies, places, horizon))
    departures, stale = np.zeros((copies, places), np.int64), np.ones(copies, np.bool_)
    lengths, hours = batch.days["n_steps"].copy(), batch.days["step_hours"][:, None].copy()
    steps = []
    for t in range(lengths.max()):
        here = (batch.places["departure_step"] < 0) & (batch.places["arrival_step"] <= t) & (t < lengths)[:, None]
        busy = here.any(axis=1)
        for b in np.flatnonzero(stale & busy).tolist():
            state = envs.state(b)
            problem = make_problem(days[b], state)
            problem.price[:] += haste * days[b].step_hours * np.arange(len(problem.price))
            search = Search(problem, _GAP).run(_MOST_RELAXATIONS)
            cars, rest = np.flatnonzero(state.departure_step < 0), slice(t, lengths[b])
            energy[b, cars, rest], values[b, cars, rest] = search.flow.energy, search.flow.value[:, :-1]
            departures[b, cars], stale[b] = search.departures + t, False
        planned, stays = energy[..., t] * here, here & (departures > t)
        stakes = np.abs(values[..., t] * here).max(axis=1)
        steps.append((observations[busy], planned[busy], stays[busy], stakes[busy]))
        actions = to_action(planned / hours, stays, batch.places["max_charge_kw"], batch.places["max_discharge_kw"])
        learning = busy & (rng.random(copies) < learner_share)
        if learning.any():
            own = learner.predict(observations[learning], deterministic=True)[0]
            due = (here & (batch.places["desired_departure_step"] <= t))[learning]
            other_hold = due & ((own[:, places:] > 0) != stays[learning])
            other_power = np.abs(own - actions[learning])[:, :places] > 1e-5
            stale[learning] = (other_hold | other_power).any(axis=1)
            actions[learning] = own
        observations = envs.step(actions.astype(np.float32))[0]
    seen, kwh, staying, worth = (np.concatenate(column) for column in zip(*steps, strict=True))
    return Demonstrations(seen, kwh.astype(np.float32), staying, worth.astype(np.float32))
