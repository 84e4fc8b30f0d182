"""``v2g audit``."""

from typing import Annotated, Any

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
    TimeLimit,
)
from v2g_cli.targets import Claim, results_folder
from v2g_cli.terminal import end_with, note_unpickling, progress_bars, say, show_grids, show_json


def audit(
    *,
    mechanism: Annotated[str, Option(help=MECHANISM_HELP)] = "vcg",
    count: Count = None,
    scenarios: Scenarios = None,
    split: Split = None,
    drivers: Annotated[int, Option(help="The most drivers a day who try to lie.")] = 5,
    pairs: Annotated[int, Option(help="The most pairs a day who try to collude.")] = 2,
    rounds: Annotated[int, Option(help="The most rounds of best responses.")] = 2,
    time_limit: TimeLimit = None,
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
    from v2g_training.evaluation.lookup import mechanism_named, policy_of_mechanism
    from v2g_training.pages import audit_page as page
    from v2g_training.pages.page import about_days

    chosen = DayChoice(scenarios=scenarios, options=preset.options, split=split, count=count, seed=seed, usual_count=20)
    days = chosen.days
    policies = [policy] if (policy := policy_of_mechanism(mechanism)) else []
    note_unpickling(policies)
    rules = mechanism_named(mechanism, seed, time_limit)
    effort: dict[str, Any] = {"drivers": drivers, "pairs": pairs, "rounds": rounds, "time_limit": time_limit}
    with results_folder(Claim("audit", out, resume, force), policies) as results:
        with progress_bars() as progress:
            sweep = workers.sweep(results.journal, progress)
            result = v2g_baselines.audit(rules, days, **effort, seed=seed, name=mechanism, sweep=sweep)
        about = about_days(chosen.about, len(days), result.failures)
        page.write_audit(results.staging, result, days, about)
        summary = results.publish(page.audit_record(result) | {"about": about}, days)
    if as_json:
        show_json(summary)
    else:
        say(f"{mechanism}, on {about}", page.CAVEAT)
        show_grids(*page.audit_grids(result))
        say(*page.unproved_sentences(result))
        say(f"Wrote report.html, days.csv, lies.csv, summary.json and the figures to {results.folder}")
    end_with(result.failures)
