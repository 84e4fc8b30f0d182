"""The files that ``v2g compare`` writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from v2g_baselines import Estimate, solve
from v2g_env import Scenario, rollout
from v2g_env._support.files import write_json
from v2g_env.render.pictures import label, plot_schedule
from v2g_training.evaluation.comparison import OPTIMUM, Comparison
from v2g_training.evaluation.lookup import policy_named
from v2g_training.evaluation.measures import MEASURES
from v2g_training.pages.charts import new_figure
from v2g_training.pages.csv_files import write_csv
from v2g_training.pages.page import Grid, Section, failure_sections, write_page

_HEADERS = ("energy", "wear", "delay", "shortfall", "delay (min)", "shortfall (kWh)", "discharged (kWh)")
_WORST_DAYS = 2
UNITS = "Costs are means per day. Minutes and kWh are means per car."


def comparison_grids(result: Comparison) -> list[Grid]:
    """Cost and service, and then the parts of the cost. Each fits a terminal of 80 columns."""
    main = []
    parts = []
    for row in result.summary:
        excess = Estimate(row["excess_percent"], row["excess_low"], row["excess_high"])
        numbers = [f"{row[name]:z,.2f}" for name in MEASURES]
        digits = 0 if abs(excess.value or 0) >= 100 else 2
        main.append(
            [
                row["policy"],
                numbers[0],
                "" if row["policy"] == OPTIMUM else excess.text(digits, "%"),
                *numbers[5:],
            ]
        )
        parts.append([row["policy"], *numbers[1:5]])
    return [
        Grid(["policy", "cost", "above the optimum (95% interval)", *_HEADERS[4:]], main),
        Grid(["policy", *(f"{name} cost" for name in _HEADERS[:4])], parts),
    ]


def comparison_record(result: Comparison) -> dict[str, Any]:
    """The content of ``summary.json``, in format 1."""
    return {"format": 1, "summary": result.summary, "unproved_days": result.unproved_days, "failures": result.failures}


def write_comparison(folder: Path, result: Comparison, days: Sequence[Scenario], about: str, time_limit: float) -> None:
    """Write the CSV, the summary, the plots and the page, for policies that were given by name."""
    write_csv(folder / "days.csv", result.rows)
    write_json(folder / "summary.json", comparison_record(result) | {"about": about})
    names = [row["policy"] for row in result.summary[:-1]]
    by_policy = {name: [row for row in result.rows if row["policy"] == name] for name in names}
    sections = [
        Section("Results", UNITS, comparison_grids(result)),
        Section(
            "Spread of regret",
            "Regret is a day's cost above its optimum. Boxes span the middle half of the days.",
            figures={"comparison": _overview(result, by_policy)},
        ),
    ]
    for number, (name, rows) in enumerate(by_policy.items(), 1):
        worst = [row for row in sorted(rows, key=lambda row: -row["regret"])[:_WORST_DAYS] if row["regret"] > 1e-4]
        figures = {}
        player = policy_named(name)
        for rank, row in enumerate(worst, 1):
            day = days[row["day"]]
            schedules = {
                name: rollout(player, day),
                OPTIMUM: solve(day, time_limit=time_limit, gap=1e-9).schedule,
            }
            figures[f"worst-{number}-{rank}"] = plot_schedule(day, schedules)
        text = " ".join(f"Day {row['day']} ({row['name']}): regret {row['regret']:,.2f}." for row in worst)
        sections += [Section(f"Worst days of {name}", text, figures=figures)] if worst else []
    unproved = f" On {result.unproved_days} of them the optimum is the best found, not proved." * bool(
        result.unproved_days
    )
    write_page(folder, "Policies against the optimum", about + unproved, sections + failure_sections(result.failures))


def _overview(result: Comparison, by_policy: dict[str, list[dict[str, Any]]]) -> Figure:
    figure, (costs, regrets) = new_figure(2, height=1.9 + 0.4 * len(result.summary))
    places = np.arange(len(result.summary))
    bars = costs.barh(places, [row["cost"] for row in result.summary], color=["tab:blue"] * len(by_policy) + ["0.5"])
    costs.bar_label(bars, fmt="{:,.1f}", padding=3)
    costs.set_yticks(places, [label(row["policy"], 24) for row in result.summary])
    costs.set(xlabel="mean cost a day", title="Cost")
    costs.margins(x=0.15)
    spreads = [[max(row["regret"], 0) for row in rows] for rows in by_policy.values()]
    regrets.boxplot(spreads, positions=places[:-1], orientation="horizontal", widths=0.55, flierprops={"markersize": 3})
    regrets.set_yticks(places[:-1], [label(name, 24) for name in by_policy])
    regrets.set_xscale("symlog", linthresh=0.1)
    regrets.set(xlabel="regret a day", title="Regret", xlim=(-0.01, None))
    for axes in (costs, regrets):
        axes.set_ylim(len(places) - 0.4, -0.6)
    return figure
