"""A site's bill as a table."""

from collections.abc import Mapping
from typing import Any

from v2g_training.pages.page import Grid

_AMOUNTS = {
    "bill": "bill",
    "bought": "bought",
    "sold": "sold",
    "demand_charge": "demand charge",
    "peak_kw": "peak (kW)",
}


def bill_grid(title: str, measures: Mapping[str, Mapping[str, Any]]) -> Grid:
    """One row for each label's `BILL_MEASURES`, and one for the idle site, which they share."""
    rows = []
    for label, values in measures.items():
        sun_used = f"{values['sun_used_kwh'] / values['solar_kwh']:.1%}" if values["solar_kwh"] else "no sun"
        rows.append([label, *(f"{values[name]:z,.2f}" for name in _AMOUNTS), sun_used])
    idle_bill = next(iter(measures.values()))["idle_bill"]
    rows.append(["without cars", f"{idle_bill:z,.2f}", *[""] * len(_AMOUNTS)])
    return Grid([title, *_AMOUNTS.values(), "sun used"], rows)
