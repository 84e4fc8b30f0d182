"""A batch's `Sites`, and loading days into them.

A day is packed when it is first loaded, and keeps the result. For each field of `Sites`, that has the number of
8-byte words, and then the words of the day's row.
"""

from typing import Any, NamedTuple

import numpy as np

from v2g_env._support.arrays import Array, Ints, borrowing_kernel
from v2g_env.model.records import NOT_LEFT, PLACE
from v2g_env.model.scenario import EV_FIELDS, Scenario
from v2g_env.model.site.steps import CHARGER, METER, NODE, STEP, STOP, Sites
from v2g_env.model.site.table import BUS, SITE_CAR, Series, Site, count_places, node_loads, site_of

MAX_BYTES = 4e9
"""Limit on a batch's series."""
_DAYS_AT_ONCE = 16  # Their words are joined, and should stay in the processor's cache.


class _Packed(NamedTuple):
    words: bytes
    n_cars: int
    n_nodes: int


class SiteHolder:
    """Its room for cars and feeders grows with the days that it gets."""

    def __init__(self, copies: int, places: int, horizon: int) -> None:
        if 2 * copies * horizon * STEP.itemsize > MAX_BYTES:
            raise ValueError(f"{copies:,} sites of {horizon:,} steps need over {MAX_BYTES / 1e9:g} GB; lower num_envs")
        sizes = (1, horizon, horizon, 1, places, places, places, places)
        dtypes = (METER, STEP, STEP, NODE, STOP, CHARGER, PLACE, CHARGER)
        self.arrays = tuple(np.zeros((copies, size), dtype) for size, dtype in zip(sizes, dtypes, strict=True))

    @property
    def sites(self) -> Sites:
        """The `arrays` by name."""
        return Sites(*self.arrays)

    def load(self, days: list[Scenario], rows: Ints) -> None:
        """Put each day into its row. They must fit the places and the horizon."""
        if not days:
            return
        words, cars, nodes = zip(*map(_packed, days), strict=True)
        sites = self.sites
        self.arrays = tuple(
            sites._replace(
                nodes=_widened(sites.nodes, max(nodes)),
                cars=_widened(sites.cars, max(cars)),
                cars_chargers=_widened(sites.cars_chargers, max(cars)),
            )
        )
        targets = tuple(array.view(np.int64) for array in self.arrays)
        for first in range(0, len(rows), _DAYS_AT_ONCE):
            some = slice(first, first + _DAYS_AT_ONCE)
            _scatter(np.frombuffer(b"".join(words[some]), np.int64), rows[some], targets)


def first_cars(day: Scenario) -> Array:
    """Of `EV_DTYPE`: the first car of each place, with the departure that a policy sees."""
    return _as_seen(day)[_first_of_each_place(day)]


def observed_series(series: Series, bus_kw: float) -> Series:
    """The series, with each limit lowered to the most that the bus could make the meter see."""
    return series._replace(
        import_limit_kw=np.minimum(series.import_limit_kw, bus_kw + series.site_load_kw),
        export_limit_kw=np.minimum(series.export_limit_kw, bus_kw + series.sun_kw),
    )


def _widened(array: Array, width: int) -> Array:
    if width <= array.shape[1]:
        return array
    wider = np.zeros((len(array), width), array.dtype)
    wider[:, : array.shape[1]] = array
    return wider


def _packed(day: Scenario) -> _Packed:
    if "_packed_site_rows" not in vars(day):  # `Scenario` leaves such names out of its pickles.
        words = b"".join(np.int64(row.nbytes // 8).tobytes() + row.tobytes() for row in _rows_of(day))
        vars(day)["_packed_site_rows"] = _Packed(words, day.n_evs, len(day.feeders) + 1)
    packed: _Packed = vars(day)["_packed_site_rows"]
    return packed


def _rows_of(day: Scenario) -> Sites:
    site = site_of(day)
    firsts = _first_of_each_place(day)
    nodes, walk = _walk_the_tree(site, site.cars["node"][firsts])
    chargers = _chargers(day, site, positions=np.argsort(walk["place"]))
    return Sites(
        meters=np.array([(len(nodes), day.demand_charge_per_kw, day.peak_kw, day.peak_kw)], METER),
        truth=np.column_stack(observed_series(site.truth, day.bus_kw)),
        forecast=np.column_stack(observed_series(site.forecast, day.bus_kw)),
        nodes=nodes,
        walk=walk,
        chargers=chargers[firsts],
        cars=_on_arrival(day),
        cars_chargers=chargers,
    )


def _first_of_each_place(day: Scenario) -> Ints:
    places = site_of(day).cars["place"]
    in_turn = np.lexsort((day.table["arrival_step"], places))
    return in_turn[np.searchsorted(places[in_turn], np.arange(count_places(day)))]


def _walk_the_tree(site: Site, nodes_of_places: Ints) -> tuple[Array, Array]:
    """The `NODE` records, and a walk that visits each node's own places and then those of its children."""
    n_nodes = len(site.parents)
    below = node_loads(site.parents, nodes_of_places, np.ones(len(nodes_of_places))).astype(np.int64)
    own = np.bincount(nodes_of_places, minlength=n_nodes)
    first = np.zeros(n_nodes, np.int64)
    free_from = own.copy()
    for node in range(BUS + 1, n_nodes):
        first[node] = free_from[site.parents[node]]
        free_from[site.parents[node]] += below[node]
        free_from[node] += first[node]
    nodes = np.zeros(n_nodes, NODE)
    nodes["parent"] = site.parents
    nodes["first"] = first
    nodes["end"] = first + below
    nodes["limit_kw"] = site.limits_kw
    walk = np.zeros(len(nodes_of_places), STOP)
    walk["place"] = np.argsort(first[nodes_of_places], kind="stable")
    return nodes, walk


def _chargers(day: Scenario, site: Site, positions: Ints) -> Array:
    """Each car's `CHARGER` record."""
    tightest_kw = np.full(len(site.parents), np.inf)
    for node in range(BUS + 1, len(site.parents)):
        tightest_kw[node] = min(site.limits_kw[node], tightest_kw[site.parents[node]])
    chargers = np.zeros(day.n_evs, CHARGER)
    chargers[list(SITE_CAR.names or ())] = site.cars
    chargers["car"] = np.arange(day.n_evs)
    chargers["true_departure_step"] = day.table["desired_departure_step"]
    chargers["event_step"] = np.minimum(chargers["true_departure_step"], _as_seen(day)["desired_departure_step"])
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
def _scatter(words: Ints, rows: Ints, targets: tuple[Any, ...]) -> None:
    at = 0
    for b in rows:
        for target in targets:
            count = words[at]
            row = target[b]
            for k in range(count):
                row[np.uint64(k)] = words[np.uint64(at + 1 + k)]
            at += 1 + count
