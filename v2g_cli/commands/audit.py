"""``v2g audit``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import v2g_baselines
from v2g_cli.day_choice import DayFlags
from v2g_cli.flags import MECHANISM_HELP, LateArrival, OutputFlags, Seed, TimeLimit
from v2g_cli.targets import results_folder
from v2g_cli.terminal import end_with, note_unpickling, say, show_grids, show_json


def audit(
    *,
    mechanism: Annotated[
        list[str] | None,
        Option("--mechanism", "--mechanisms", help=f"One or more, with commas; vcg by default. {MECHANISM_HELP}"),
    ] = None,
    day_flags: DayFlags,
    drivers: Annotated[int, Option(help="The most drivers a day who try to lie.")] = 5,
    pairs: Annotated[int, Option(help="The most pairs a day who try to collude.")] = 2,
    rounds: Annotated[int, Option(help="The most rounds of best responses.")] = 2,
    quick: Annotated[bool, Option("--quick", help="Try about a sixth of the reports.")] = False,
    late_arrival: LateArrival = False,
    time_limit: TimeLimit = None,
    seed: Seed = 0,
    output: OutputFlags,
) -> None:
    """Search mechanisms for profitable lies, losers and deficits, over days (20 by default).

    \b
    Examples:
      v2g audit --mechanism none --bus-kw 10 --jobs 2
      v2g audit --mechanism vcg,menu,shadow-price --preset workplace --drivers 2 --pairs 0
      v2g audit --mechanism my_module:MECHANISM --scenarios days.jsonl
    """
    from v2g_training.evaluation.lookup import mechanism_named, policy_of_mechanism
    from v2g_training.pages import audit_page, mechanisms_page
    from v2g_training.pages.page import about_days

    chosen = day_flags.choice(seed, usual_count=20)
    days = chosen.days
    names = _names(mechanism or ["vcg"])
    policies = [policy for name in names if (policy := policy_of_mechanism(name))]
    note_unpickling(policies)
    all_rules = {name: mechanism_named(name, seed, time_limit, chosen.context) for name in names}
    effort: dict[str, Any] = {"drivers": drivers, "pairs": pairs, "rounds": rounds, "time_limit": time_limit}
    effort |= {"quick": quick, "late_arrival": late_arrival, "seed": seed}
    about = chosen.about + " The search is the quick one." * quick + " Drivers may also plug in later." * late_arrival
    with results_folder(output.claim("audit"), policies) as results:
        with output.workers.sweep(results.journal) as sweep:
            audits = [
                v2g_baselines.audit(rules, days, **effort, name=name, sweep=sweep) for name, rules in all_rules.items()
            ]
        if len(audits) == 1:
            (result,) = audits
            failures = result.failures
            about = about_days(about, len(days), failures, result.period)
            audit_page.write_audit(results.staging, result, days, about)
            record = audit_page.audit_record(result)
            grids = audit_page.audit_grids(result)
        else:
            failures = mechanisms_page.all_failures(audits)
            mechanisms_page.write_mechanisms(results.staging, audits, about)
            record = mechanisms_page.mechanisms_record(audits)
            grids = mechanisms_page.narrow_grids(audits)
        summary = results.publish(record | {"about": about}, days)
    if output.as_json:
        show_json(summary)
    else:
        say(f"{', '.join(names)}, on {about}", *audit_page.caveats(audits))
        show_grids(*grids)
        for result in audits:
            say(*(f"{result.mechanism}: {sentence}" for sentence in audit_page.unproved_sentences(result)))
        say(f"Wrote report.html, days.csv, lies.csv, summary.json and the figures to {results.folder}")
    end_with(failures)


def _split(text: str) -> list[str]:
    """Split a flag's value at its commas, unless they are part of a folder's name, as in ``vcg-runs/a,b``."""
    kind, _, folder = text.partition("-")
    is_one_name = "," not in kind and "," in folder and Path(folder).exists()
    return [text] if is_one_name else text.split(",")


def _names(given: list[str]) -> list[str]:
    """The mechanisms that the flags name, without repeats."""
    names = list(dict.fromkeys(name.strip() for text in given for name in _split(text) if name.strip()))
    if not names:
        raise ValueError("--mechanism is empty; name one or more, as in vcg,menu")
    return names
