"""What ``solve`` and ``vcg`` share: they work through their days one by one, and print a record for each."""

import dataclasses
from typing import Any

from v2g_cli.terminal import progress_bars, show_json


def solver_option(solver: str | None) -> dict[str, Any]:
    return {} if solver is None else {"solver": solver}


def for_each_day(days: list[Any], work: Any) -> list[Any]:
    results = []
    with progress_bars(resumable=False) as progress:
        for day in days:
            results.append(work(day))
            progress("solving", len(results), len(days))
    return results


def show_records(days: list[Any], results: list[Any], extra: Any) -> None:
    """One object for one day, and a list for several."""
    records = [{"name": d.name, **dataclasses.asdict(r), **extra(d, r)} for d, r in zip(days, results, strict=True)]
    for record in records:
        if record.get("lower_bound") == float("-inf"):  # The MIQP ran out of time before it had a bound.
            record["lower_bound"] = record["gap"] = None
    show_json(records if len(records) > 1 else records[0])
