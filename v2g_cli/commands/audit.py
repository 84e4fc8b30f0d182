"""``v2g audit``."""

import dataclasses
from typing import Annotated

from typer import Option

from v2g_cli.day_choice import DayChoice
from v2g_cli.flags import (
    MECHANISM_HELP,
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
)
from v2g_cli.targets import sweep_folder
from v2g_cli.terminal import end_with, progress_bars, say, show_grids, show_json


def audit(
    *,
    mechanism: Annotated[str, Option(help=MECHANISM_HELP)] = "vcg",
    count: Count = None,
    scenarios: Scenarios = None,
    split: Split = None,
    drivers: Annotated[int, Option(help="The most drivers a day who try to lie.")] = 5,
    pairs: Annotated[int, Option(help="The most pairs a day who try to collude.")] = 2,
    rounds: Annotated[int, Option(help="The most rounds of best responses.")] = 2,
    seed: Seed = 0,
    out: Folder = None,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
    preset: PresetFlags,
    workers: SweepFlags,
) -> None:
    """Search a mechanism for profitable lies, losers and deficits, over days (20 by default).

    \b
    Examples:
      v2g audit --mechanism none --bus-kw 10 --jobs 2
      v2g audit --mechanism my_module:MECHANISM --scenarios days.jsonl
    """
    import v2g_baselines
    from v2g_training.evaluation.lookup import fingerprint, mechanism_named
    from v2g_training.pages.audit_page import CAVEAT, audit_grids, audit_record, write_audit

    chosen = DayChoice(scenarios=scenarios, options=preset.options, split=split, count=count, seed=seed, usual_count=20)
    days = chosen.days
    about = chosen.about
    rules = mechanism_named(mechanism)
    folder = sweep_folder(out, "audit", resume, force)
    with progress_bars() as progress:
        effort = {"drivers": drivers, "pairs": pairs, "rounds": rounds, "seed": seed}
        result = v2g_baselines.audit(
            rules, days, **effort, name=fingerprint(mechanism), sweep=workers.sweep(folder, progress)
        )
    result = dataclasses.replace(result, mechanism=mechanism)
    write_audit(folder, result, rules, days, about)
    if as_json:
        show_json(audit_record(result) | {"about": about, "out": str(folder)})
    else:
        say(f"{mechanism}, on {about}", CAVEAT)
        show_grids(*audit_grids(result))
        say(f"Wrote report.html, audit.png, days.csv and lies.csv to {folder}")
    end_with(result.failures)
