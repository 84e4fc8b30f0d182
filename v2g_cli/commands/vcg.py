"""``v2g vcg``."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from v2g_cli.day_choice import NamedDayFlags
from v2g_cli.each_day import Work, work_through
from v2g_cli.flags import Force, Json, Resume, SolverFlags, SweepFlags
from v2g_cli.targets import Claim, results_folder
from v2g_cli.terminal import end_with, say, show_grids

if TYPE_CHECKING:
    from v2g_env import Scenario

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
    work = Work("pricing", _price_day, solving.arguments())
    if out or resume:
        with results_folder(Claim("vcg", out, resume, force, ["payments.json"])) as results:
            worked = work_through(days, work, workers, results.journal)
            results.publish(worked.summary, days)
    else:
        worked = work_through(days, work, workers, None)
    if as_json:
        worked.show_json()
    else:
        for _, record in worked.done:
            _show(record)
        if out:
            say(f"Wrote payments.json to {out}")
    end_with(worked.failures)


def _price_day(day: "Scenario", **arguments: Any) -> dict[str, Any]:
    import v2g_baselines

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
