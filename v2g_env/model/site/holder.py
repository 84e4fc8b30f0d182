"""A batch's `Sites`, and loading days into them.

A day is packed when it is first loaded, and keeps the result. For each array of `Sites`, that has the number of
8-byte words, and then the words of the day's row.
"""

from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Ints, borrowing_kernel
from v2g_env.model.records import NOT_LEFT, PLACE
from v2g_env.model.scenario import EV_FIELDS, Scenario, kept_by_day
from v2g_env.model.site.steps import ROUGH_STEP, STEP, Charger, Meter, Node, SiteArrays, Sites
from v2g_env.model.site.table import BUS, Series, Site, count_places, node_loads, site_of

MAX_BYTES = 4e9
"""Limit on a batch's series."""
_OF_A_COPY = slice(1, 4)  # of the fields of `Sites`
_SHARED = slice(4, None)
_DAYS_AT_ONCE = 16  # Their words are joined, and should stay in the processor's cache.


class _Packed(NamedTuple):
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
        of_copies, shared, cars, nodes = zip(*map(_site_words, days), strict=True)
        sites = self.sites
        sites = sites._replace(
            nodes=_widened(sites.nodes, max(nodes)),
            cars=_widened(sites.cars, max(cars)),
            cars_chargers=_widened(sites.cars_chargers, max(cars)),
        )
        self.arrays = tuple(sites)
        _write(of_copies, rows, self.arrays[_OF_A_COPY])
        wanted = dict.fromkeys(shared)
        if sum(words not in self._row_of for words in wanted) > len(self._free_rows):
            self._free_unused_rows(keep=np.delete(sites.shared_rows, rows), wanted=wanted)
        new = {words: self._free_rows.pop() for words in wanted if words not in self._row_of}
        _write(tuple(new), np.array(list(new.values()), np.int64), self.arrays[_SHARED])
        self._row_of |= new
        sites.shared_rows[rows] = [self._row_of[words] for words in shared]

    def _free_unused_rows(self, keep: Ints, wanted: dict[bytes, None]) -> None:
        """Free the shared rows that are neither kept nor wanted. There is one for each copy, so enough come free."""
        in_use = set(keep.tolist())
        self._row_of = {words: row for words, row in self._row_of.items() if row in in_use or words in wanted}
        self._free_rows = list(set(range(len(self.arrays[0]))) - set(self._row_of.values()))


def first_cars(day: Scenario) -> Array:
    """Of `EV_DTYPE`: the first car of each place, with the departure that a policy sees."""
    return _as_seen(day)[_first_of_each_place(day)]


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
    words = [np.int64(row.nbytes // 8).tobytes() + row.tobytes() for row in _rows_of(day)]
    return _Packed(b"".join(words[_OF_A_COPY]), b"".join(words[_SHARED]), day.n_evs, len(day.feeders) + 1)


def _rows_of(day: Scenario) -> Sites:
    site = site_of(day)
    firsts = _first_of_each_place(day)
    nodes, positions = _walk_the_tree(site, site.cars["node"][firsts])
    chargers = _chargers(day, site, positions)
    return Sites(
        shared_rows=np.zeros(0, np.int64),
        meters=np.array([(len(nodes), 0, day.demand_charge_per_kw, day.peak_kw, day.peak_kw)], Meter.dtype),
        truth=np.column_stack(observed_series(site.truth, day.bus_kw)),
        forecast=np.column_stack(observed_series(site.forecast, day.bus_kw)).astype(np.float32),
        nodes=nodes,
        chargers=chargers[firsts],
        cars=_on_arrival(day),
        cars_chargers=chargers,
    )


def _first_of_each_place(day: Scenario) -> Ints:
    places = site_of(day).cars["place"]
    in_turn = np.lexsort((day.table["arrival_step"], places))
    return in_turn[np.searchsorted(places[in_turn], np.arange(count_places(day)))]


def _walk_the_tree(site: Site, nodes_of_places: Ints) -> tuple[Array, Array]:
    """The `Node` records, and each place's position in a walk that visits a node's own places before its children."""
    n_nodes = len(site.parents)
    below = node_loads(site.parents, nodes_of_places, np.ones(len(nodes_of_places))).astype(np.int64)
    own = np.bincount(nodes_of_places, minlength=n_nodes)
    first = np.zeros(n_nodes, np.int64)
    free_from = own.copy()
    for node in range(BUS + 1, n_nodes):
        first[node] = free_from[site.parents[node]]
        free_from[site.parents[node]] += below[node]
        free_from[node] += first[node]
    nodes = np.zeros(n_nodes, Node.dtype)
    nodes["parent"] = site.parents
    nodes["first"] = first
    nodes["end"] = first + below
    nodes["limit_kw"] = site.limits_kw
    walk = np.argsort(first[nodes_of_places], kind="stable")
    return nodes, np.argsort(walk)


def _chargers(day: Scenario, site: Site, positions: Ints) -> Array:
    """Each car's `Charger` record."""
    tightest_kw = np.full(len(site.parents), np.inf)
    for node in range(BUS + 1, len(site.parents)):
        tightest_kw[node] = min(site.limits_kw[node], tightest_kw[site.parents[node]])
    chargers = np.zeros(day.n_evs, Charger.dtype)
    for name in set(site.cars.dtype.names or ()) & set(Charger.dtype.names or ()):
        chargers[name] = site.cars[name]
    chargers["car"] = np.arange(day.n_evs)
    chargers["true_departure_step"] = day.table["desired_departure_step"]
    seen_step = _as_seen(day)["desired_departure_step"]
    is_true = seen_step == chargers["true_departure_step"]
    revealed_step = np.minimum(seen_step, chargers["true_departure_step"])
    chargers["event_step"] = np.where(is_true, chargers["latest_step"], revealed_step)
    chargers["kw_a_stored_kwh"] = 1 / (chargers["drain"] * day.step_hours)
    chargers["kw_an_empty_kwh"] = chargers["taper_share"] / (day.table["efficiency"] * day.step_hours)
    chargers["position"] = positions[site.cars["place"]]
    chargers["feeder_limit_kw"] = tightest_kw[site.cars["node"]]
    chargers["is_shared"] = [ev.charger is not None for ev in day.evs]
    return chargers


def _as_seen(day: Scenario) -> Array:
    """The cars, with the departures that a policy sees as they arrive."""
    cars = day.table
    for car, ev in enumerate(day.evs):
        announced = ev.announced_departure_step
        if announced is not None and ev.arrival_step < min(announced, ev.desired_departure_step):
            cars["desired_departure_step"][car] = announced
    return cars


def _on_arrival(day: Scenario) -> Array:
    cars = np.zeros(day.n_evs, PLACE)
    cars[list(EV_FIELDS)] = _as_seen(day)
    cars["departure_step"] = NOT_LEFT
    cars["soc_kwh"] = cars["initial_soc_kwh"]
    cars["log_delay_weight"] = np.log1p(cars["delay_weight"])
    cars["log_shortfall_weight"] = np.log1p(cars["shortfall_weight"])
    return cars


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
