"""The files that ``v2g benchmark`` writes."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from v2g_baselines import Estimate
from v2g_env._support.files import write_text
from v2g_env.days.frozen.names import TASKS, VERSION
from v2g_env.render.pictures import label
from v2g_training.evaluation.benchmarking import Benchmark, Row
from v2g_training.pages.charts import new_figure
from v2g_training.pages.csv_files import write_csv
from v2g_training.pages.markup import latex_table, markdown_table
from v2g_training.pages.page import Grid, Section, write_page

SCORES = "A score is the share of LLF's regret that a policy removes: 0 for LLF, 100 for the optimum with hindsight."
_DASHES = "A dash is a task that the policy did not play."
DETAILS = (
    "Regret is the cost above the optimum, in dollars a day or for the depot a week, as a mean over all of a task and "
    "over the policy's worst tenth. "
    "The lead is in points over LLF, or over a better baseline of this run, paired by day."
)
_NOT_PLAYED = "–"
_FAILED = "failed"
_LOWEST_SHOWN = -25  # of the scores in the chart


def about(result: Benchmark) -> str:
    """A sentence or two on what was played."""
    days = sum(task["days"] for task in result.tasks.values())
    tasks = f"{len(result.tasks)} of its {len(TASKS)} tasks"
    played = f"Benchmark version {VERSION}: all {days:,} days of {tasks}."
    if result.quick:
        played = f"A quick run on benchmark version {VERSION}: {days:,} days of {tasks}. Do not publish these scores."
    return f"{played} {_DASHES}" if result.skipped else played


def vouched_sentences(result: Benchmark) -> list[str]:
    """The scope of a result that has passed its check."""
    sentences = [about(result)]
    if left_out := [task for task in TASKS if task not in result.tasks]:
        sentences.append(f"The run leaves out {', '.join(left_out)}.")
    for kind, entries in (("Skipped", result.skipped), ("Failed", result.failures)):
        if pairs := dict.fromkeys(f"{entry['policy']} on {entry['task']}" for entry in entries):
            sentences.append(f"{kind}, and so without a score: {', '.join(pairs)}.")
    if result.skipped or result.failures:
        sentences.append("Failures, and the skips of policies that are not built in, are as the result states them.")
    return [*sentences, "Decision times, the tables and the page were not checked."]


def vouched_grid(result: Benchmark) -> Grid:
    """A row a task and policy, with what follows from the schedules alone."""
    return _summary_grid(result, ["task", "policy", "days", "seeds", "score (95% interval)", "lead", "over"])


def score_grid(result: Benchmark) -> Grid:
    """A row a policy, and a column a task. A policy that has played them all gets their mean."""
    scores = {(row["policy"], row["task"]): row["score"] for row in result.summary}
    failed = {(row["policy"], row["task"]) for row in result.failures}
    rows = []
    for policy in _policies(result):
        own = {task: scores.get((policy, task)) for task in result.tasks}
        own["mean"] = None if None in own.values() else float(np.array(list(own.values())).mean())
        cells = [_FAILED if (policy, column) in failed else _score_text(score) for column, score in own.items()]
        rows.append([policy, *cells])
    return Grid(["policy", *result.tasks, "mean"], rows)


def _score_text(score: float | None) -> str:
    return _NOT_PLAYED if score is None else f"{score:z,.1f}"


def detail_grid(result: Benchmark) -> Grid:
    """A row a task and policy."""
    has_seeds = any(row["seeds"] > 1 for row in result.summary)
    header = ["task", "policy", "score (95% interval)", "regret", "worst tenth", "ms a decision", "lead", "over"]
    return _summary_grid(result, header + ["each seed's score"] * has_seeds)


def _summary_grid(result: Benchmark, header: list[str]) -> Grid:
    rows = [[cells[heading] for heading in header] for cells in map(_cells, result.summary)]
    return Grid(header, rows, words=(0, 1, header.index("over")))


def _cells(row: Row) -> dict[str, str]:
    """A row of the summary as text, by heading."""
    seed_scores = row["seed_scores"] if row["seeds"] > 1 else []
    return {
        "task": row["task"],
        "policy": row["policy"],
        "days": f"{row['days']:,}",
        "seeds": f"{row['seeds']:,}",
        "score (95% interval)": _estimate(row, "score").text(1),
        "regret": f"{row['regret']:z,.2f}",
        "worst tenth": f"{row['worst_tenth_regret']:z,.2f}",
        "ms a decision": f"{row['decision_ms']:,.2f}",
        "lead": _estimate(row, "lead").text(1),
        "over": row["lead_over"],
        "each seed's score": ", ".join(Estimate(score).text(1) for score in seed_scores),
    }


def _estimate(row: Row, name: str) -> Estimate:
    return Estimate(row[name], row[f"{name}_low"], row[f"{name}_high"])


def _policies(result: Benchmark) -> list[str]:
    return list(dict.fromkeys(row["policy"] for row in (*result.rows, *result.failures, *result.skipped)))


def _task_grid(result: Benchmark) -> Grid:
    rows = [
        [
            name,
            f"{task['days']:,}",
            f"{task['days'] - task['unproved']:,}",
            *(f"{task[key]:z,.2f}" for key in ("optimum", "lower_bound", "llf_cost")),
            task["sha256"][:16],
        ]
        for name, task in result.tasks.items()
    ]
    return Grid(["task", "days", "proved", "optimum", "lower bound", "LLF's cost", "digest"], rows)


def write_benchmark(folder: Path, result: Benchmark) -> None:
    """Write the CSV, the tables, the chart and the page."""
    write_csv(folder / "days.csv", result.rows)
    grids = (score_grid(result), detail_grid(result))
    write_text(folder / "tables.md", "\n".join([f"{about(result)}\n", *map(markdown_table, grids)]))
    latex_head = f"% {about(result)}\n% These tables need \\usepackage{{booktabs}}.\n"
    write_text(folder / "tables.tex", "\n".join([latex_head, *map(latex_table, grids)]))
    sections = [
        Section("Scores", SCORES, grids[:1], {"scores": _chart(result)}),
        Section("Details", DETAILS, grids[1:]),
        Section("Tasks", "Costs are means a day, or for the depot a week.", [_task_grid(result)]),
    ]
    for title, entries, columns in (
        ("Not played", result.skipped, ("policy", "task", "reason")),
        ("Failed days", result.failures, ("policy", "task", "day", "error")),
    ):
        if entries:
            rows = [[str(entry[column]) for column in columns] for entry in entries]
            sections.append(Section(title, "The policy has no score on such a task.", [Grid(columns, rows, range(4))]))
    write_page(folder, "Benchmark", about(result), sections)


def _chart(result: Benchmark) -> Figure:
    policies = _policies(result)
    columns = min(len(result.tasks), 2)
    rows = math.ceil(len(result.tasks) / columns)
    figure, grid = new_figure(columns, rows, height=1.0 + 0.26 * len(policies))
    for axes, task in zip(grid, result.tasks, strict=False):
        scores = {row["policy"]: _estimate(row, "score") for row in result.summary if row["task"] == task}
        for place, policy in enumerate(policies):
            _draw_score(axes, place, scores.get(policy, Estimate(None)))
        for score in (0, 100):
            axes.axvline(score, color="0.6", linewidth=0.8, zorder=0)
        axes.set_yticks(range(len(policies)), [label(policy, 24) for policy in policies])
        axes.set(title=task, xlim=(_LOWEST_SHOWN, 104), ylim=(len(policies) - 0.4, -0.6))
    for axes in grid[len(result.tasks) :]:
        axes.set_visible(False)
    figure.supxlabel("score, with its 95% interval")
    return figure


def _draw_score(axes: Any, place: int, score: Estimate) -> None:
    """Draw a score with its interval, or an arrow at the edge if it lies off the chart."""
    if score.value is None:
        axes.text(50, place, "no score", ha="center", va="center", fontsize=8, color="0.5")
    elif score.value < _LOWEST_SHOWN:
        axes.plot(_LOWEST_SHOWN + 2, place, marker="<", color="tab:red")
        axes.text(_LOWEST_SHOWN + 5, place, score.text(0), va="center", fontsize=8, color="tab:red")
    else:
        if score.low is not None:
            axes.plot([score.low, score.high], [place, place], color="tab:blue")
        axes.plot(score.value, place, marker="o", color="tab:blue")
