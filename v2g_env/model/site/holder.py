"""A batch's `Sites`, and loading days into them.

The rows are derived for many days at once, from their `DayColumns`. Drawn days are written as they come. A `Scenario`
is packed when it is first loaded, and keeps the result. For each array of `Sites`, that has the number of 8-byte words,
and then the words of the day's row.
"""

from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel
from v2g_env.model.columns import NONE, DayColumns, columns_of, inverted, picked, put_rows
from v2g_env.model.records import NOT_LEFT, PLACE
from v2g_env.model.scenario import EV_DTYPE, EV_FIELDS, Scenario, kept_by_day
from v2g_env.model.site.steps import ROUGH_STEP, STEP, Charger, Meter, Node, SiteArrays, Sites
from v2g_env.model.site.table import BUS, Series, series_of, site_cars, tree_of

MAX_BYTES = 4e9
"""Limit on a batch's series."""
_OF_A_COPY = slice(1, 4)  # of the fields of `Sites`
_SHARED = slice(4, None)
_DAYS_AT_ONCE = 16  # Their words are joined, and should stay in the processor's cache.


class SiteRows(NamedTuple):
    """Some days, as a batch holds them when they begin."""

    sites: Sites  # with one row a day in each array
    first_cars: Array  # (days, places) of PLACE
    n_places: Ints


class _Packed(NamedTuple):
    first_cars: bytes
    of_a_copy: bytes
    shared: bytes
    n_cars: int
    n_nodes: int


class SiteHolder:
    """Owns a batch's `Sites`, and widens their arrays when a day has more cars or feeders."""

    def __init__(self, copies: int, places: int, horizon: int) -> None:
        if copies * horizon * (STEP.itemsize + ROUGH_STEP.itemsize) > MAX_BYTES:
            raise ValueError(f"{copies:,} sites of {horizon:,} steps need over {MAX_BYTES / 1e9:g} GB; lower num_envs")
        sizes = (1, places, places, horizon, horizon, 1, places)
        dtypes = (Meter.dtype, Charger.dtype, PLACE, STEP, ROUGH_STEP, Node.dtype, Charger.dtype)
        rows = (np.zeros((copies, size), dtype) for size, dtype in zip(sizes, dtypes, strict=True))
        self.arrays: SiteArrays = (np.zeros(copies, np.int64), *rows)
        self._row_of: dict[bytes, int] = {}
        self._free_rows = list(range(copies - 1, -1, -1))

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {"_shelf_of": "_row_of", "_free_shelves": "_free_rows"}  # since version 0.2.0
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})

    @property
    def sites(self) -> Sites:
        """The `arrays` by name."""
        return Sites(*self.arrays)

    def load(self, days: list[Scenario], rows: Ints) -> None:
        """Put each day into its row. They must fit the places and the horizon."""
        if not days:
            return
        _, of_copies, shared, cars, nodes = zip(*map(_site_words, days), strict=True)
        sites = self._with_room(max(cars), max(nodes))
        _write(of_copies, rows, self.arrays[_OF_A_COPY])
        wanted = dict.fromkeys(shared)
        if sum(words not in self._row_of for words in wanted) > len(self._free_rows):
            self._free_unused_rows(keep=np.delete(sites.shared_rows, rows), wanted=wanted)
        new = {words: self._free_rows.pop() for words in wanted if words not in self._row_of}
        _write(tuple(new), np.array(list(new.values()), np.int64), self.arrays[_SHARED])
        self._row_of |= new
        sites.shared_rows[rows] = [self._row_of[words] for words in shared]

    def separate(self, rows: Ints) -> None:
        """Give each of these copies a shared row of its own, for a day that `load_rows` is about to write."""
        shared_rows = self.sites.shared_rows
        if len(rows) > len(self._free_rows):
            self._free_unused_rows(keep=np.delete(shared_rows, rows), wanted={})
        shared_rows[rows] = [self._free_rows.pop() for _ in range(len(rows))]

    def load_rows(self, new: Sites, rows: Ints) -> None:
        """Put each day of `site_rows` into its row. These copies must be `separate`."""
        sites = self._with_room(new.cars.shape[1], new.nodes.shape[1])
        for target, records in zip(sites[_OF_A_COPY], new[_OF_A_COPY], strict=True):
            put_rows(target, rows, records)
        for target, records in zip(sites[_SHARED], new[_SHARED], strict=True):
            put_rows(target, sites.shared_rows[rows], records)

    def _with_room(self, n_cars: int, n_nodes: int) -> Sites:
        sites = self.sites
        sites = sites._replace(
            nodes=_widened(sites.nodes, n_nodes),
            cars=_widened(sites.cars, n_cars),
            cars_chargers=_widened(sites.cars_chargers, n_cars),
        )
        self.arrays = tuple(sites)
        return sites

    def _free_unused_rows(self, keep: Ints, wanted: dict[bytes, None]) -> None:
        """Free the shared rows that are neither kept nor wanted. There is one for each copy, so enough come free."""
        in_use = set(keep.tolist())
        self._row_of = {words: row for words, row in self._row_of.items() if row in in_use or words in wanted}
        free = set(range(len(self.arrays[0]))) - in_use - set(self._row_of.values())
        self._free_rows = sorted(free, reverse=True)


def first_cars(day: Scenario) -> bytes:
    """As `EV_DTYPE`: the first car of each place, with the departure that a policy sees."""
    return _site_words(day).first_cars


def site_rows(days: DayColumns) -> SiteRows:
    """The days' records. Those beyond a day's own cars and places mean nothing."""
    cars = cars_on_arrival(days)
    extras = site_cars(days)
    bus_kw = float(days.fields["bus_kw"])
    parents, limits_kw = tree_of(bus_kw, days.field("feeders", ()))
    firsts, n_places = _first_of_each_place(days, extras) if "charger" in days.cars else (None, days.n_evs)

    def of_places(of_cars: Array) -> Array:
        return of_cars[:, : n_places.max()] if firsts is None else picked(of_cars, firsts)

    nodes_of_places = of_places(np.full(days.shape, extras["node"]))
    nodes, positions = _walk_the_tree(parents, limits_kw, nodes_of_places, n_places)
    chargers = _chargers(days, extras, cars["desired_departure_step"])
    chargers["position"] = picked(positions, np.minimum(extras["place"], n_places[:, None] - 1))
    chargers["feeder_limit_kw"] = _tightest_limits_kw(parents, limits_kw)[extras["node"]]
    truth, forecast = (observed_series(series, bus_kw) for series in series_of(days))
    sites = Sites(
        shared_rows=np.zeros(0, np.int64),
        meters=_meters(days, len(parents)),
        chargers=of_places(chargers),
        cars=cars,
        truth=_steps(truth, STEP),
        forecast=_steps(forecast, ROUGH_STEP),
        nodes=nodes,
        cars_chargers=chargers,
    )
    return SiteRows(sites, of_places(cars), n_places)


def cars_on_arrival(days: DayColumns) -> Array:
    """(days, cars) of `PLACE`, with the departures that a policy sees as the cars arrive."""
    cars = np.zeros(days.shape, PLACE)
    for name in EV_FIELDS:
        cars[name] = days.of_cars(name)
    if "announced_departure_step" in days.cars:
        announced = days.cars["announced_departure_step"]
        desired = days.cars["desired_departure_step"]
        is_believed = cars["arrival_step"] < np.minimum(announced, desired)  # never `NONE`
        cars["desired_departure_step"] = np.where(is_believed, announced, desired)
    cars["departure_step"] = NOT_LEFT
    cars["soc_kwh"] = days.of_cars("initial_soc_kwh")
    cars["log_delay_weight"] = np.log1p(cars["delay_weight"])
    cars["log_shortfall_weight"] = np.log1p(cars["shortfall_weight"])
    return cars


def observed_series(series: Series, bus_kw: float) -> Series:
    """The series, with each limit lowered to the most that the bus could make the meter see."""
    return series._replace(
        import_limit_kw=np.minimum(series.import_limit_kw, bus_kw + series.site_load_kw),
        export_limit_kw=np.minimum(series.export_limit_kw, bus_kw + series.sun_kw),
    )


def _write(packed: tuple[bytes, ...], rows: Ints, arrays: tuple[Array, ...]) -> None:
    targets = tuple(array.view(np.int64) for array in arrays)
    for first in range(0, len(rows), _DAYS_AT_ONCE):
        some = slice(first, first + _DAYS_AT_ONCE)
        _scatter(np.frombuffer(b"".join(packed[some]), np.int64), rows[some], targets)


def _widened(array: Array, width: int) -> Array:
    if width <= array.shape[1]:
        return array
    wider = np.zeros((len(array), width), array.dtype)
    wider[:, : array.shape[1]] = array
    return wider


@kept_by_day
def _site_words(day: Scenario) -> _Packed:
    rows = site_rows(columns_of(day))
    words = [np.int64(row.nbytes // 8).tobytes() + row.tobytes() for row in rows.sites]
    return _Packed(
        first_cars=rows.first_cars[list(EV_FIELDS)].astype(EV_DTYPE).tobytes(),
        of_a_copy=b"".join(words[_OF_A_COPY]),
        shared=b"".join(words[_SHARED]),
        n_cars=day.n_evs,
        n_nodes=len(day.feeders) + 1,
    )


def _meters(days: DayColumns, n_nodes: int) -> Array:
    meters = np.zeros(len(days.names), Meter.dtype)
    meters["n_nodes"] = n_nodes
    meters["demand_charge_per_kw"] = days.field("demand_charge_per_kw", 0.0)
    meters["peak_kw"] = meters["idle_peak_kw"] = days.field("peak_kw", 0.0)
    return meters[:, None]


def _steps(series: Series, dtype: np.dtype[np.void]) -> Array:
    steps = np.empty(series.price_per_kwh.shape, dtype)
    for name, values in zip(Series._fields, series, strict=True):
        steps[name] = values
    return steps


def _first_of_each_place(days: DayColumns, extras: dict[str, Any]) -> tuple[Ints, Ints]:
    """(days, places): the car that each place has first. And each day's number of places."""
    n_days, n_cars = days.shape
    is_first = np.ones((n_days, n_cars + 1), np.bool_)  # The last column takes `NO_CAR`.
    is_first[np.arange(n_days)[:, None], extras["next_car"]] = False
    is_first = is_first[:, :n_cars] & (np.arange(n_cars) < days.n_evs[:, None])
    n_places = is_first.sum(axis=1)
    day, car = is_first.nonzero()
    firsts = np.zeros((n_days, n_places.max()), np.int64)
    firsts[day, extras["place"][day, car]] = car
    return firsts, n_places


def _walk_the_tree(parents: Ints, limits_kw: Floats, nodes_of_places: Ints, n_places: Ints) -> tuple[Array, Ints]:
    """The `Node` records, and each place's position in a walk that visits a node's own places before its children."""
    n_days, width = nodes_of_places.shape
    n_nodes = len(parents)
    turn, n_below = _turns_in_the_walk(parents.tolist())
    # The places that a day lacks come after the last node.
    turn_of_place = np.where(np.arange(width) < n_places[:, None], turn[nodes_of_places], n_nodes)
    cell = turn_of_place + (n_nodes + 1) * np.arange(n_days)[:, None]
    own = np.bincount(cell.ravel(), minlength=n_days * (n_nodes + 1)).reshape(n_days, -1)
    before_turn = own.cumsum(axis=1) - own
    nodes = np.zeros((n_days, n_nodes), Node.dtype)
    nodes["parent"] = parents
    nodes["first"] = before_turn[:, turn]
    nodes["end"] = before_turn[:, turn + n_below]
    nodes["limit_kw"] = limits_kw
    return nodes, inverted(turn_of_place.argsort(kind="stable"))


def _turns_in_the_walk(parents: list[int]) -> tuple[Ints, Ints]:
    """Each node's turn in the walk, and the number of nodes that are it or lie below it."""
    below = [1] * len(parents)
    for node in range(len(parents) - 1, BUS, -1):
        below[parents[node]] += below[node]
    turns = [0]
    next_turns = [1]  # of each node's next child
    for node in range(BUS + 1, len(parents)):
        turns.append(next_turns[parents[node]])
        next_turns[parents[node]] += below[node]
        next_turns.append(turns[node] + 1)
    return np.array(turns), np.array(below)


def _tightest_limits_kw(parents: Ints, limits_kw: Floats) -> Floats:
    """Of the feeders from each node up to the bus."""
    tightest_kw = np.full(len(parents), np.inf)
    for node in range(BUS + 1, len(parents)):
        tightest_kw[node] = min(limits_kw[node], tightest_kw[parents[node]])
    return tightest_kw


def _chargers(days: DayColumns, extras: dict[str, Any], seen_step: Ints) -> Array:
    """Each car's `Charger` record, but for its part in the tree."""
    chargers = np.zeros(days.shape, Charger.dtype)
    for name in ("drain", "min_soc_kwh", "taper_share", "node", "next_car", "latest_step"):
        chargers[name] = extras[name]
    chargers["car"] = np.arange(days.shape[1])
    chargers["true_departure_step"] = true_step = days.cars["desired_departure_step"]
    revealed_step = np.minimum(seen_step, true_step)
    chargers["event_step"] = np.where(seen_step == true_step, extras["latest_step"], revealed_step)
    chargers["kw_a_stored_kwh"] = 1 / (extras["drain"] * days.step_hours)
    chargers["kw_an_empty_kwh"] = extras["taper_share"] / (days.of_cars("efficiency") * days.step_hours)
    chargers["is_shared"] = days.of_cars("charger") != NONE
    return chargers


@borrowing_kernel
def _scatter(words: Ints, rows: Ints, targets: tuple[Ints, ...]) -> None:
    at = 0
    for b in rows:
        for target in targets:
            count = words[at]
            row = target[b]
            for k in range(count):
                row[np.uint64(k)] = words[np.uint64(at + 1 + k)]
            at += 1 + count
