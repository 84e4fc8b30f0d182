"""``v2g sample`` and ``v2g import``: the commands that write days."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from v2g_cli.flags import Count, Force, Json, PresetFlags, Seed, Split, SweepFlags
from v2g_cli.sweeps import compare_into
from v2g_cli.terminal import end_with, say, show_json

File = Annotated[Path, Option("--out", help="The scenario file to write: .jsonl or .json.")]


def sample(
    *,
    out: File,
    count: Count = None,
    split: Split = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
    preset: PresetFlags,
) -> None:
    """Write days of a preset (100 by default) to a scenario file.

    \b
    Examples:
      v2g sample --days 50 --bus-kw 10 --out days.jsonl
      v2g sample --preset workplace --split train --out work.jsonl
    """
    from v2g_env import save_scenarios

    _check_target(out, force)
    days, about = preset.days(None, split, count, 100, seed)
    save_scenarios(days, out)
    if as_json:
        show_json({"out": str(out), "days": len(days), "about": about})
    else:
        say(f"Wrote {out}: {about}")


def _reading(text: str) -> Any:
    return Option(help=text, rich_help_panel="Reading")


@dataclass(frozen=True)
class ReadingFlags:
    """What a file may leave unclear."""

    zone: Annotated[str | None, _reading("The zone, hub or node, if the price file has several.")] = None
    timezone: Annotated[str | None, _reading("The site's time zone, such as Europe/Paris.")] = None
    price_timezone: Annotated[str | None, _reading("The market's time zone, if it is another.")] = None
    column: Annotated[
        list[str] | None, _reading("ROLE=NAME, for time, hour, price, zone, arrival, departure or energy.")
    ] = None
    price_unit: Annotated[str | None, _reading("MWh, kWh or ct/kWh.")] = None
    energy_unit: Annotated[str | None, _reading("kWh, Wh or MWh.")] = None
    date_order: Annotated[str | None, _reading("dmy, mdy, or swapped to undo a spreadsheet's swap.")] = None
    price_date_order: Annotated[str | None, _reading("The price file's date order, if it is another.")] = None
    decimal: Annotated[str | None, _reading("The decimal mark: . or ,")] = None
    stamps: Annotated[str | None, _reading("Whether a price's time is its interval's start or end.")] = None
    fill_gaps: Annotated[
        bool,
        Option(
            "--fill-gaps",
            help="Repeat the last price through gaps of up to a day.",
            rich_help_panel="Reading",
        ),
    ] = False

    def read(self, prices: Path | None, sessions: Path | None) -> dict[str, Any]:
        """The files that were given, by kind."""
        from v2g_env import io
        from v2g_env._support.checks import choice
        from v2g_env.io.prices import ROLES as PRICE_ROLES
        from v2g_env.io.sessions import ROLES as SESSION_ROLES

        pairs = [text.partition("=") for text in self.column or ()]
        named = {
            choice("role in --column ROLE=NAME", role, PRICE_ROLES + SESSION_ROLES): name for role, _, name in pairs
        }
        read: dict[str, Any] = {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", io.UnusableRowsWarning)  # The report is printed instead.
            if prices is not None:
                with _as_flags("price"):
                    read["prices"] = io.read_prices(
                        prices,
                        self.zone,
                        self.price_timezone or self.timezone,
                        columns={role: name for role, name in named.items() if role in PRICE_ROLES},
                        unit=self.price_unit,
                        date_order=self.price_date_order
                        or (self.date_order if sessions is None or self.date_order != "swapped" else None),
                        decimal=self.decimal,
                        stamps=self.stamps,
                        fill_gaps=self.fill_gaps,
                    )
            if sessions is not None:
                with _as_flags("energy"):
                    read["sessions"] = io.read_sessions(
                        sessions,
                        self.timezone,
                        columns={role: name for role, name in named.items() if role in SESSION_ROLES},
                        unit=self.energy_unit,
                        date_order=self.date_order,
                        decimal=self.decimal,
                    )
        return read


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

    _check_target(out, force)
    if prices is None and sessions is None:
        raise ValueError("give --prices, --sessions or both")
    read = reading.read(prices, sessions)
    with _as_flags("price"):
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
        from v2g_training.pages.outputs import sweep_folder

        folder, about = sweep_folder(None, "compare", False, False), f"All {len(days):,} days of {out}."
        result = compare_into(folder, compare, days, about, SweepFlags(), 10, not as_json)
        record["comparison"], failures = comparison_record(result) | {"out": str(folder)}, result.failures
    if as_json:
        show_json({"out": str(out), "days": len(days), "assumed": notes, **record})
    end_with(failures)


def _check_target(out: Path, force: bool) -> None:
    from v2g_env.days.scenario_files import scenario_suffix
    from v2g_training.pages.outputs import new_file

    scenario_suffix(new_file(out, force))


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


@contextmanager
def _as_flags(kind: str) -> Iterator[None]:
    """Reword the Python arguments in a reader's error as this command's flags."""
    try:
        yield
    except ValueError as error:
        text = re.sub(
            r"columns=\{(.*?)\}",
            lambda m: " ".join(f"--column {role}=NAME" for role in re.findall(r"'(\w+)':", m[1])),
            str(error),
        )
        text = re.sub(r"\b(date_order|decimal|stamps|dates)=", lambda m: f"--{m[1].replace('_', '-')} ", text)
        text = re.sub(r"\b(give|choose) (zone|timezone)\b", r"\1 --\2", text).replace(
            "give unit", f"give --{kind}-unit"
        )
        raise ValueError(text.replace("fill_gaps", "--fill-gaps").replace("with columns", "with --column")) from None
