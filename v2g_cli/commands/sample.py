"""``v2g sample``."""

from v2g_cli.day_choice import DayChoice
from v2g_cli.flags import (
    Count,
    File,
    Force,
    Json,
    PresetFlags,
    Scenarios,
    Seed,
    Split,
)
from v2g_cli.targets import new_file
from v2g_cli.terminal import say, show_json


def sample(
    *,
    out: File,
    count: Count = None,
    scenarios: Scenarios = None,
    split: Split = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
    preset: PresetFlags,
) -> None:
    """Write days of a preset (100 by default), or a part of a file's, to a scenario file.

    \b
    Examples:
      v2g sample --days 50 --bus-kw 10 --out days.jsonl
      v2g sample --preset workplace --split train --out work.jsonl
    """
    from v2g_env import save_scenarios
    from v2g_env.days.scenario_files import SCENARIO_ENDINGS

    chosen = DayChoice(
        scenarios=scenarios, options=preset.options, split=split, count=count, seed=seed, usual_count=100
    )
    with new_file(out, force, SCENARIO_ENDINGS):
        save_scenarios(chosen.days, out)
    if as_json:
        show_json({"out": str(out), "days": len(chosen.days), "about": chosen.about})
    else:
        say(f"Wrote {out}: {chosen.about}")
