"""``v2g reproduce``."""

from typing import Annotated

from typer import Argument, Option

from v2g_cli.flags import Count, OutputFlags, Seed
from v2g_cli.targets import results_folder
from v2g_cli.terminal import end_with, say, show_grids, show_json
from v2g_training.paper.catalogue import EXPERIMENTS


def reproduce(
    *,
    names: Annotated[
        list[str] | None, Argument(metavar="[EXPERIMENT]...", help=f"All by default: {', '.join(EXPERIMENTS)}.")
    ] = None,
    values: Annotated[
        str, Option(help="The parameter values of the paper's equations, or of the study's code.")
    ] = "equations",
    quick: Annotated[bool, Option("--quick", help="Use 10 days, unless --days is given.")] = False,
    count: Count = None,
    seed: Seed = 0,
    output: OutputFlags,
) -> None:
    """Rerun the paper's case study on random days (400 by default), beside its published numbers.

    \b
    Examples:
      v2g reproduce --out runs/paper --jobs 2
      v2g reproduce schedules information --values study --quick
    """
    from v2g_training.paper import reproduction
    from v2g_training.paper.study import Study

    usual_count = 10 if quick else 400
    with results_folder(output.claim("reproduce")) as results:
        with output.workers.sweep(results.journal) as sweep:
            study = Study(count or usual_count, seed, values, sweep)
            claims, record = reproduction.reproduce(results.staging, names or [], study)
        summary = results.publish(record, study.days())
    if output.as_json:
        show_json(summary)
    else:
        show_grids(reproduction.claims_grid(claims))
        say(*reproduction.tally_sentences(claims))
        say(f"Wrote report.html, the figures and their CSV files to {results.folder}")
    end_with(study.failures)
