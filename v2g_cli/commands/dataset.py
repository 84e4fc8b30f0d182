"""``v2g dataset``."""

import dataclasses
from typing import Annotated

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
)
from v2g_cli.targets import sweep_folder
from v2g_cli.terminal import end_with, progress_bars, say, show_json


def dataset(
    *,
    policy: Annotated[str, Option(help=f"One of: {POLICY_HELP}.")] = "oracle",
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

    chosen = DayChoice(
        scenarios=scenarios,
        options=preset.options,
        split=split,
        count=count,
        seed=seed,
        usual_count=1000,
        usual_split="train",
    )
    days = chosen.drawn_count if scenarios is None else chosen.days
    folder = sweep_folder(out, "dataset", resume, force)
    options = preset.options | {"split": chosen.drawn_split}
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
