"""``v2g vcg``."""

import dataclasses
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import v2g_baselines
import v2g_env
from v2g_cli.day_choice import NamedDayFlags
from v2g_cli.each_day import work_through
from v2g_cli.flags import Force, Json, Resume, SolverFlags, SweepFlags
from v2g_cli.targets import Claim, results_folder
from v2g_cli.terminal import end_with, say, show_grids

_COLUMNS = {
    "payments": "payment",
    "energy_payments": "for energy",
    "externalities": "for effect on others",
    "utilities": "utility",
    "staying_away": "staying away",
}


def vcg(
    *,
    day_flags: NamedDayFlags,
    solving: SolverFlags,
    out: Annotated[Path | None, Option(help="A folder for payments.json.")] = None,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
    workers: SweepFlags,
) -> None:
    """Work out each driver's VCG payment, for each day of a file or for a named day.

    \b
    Examples:
      v2g vcg jan17-full-battery
      v2g vcg days.jsonl --split test --time-limit 5 --json
    """
    days = day_flags.days()
    claim = Claim("vcg", out, resume, force, ["payments.json"])
    with results_folder(claim) if out or resume else nullcontext() as results:
        journal = results.journal if results else None
        worked = work_through("pricing", _price_day, days, solving.arguments(), workers, journal)
        if results:
            results.publish(worked.summary, days)
    if as_json:
        worked.show_json()
    else:
        for _, record in worked.done:
            _show(record)
        if out:
            say(f"Wrote payments.json to {out}")
    end_with(worked.failures)


def _price_day(day: "v2g_env.Scenario", **arguments: Any) -> dict[str, Any]:
    return dataclasses.asdict(v2g_baselines.vcg(day, **arguments))


def _show(record: dict[str, Any]) -> None:
    from v2g_training.pages.page import Grid

    totals = f"social cost {record['cost']:,.2f}, station's balance {record['station_balance']:z,.2f}"
    say(f"{record['name']}: {totals}".removeprefix(": "))
    if not record["proved"]:
        error = record["error_bound"]
        within = "Their error is unknown." if error is None else f"Utilities are within {error:,.4f}."
        say(f"Not every solve was proved, so truthfulness does not follow. {within}")
    cars = range(len(record["payments"]))
    rows = [[str(n), *(f"{record[key][n]:z,.2f}" for key in _COLUMNS)] for n in cars]
    show_grids(Grid(["car", *_COLUMNS.values()], rows))
