"""Tables of the measures that a comparison and the benchmark share. Each fits a terminal of 80 columns."""

from collections.abc import Mapping, Sequence
from typing import Any

from v2g_training.evaluation.measures import COST_PARTS
from v2g_training.pages.page import Grid

SERVICE = (
    "Delivered is the share of the wanted energy, for all drivers and for the worst-served tenth. A satisfied driver "
    "left on time, within 1% of the battery from the wish. Throughput is what went into and out of a battery."
)
_SHARES = {"delivered_share": "delivered", "worst_served_share": "worst-served tenth", "satisfied_share": "satisfied"}
_AMOUNTS = {"throughput_kwh": "throughput (kWh)", "peak_kw": "peak (kW)"}


def measure_grids(header: Sequence[str], rows: Mapping[Any, Mapping[str, Any]]) -> list[Grid]:
    """The parts of the cost, and the service. A row's key is a tuple of its first cells, which `header` names."""
    parts = [[*names, *(f"{row[key]:z,.2f}" for key in COST_PARTS)] for names, row in rows.items()]
    service = [
        [*names, *(f"{row[key]:.1%}" for key in _SHARES), *(f"{row[key]:z,.1f}" for key in _AMOUNTS)]
        for names, row in rows.items()
    ]
    words = range(len(header))
    return [
        Grid([*header, *(key.replace("_", " ") for key in COST_PARTS)], parts, words),
        Grid([*header, *_SHARES.values(), *_AMOUNTS.values()], service, words),
    ]
