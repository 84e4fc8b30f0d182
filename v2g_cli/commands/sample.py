"""``v2g sample``."""

from v2g_cli.day_choice import DayFlags
from v2g_cli.flags import File, Force, Json, Seed
from v2g_cli.targets import new_file
from v2g_cli.terminal import say, show_json


def sample(*, out: File, day_flags: DayFlags, seed: Seed = 0, force: Force = False, as_json: Json = False) -> None:
    """Write days of a preset (100 by default), or a part of a file's, to a scenario file.

    \b
    Examples:
      v2g sample --days 50 --bus-kw 10 --out days.jsonl
      v2g sample --preset workplace --split train --out work.jsonl
    """
    from v2g_env import save_scenarios
    from v2g_env.days.scenario_files import SCENARIO_ENDINGS

    chosen = day_flags.choice(seed, usual_count=100)
    with new_file(out, force, SCENARIO_ENDINGS):
        save_scenarios(chosen.days, out)
    if as_json:
        show_json({"out": str(out), "days": len(chosen.days), "about": chosen.about})
    else:
        say(f"Wrote {out}: {chosen.about}")
