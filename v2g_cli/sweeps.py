"""``v2g compare``, ``audit``, ``dataset`` and ``reproduce``: the commands that fan out over days."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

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
from v2g_cli.terminal import end_with, progress_bars, say, show_grids, show_json

_POLICIES = "naive, edf, llf, admm, mpc, oracle, pretrained, pretrained-workplace, a run folder or module:callable"


def compare(
    *,
    policies: Annotated[str, Option(help=f"Separated by commas: {_POLICIES}.")] = "naive,llf,pretrained",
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
    from v2g_training.pages.outputs import sweep_folder

    days, about = preset.days(scenarios, split, count, 100, seed)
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
    from v2g_training.pages.outputs import sweep_folder

    days, about = preset.days(scenarios, split, count, 20, seed)
    rules, folder = mechanism_named(mechanism), sweep_folder(out, "audit", resume, force)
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


def dataset(
    *,
    policy: Annotated[str, Option(help=f"One of: {_POLICIES}.")] = "oracle",
    dataset_id: Annotated[str, Option("--id", help="The dataset's id in Minari.")] = "v2g/station-v0",
    count: Count = None,
    scenarios: Scenarios = None,
    split: Split = None,
    seed: Seed = 0,
    out: Folder = None,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
    preset: PresetFlags,
    workers: SweepFlags,
) -> None:
    """Write a policy's episodes on training days (1,000 by default) as a Minari dataset.

    \b
    Examples:
      v2g dataset --days 5000 --bus-kw 10 --out datasets
      MINARI_DATASETS_PATH=datasets minari show v2g/station-v0
    """
    from v2g_training.evaluation.datasets import write_dataset
    from v2g_training.pages.outputs import sweep_folder

    days = (count or 1000) if scenarios is None else preset.days(scenarios, split, count, 0, seed, "train")[0]
    folder, options = (
        sweep_folder(out, "dataset", resume, force),
        preset.options | {"split": split or "train"},
    )
    with progress_bars() as progress:
        written = write_dataset(folder, dataset_id, policy, days, seed, options, workers.sweep(folder, progress))
    if as_json:
        show_json(dataclasses.asdict(written) | {"out": str(folder)})
    else:
        say(
            f"Wrote {written.episodes:,} episodes ({written.steps:,} steps, mean cost {written.mean_cost:,.2f}).",
            f"With MINARI_DATASETS_PATH={folder}, minari.load_dataset({dataset_id!r}) loads them.",
        )
    end_with(written.failures)


def reproduce(
    *,
    names: Annotated[
        list[str] | None,
        Argument(
            metavar="[EXPERIMENT]...",
            help="All by default: inputs, schedules, wear, flexibility, information, admm, misreport, payments, "
            "negative-payment, driver-savings.",
        ),
    ] = None,
    values: Annotated[
        str, Option(help="The parameter values of the paper's equations, or of the study's code.")
    ] = "equations",
    quick: Annotated[bool, Option("--quick", help="Use 10 days, unless --days is given.")] = False,
    count: Count = None,
    seed: Seed = 0,
    out: Folder = None,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
    workers: SweepFlags,
) -> None:
    """Rerun the paper's case study on random days (400 by default), beside its published numbers.

    \b
    Examples:
      v2g reproduce --out runs/paper --jobs 2
      v2g reproduce schedules information --values study --quick
    """
    from v2g_training.pages.outputs import sweep_folder
    from v2g_training.paper import reproduction
    from v2g_training.paper.study import Study

    folder = sweep_folder(out, "reproduce", resume, force)
    with progress_bars() as progress:
        study = Study(count or (10 if quick else 400), seed, values, workers.sweep(folder, progress))
        claims, record = reproduction.reproduce(folder, names or [], study)
    if as_json:
        show_json(record | {"out": str(folder)})
    else:
        show_grids(reproduction.claims_grid(claims))
        say(f"Wrote report.html, the figures and their CSV files to {folder}")
    end_with(study.failures)
