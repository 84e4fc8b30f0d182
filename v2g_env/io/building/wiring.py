"""Which charger each visit uses, and which feeder each charger is on."""

import fnmatch
from collections.abc import Mapping, Sequence
from typing import Any

from v2g_env._support.checks import listing, number, show
from v2g_env.io.building.visits import Visit
from v2g_env.model.limits import MAX_BUS_KW
from v2g_env.model.scenario import EV


class Wiring:
    """Cars take their logged chargers in turn. Those without one share a pool, which is as large as they need."""

    def __init__(self, visits: list[list[Visit]], feeders: Sequence[Mapping[str, Any]], notes: list[str]) -> None:
        outlets = {outlet for day in visits for outlet in _outlets(day)}
        self._index_of = {outlet: index for index, outlet in enumerate(sorted(outlets))}
        names = sorted({name for name, _ in outlets if name})
        wired = sorted((_feeder(given, names) for given in feeders), key=lambda pair: -len(pair[1]))
        self.feeders = [{"limit_kw": limit_kw, "parent": _parent(k, wired)} for k, (limit_kw, _) in enumerate(wired)]
        self._feeder_of = {name: k for k, (_, members) in enumerate(wired) for name in members}  # the innermost
        pooled = sum(not name for name, _ in outlets)
        if names:
            notes.append(
                f"Cars use the log's {len(names):,} chargers in turn. Stays that overlap on one take "
                f"{len(outlets) - pooled - len(names):,} more outlets."
            )
        if pooled:
            notes.append(f"Cars whose charger the log does not name share {pooled:,}, each taking the longest free.")

    def connected(self, visits: list[Visit], cars: list[EV]) -> list[EV]:
        """One date's cars on their chargers."""
        pairs = zip(cars, _outlets(visits), strict=True)
        return [
            ev.replace(charger=self._index_of[outlet], feeder=self._feeder_of.get(outlet[0])) for ev, outlet in pairs
        ]


def _outlets(visits: list[Visit]) -> list[tuple[str, int]]:
    """For each visit, its charger's name and which of that charger's outlets it takes."""
    free_from: dict[str, list[int]] = {}
    outlets = {}
    for k in sorted(range(len(visits)), key=lambda k: visits[k].arrival_step):
        visit = visits[k]
        steps = free_from.setdefault(visit.stay.charger, [])
        if not steps or min(steps) > visit.arrival_step:
            steps.append(0)
        outlet = steps.index(min(steps))
        steps[outlet] = visit.departure_step
        outlets[k] = (visit.stay.charger, outlet)
    return [outlets[k] for k in range(len(visits))]


def _feeder(given: Any, names: list[str]) -> tuple[float, set[str]]:
    """Its limit and its chargers. A station's name stands for all of its connectors."""
    if not isinstance(given, Mapping) or set(given) != {"limit_kw", "chargers"} or isinstance(given["chargers"], str):
        raise ValueError(f"a feeder is {show(given)}; it must be such as {{'limit_kw': 22, 'chargers': ['A*', 'B1']}}")
    if not names:
        raise ValueError("feeders need the log's chargers; name their column with columns={'charger': ...}")
    members = set()
    for pattern in map(str, given["chargers"]):
        spellings = (pattern.casefold(), f"{pattern.casefold()}/*")
        found = {
            name for name in names if name == pattern or any(fnmatch.fnmatchcase(name.casefold(), p) for p in spellings)
        }
        if not found:
            raise ValueError(f"a feeder has the charger {show(pattern)}, and the log's are: {listing(names, 120)}")
        members |= found
    return number("a feeder's limit", given["limit_kw"], 0, MAX_BUS_KW), members


def _parent(index: int, wired: list[tuple[float, set[str]]]) -> int | None:
    """The smallest feeder that has all of this one's chargers. The larger ones come first."""
    members = wired[index][1]
    sharing = [k for k in range(index) if wired[k][1] & members]
    for k in sharing:
        if not members <= wired[k][1]:
            raise ValueError(
                f"two feeders share {listing(sorted(members & wired[k][1]))}, and neither has all of the other's "
                "chargers; feeders must form a tree"
            )
    return max(sharing, default=None)
