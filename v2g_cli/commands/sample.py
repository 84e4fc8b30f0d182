"""``v2g sample``."""

from v2g_cli.day_choice import DayChoice
from v2g_cli.flags import Count, File, Force, Json, PresetFlags, Seed, Split
from v2g_cli.targets import check_scenario_target
from v2g_cli.terminal import say, show_json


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

    check_scenario_target(out, force)
    chosen = DayChoice(options=preset.options, split=split, count=count, seed=seed, usual_count=100)
    days = chosen.days
    about = chosen.about
    save_scenarios(days, out)
    if as_json:
        show_json({"out": str(out), "days": len(days), "about": about})
    else:
        say(f"Wrote {out}: {about}")
