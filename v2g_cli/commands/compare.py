"""``v2g compare``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from v2g_cli.day_choice import DayChoice
from v2g_cli.flags import (
    POLICY_HELP,
    Count,
    Folder,
    Force,
    Json,
    PresetFlags,
    Resume,
    Scenarios,
    Seed,
    Split,
    SweepFlags,
    TimeLimit,
)
from v2g_cli.targets import sweep_folder
from v2g_cli.terminal import end_with, progress_bars, say, show_grids, show_json


def compare(
    *,
    policies: Annotated[str, Option(help=f"Separated by commas: {POLICY_HELP}.")] = "naive,llf,pretrained",
    count: Count = None,
    scenarios: Scenarios = None,
    split: Split = None,
    time_limit: TimeLimit = 10,
    seed: Seed = 0,
    out: Folder = None,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
    preset: PresetFlags,
    workers: SweepFlags,
) -> None:
    """Play policies on the same days (100 by default), and measure them against the optimum.

    \b
    Examples:
      v2g compare --policies naive,llf,runs/agent --days 200 --bus-kw 10
      v2g compare --policies llf,mpc,my_module:act --scenarios days.jsonl
    """
    from v2g_training.pages.comparison_page import comparison_record

    chosen = DayChoice(
        scenarios=scenarios, options=preset.options, split=split, count=count, seed=seed, usual_count=100
    )
    days = chosen.days
    about = chosen.about
    folder = sweep_folder(out, "compare", resume, force)
    result = compare_into(folder, policies, days, about, workers, 10 if time_limit is None else time_limit, not as_json)
    if as_json:
        show_json(comparison_record(result) | {"about": about, "out": str(folder)})
    end_with(result.failures)


def compare_into(
    folder: Path,
    policies: str,
    days: list[Any],
    about: str,
    workers: SweepFlags,
    time_limit: float,
    show: bool,
) -> Any:
    """Run a comparison, write its files, and print its tables if `show`."""
    from v2g_training.evaluation import comparison
    from v2g_training.pages.comparison_page import UNITS, comparison_grids, write_comparison

    with progress_bars() as progress:
        result = comparison.compare(policies, days, time_limit=time_limit, sweep=workers.sweep(folder, progress))
    write_comparison(folder, result, days, about, time_limit)
    if show:
        say(about, UNITS)
        show_grids(*comparison_grids(result))
        if result.unproved_days:
            say(
                f"On {result.unproved_days} days the optimum is the best found, "
                "not proved; --time-limit gives it longer."
            )
        say(f"Wrote report.html, comparison.png and days.csv to {folder}")
    return result
