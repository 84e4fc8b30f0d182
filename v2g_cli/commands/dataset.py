"""``v2g dataset``."""

from typing import Annotated

from typer import Option

from v2g_cli.day_choice import DayFlags
from v2g_cli.flags import POLICY_HELP, EarlyDeparture, OutputFlags, Seed, TimeLimit
from v2g_cli.targets import results_folder
from v2g_cli.terminal import end_with, note_unpickling, say, show_json


def dataset(
    *,
    policy: Annotated[str, Option(help=f"One of: {POLICY_HELP}.")] = "oracle",
    dataset_id: Annotated[str, Option("--id", help="The dataset's id in Minari.")] = "v2g/station-v0",
    env_id: Annotated[
        str | None,
        Option("--env", help="V2GStation-v0, V2GSite-v0, V2GDispatch-v1 or -v0; by default the policy's own."),
    ] = None,
    day_flags: DayFlags,
    time_limit: TimeLimit = None,
    early_departure: EarlyDeparture = False,
    seed: Seed = 0,
    output: OutputFlags,
) -> None:
    """Write a policy's episodes on training days (1,000 by default) as a Minari dataset.

    \b
    Examples:
      v2g dataset --days 5000 --bus-kw 10 --out datasets
      MINARI_DATASETS_PATH=datasets minari show v2g/station-v0
    """
    from v2g_training.evaluation.datasets import Recording, write_dataset

    chosen = day_flags.choice(seed, usual_count=1000, usual_split="train")
    note_unpickling([policy])
    recording = Recording(
        policy=policy,
        days=chosen.drawn_count if chosen.scenarios is None else chosen.days,
        options=chosen.preset.options | {"split": chosen.drawn_split},
        seed=seed,
        env_id=env_id,
        early_departure=early_departure,
        time_limit=time_limit,
        context=chosen.context,
    )
    with results_folder(output.claim("dataset"), [policy]) as results:
        with output.workers.sweep(results.journal) as sweep:
            written = write_dataset(results.folder, dataset_id, recording, sweep)
        record = {name: value for name, value in vars(written).items() if name != "days"}
        summary = results.publish(record, written.days)
    if output.as_json:
        show_json(summary)
    else:
        say(
            f"Wrote {written.episodes:,} episodes ({written.steps:,} steps, mean cost {written.mean_cost:,.2f}).",
            f"With MINARI_DATASETS_PATH={results.folder}, minari.load_dataset({dataset_id!r}) loads them.",
        )
    end_with(written.failures)
