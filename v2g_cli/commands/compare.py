"""``v2g compare``."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from v2g_cli.day_choice import DayFlags
from v2g_cli.flags import POLICY_HELP, EarlyDeparture, FolderFlags, Json, Seed, SweepFlags, TimeLimit
from v2g_cli.targets import Claim, results_folder
from v2g_cli.terminal import end_with, note_unpickling, progress_bars, say, show_grids, show_json
from v2g_training.agent.shipped import AGENT_OF

if TYPE_CHECKING:
    from v2g_env import Scenario

USUAL_TIME_LIMIT = 10.0
_POLICIES_HELP = (
    f"Separated by commas: {POLICY_HELP}. By default naive, llf, and pretrained or at sites pretrained-site."
)


def compare(
    *,
    policies: Annotated[str | None, Option(help=_POLICIES_HELP)] = None,
    day_flags: DayFlags,
    time_limit: TimeLimit = USUAL_TIME_LIMIT,
    early_departure: EarlyDeparture = False,
    seed: Seed = 0,
    folder: FolderFlags,
    as_json: Json = False,
    workers: SweepFlags,
) -> None:
    """Play policies on the same days (100 by default), and measure them against the optimum.

    \b
    Examples:
      v2g compare --policies naive,llf,runs/agent --days 200 --bus-kw 10
      v2g compare --policies llf,mpc,my_module:act --scenarios days.jsonl
      v2g compare --policies llf,sb3:agent.zip+vecnormalize.pkl
    """
    chosen = day_flags.choice(seed, usual_count=100)
    settings = {
        "time_limit": time_limit,
        "early_departure": early_departure or None,
        "seed": seed,
        "context": chosen.context,
    }
    if policies is None:
        policies = _usual_policies(chosen.days)
    contest = Contest(policies, chosen.days, chosen.about, settings, workers)
    summary = contest.run(folder.claim("compare"), show=not as_json)
    if as_json:
        show_json(summary)
    end_with(summary["failures"])


def _usual_policies(days: "list[Scenario]") -> str:
    from v2g_env.playing.interfaces import usual_env_id

    return f"naive,llf,{AGENT_OF[usual_env_id(*days)]}"


@dataclass(frozen=True)
class Contest:
    """A comparison as ``compare`` and ``import --compare`` run it."""

    policies: str
    days: "list[Scenario]"
    about: str
    settings: dict[str, Any]  # keyword arguments of `v2g_training.compare`
    workers: SweepFlags

    def run(self, claim: Claim, show: bool) -> dict[str, Any]:
        """Write its files, print its tables if `show`, and return its summary."""
        from v2g_training.evaluation import comparison
        from v2g_training.pages import comparison_page as page
        from v2g_training.pages.page import about_days

        names = comparison.policy_names(self.policies)
        note_unpickling(names)
        with results_folder(claim, names) as results:
            with progress_bars() as progress:
                sweep = self.workers.sweep(results.journal, progress)
                result = comparison.compare(names, self.days, sweep=sweep, **self.settings)
            about = about_days(self.about, len(self.days), result.failures, result.period)
            if self.settings.get("early_departure"):
                about += " Policies may send cars away early, except runs and shipped agents."
            page.write_comparison(results.staging, result, self.days, about)
            summary = results.publish(page.comparison_record(result) | {"about": about}, self.days)
        if show:
            say(about, page.units(result))
            show_grids(*page.comparison_grids(result))
            say(*page.unproved_sentences(result))
            say(f"Wrote report.html, days.csv, summary.json and the figures to {results.folder}")
        return summary
