"""``v2g import``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from v2g_cli.commands.compare import compare_into
from v2g_cli.flags import File, Force, Json, PresetFlags, Seed, SweepFlags
from v2g_cli.reading_flags import ReadingFlags, errors_as_flags
from v2g_cli.targets import check_scenario_target, sweep_folder
from v2g_cli.terminal import end_with, say, show_json


def import_days(
    *,
    out: File,
    prices: Annotated[Path | None, Option(help="A market's price file.")] = None,
    sessions: Annotated[Path | None, Option(help="A site's charging log.")] = None,
    start: Annotated[str | None, Option(help="With sessions: when the window opens; 06:00 by default.")] = None,
    hours: Annotated[float | None, Option(help="With sessions: the window's length; 16 by default.")] = None,
    dates: Annotated[
        str, Option(help="Pair sessions with prices of the same date, cycle through the price days, or auto.")
    ] = "auto",
    capacity_kwh: Annotated[float, Option(help="The battery of a car whose log states none.")] = 40.0,
    charger_kw: Annotated[float, Option(help="The power limit of a logged car.")] = 6.6,
    compare: Annotated[
        str | None, Option(metavar="POLICIES", help="Then run `v2g compare` with these on all the days.")
    ] = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
    reading: ReadingFlags,
    preset: PresetFlags,
) -> None:
    """Build days from your prices, your charging log, or both. The preset supplies a missing half.

    \b
    Examples:
      v2g import --prices entsoe.csv --out days.jsonl
      v2g import --prices caiso.csv --zone NP15SLAK_5_N001 --sessions acn.json --out days.jsonl --compare llf,mpc
    """
    from v2g_env import io, save_scenarios

    check_scenario_target(out, force)
    if prices is None and sessions is None:
        raise ValueError("give --prices, --sessions or both")
    read = reading.read(prices, sessions)
    with errors_as_flags("price"):
        window: dict[str, Any] = {"start": start, "hours": hours, "dates": dates, "seed": seed}
        days, notes = io.build_days(
            **read, **window, capacity_kwh=capacity_kwh, charger_kw=charger_kw, **preset.options
        )
    save_scenarios(days, out)
    record = {kind: table.attrs["report"] for kind, table in read.items()}
    if not as_json:
        for kind, report in record.items():
            say(*_describe(kind, report))
        cars = sorted(day.n_evs for day in days)
        say("Days:", *(f"  {note}" for note in notes))
        say(
            f"Wrote {len(days):,} days of {cars[0]} to {cars[-1]} cars to {out}, from "
            f"{days[0].name[:10]} to {days[-1].name[:10]}."
        )
    failures = []
    if compare is not None:
        from v2g_training.pages.comparison_page import comparison_record

        folder = sweep_folder(None, "compare", False, False)
        about = f"All {len(days):,} days of {out}."
        result = compare_into(folder, compare, days, about, SweepFlags(), 10, not as_json)
        record["comparison"] = comparison_record(result) | {"out": str(folder)}
        failures = result.failures
    if as_json:
        show_json({"out": str(out), "days": len(days), "assumed": notes, **record})
    end_with(failures)


def _describe(kind: str, report: dict[str, Any]) -> list[str]:
    facts = [f"{name} {report[name]}" for name in ("zone", "timezone", "currency", "unit") if report.get(name)]
    lines = [
        (
            f"{kind.capitalize()}: {report['layout']}; {report['used']:,} of {report['records']:,} records "
            f"used; {', '.join(facts)}"
        ).rstrip("; ")
    ]
    lines += [f"  Unusable: {count:,} with {cause.replace('_', ' ')}." for cause, count in report["unusable"].items()]
    if gaps := report.get("gaps"):
        lines.append(f"  Gaps, not filled: {len(gaps):,}. The first is from {gaps[0][0]} to {gaps[0][1]}.")
    return lines + [f"  {note}" for note in report["notes"]]
