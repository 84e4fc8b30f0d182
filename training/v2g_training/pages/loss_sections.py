"""The parts of a comparison's page that say why each policy lost."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from v2g_baselines.explaining.explanation import HINDSIGHT
from v2g_env import Scenario
from v2g_env.render.pictures import label, plot_schedule
from v2g_env.render.time_axis import draw_time_axis, step_edges
from v2g_training.evaluation.comparison import OPTIMUM, Comparison, scored_schedule
from v2g_training.evaluation.losses import HOURS, LEAST_REGRET, WORST_DAYS, Losses
from v2g_training.evaluation.measures import COST_PARTS
from v2g_training.pages.charts import new_figure
from v2g_training.pages.page import Grid, Section

_STEP_REGRET = "A step's regret is what it added to the least cost with which the {period} could still end."
_MOST_TICKS = 8


def loss_sections(result: Comparison, days: Sequence[Scenario], losses: dict[str, Losses]) -> list[Section]:
    """Each policy's mean regret by time and by part, and then its worst days."""
    names = [row["policy"] for row in result.summary[:-1]]
    sections = []
    best = result.summary[-1]
    if losers := [row for row in result.summary if row["cost"] - best["cost"] > LEAST_REGRET]:
        figure = _means(result, days, losers, losses)
        sections.append(Section("Where the regret arises", _about(result, losses), figures={"regret": figure}))
    for number, name in enumerate(names, 1):
        rows = [row for row in result.rows if row["policy"] == name and row["regret"] > LEAST_REGRET]
        if worst := sorted(rows, key=lambda row: -row["regret"])[:WORST_DAYS]:
            explained = losses[name].days if name in losses else {}
            sections.append(_worst_days(result, days, worst, explained, number))
    return sections


def _about(result: Comparison, losses: dict[str, Losses]) -> str:
    period = result.period
    explained = [day for own in losses.values() for day in own.days.values()]
    sentences = ["A part of the cost is below zero where the policy spends less on it than the optimum does."]
    if explained:
        sentences.append(_STEP_REGRET.format(period=period))
    if any(day["against_hindsight"] for day in explained):
        sentences.append(f"It is regret against hindsight. {HINDSIGHT}")
    if any(own.is_sampled for own in losses.values()):
        sentences.append(
            f"The times are estimated from some of the {period}s, which are chosen in proportion to their regret; "
            "--explain sets how many."
        )
    if not all(all(day["step_proved"]) for day in explained):
        sentences.append("Some steps are not proved; --time-limit gives each explanation longer.")
    return " ".join(sentences)


def _means(
    result: Comparison, days: Sequence[Scenario], policies: list[dict[str, Any]], losses: dict[str, Losses]
) -> Figure:
    """A row for each policy, on its own scale: their regrets can be a thousand times apart."""
    best = result.summary[-1]
    figure, grid = new_figure(2, len(policies), height=2.1)
    edges = step_edges(days[0])
    is_one_window = all(day.start == days[0].start for day in days)
    longest = max(day.n_steps * day.step_hours for day in days)
    first = math.floor(edges[0])
    hours = first + np.arange(min(math.ceil(edges[0] + longest) - first, HOURS) if is_one_window else HOURS)
    for row, by_time, by_part in zip(policies, grid[::2], grid[1::2], strict=True):
        name = label(row["policy"], 30)
        by_time.set_title(f"{name}: by time of day", fontsize=10)
        if row["policy"] in losses:
            by_time.bar(hours, losses[row["policy"]].by_hour[hours % HOURS], width=0.92, align="edge")
            ticks = hours[:: math.ceil(len(hours) / _MOST_TICKS)]
            by_time.set_xticks(ticks, [f"{hour % HOURS:02}:00" for hour in ticks])
            by_time.set_ylabel(f"regret per {result.period}")
        else:
            by_time.text(0.5, 0.5, "not explained", ha="center", color="0.5")
            by_time.set_axis_off()
        excess = [row[part] - best[part] for part in COST_PARTS]
        bars = by_part.barh([part.removesuffix("_cost") for part in COST_PARTS], excess)
        by_part.bar_label(bars, fmt="{:z,.2f}", padding=3)
        by_part.axvline(0, color="0.2", linewidth=0.8)
        by_part.invert_yaxis()
        by_part.use_sticky_edges = False
        by_part.margins(x=0.2)
        by_part.set_title(f"{name}: by part of the cost", fontsize=10)
    return figure


def _worst_days(
    result: Comparison, days: Sequence[Scenario], worst: list[dict[str, Any]], explained: dict[int, Any], number: int
) -> Section:
    period = result.period
    figures = {}
    decisions = []
    for rank, row in enumerate(worst, 1):
        figures[f"worst-{number}-{rank}"] = schedules = _beside_the_best(result, days, row)
        if steps := explained.get(row["day"]):
            figures[f"worst-{number}-{rank}-regret"] = _step_regret(days[row["day"]], steps, schedules)
            decisions += [[str(row["day"]), text] for text in steps["texts"]]
    text = " ".join(
        f"{period.capitalize()} {row['day']} ({row['name']}): regret {row['regret']:,.2f}." for row in worst
    )
    grids = [Grid([period, "costliest decisions"], decisions, words=(0, 1))] if decisions else []
    return Section(f"Worst {period}s of {worst[0]['policy']}", text, grids, figures)


def _beside_the_best(result: Comparison, days: Sequence[Scenario], row: dict[str, Any]) -> Figure:
    yardstick = OPTIMUM if row["proved"] else f"best seen (bound {row['lower_bound']:,.2f})"
    schedules = {
        row["policy"]: scored_schedule(result, days, row["day"], row["policy"]),
        yardstick: scored_schedule(result, days, row["day"], OPTIMUM),
    }
    return plot_schedule(days[row["day"]], schedules)


def _step_regret(day: Scenario, explained: dict[str, Any], above: Figure) -> Figure:
    """Its time axis lines up with that of the policy's schedule in the figure above."""
    figure = Figure(figsize=(above.get_figwidth(), 1.7))
    panel = above.axes[0].get_position()
    axes = figure.add_axes((panel.x0, 0.26, panel.width, 0.68))
    regret = np.array(explained["step_regret"])
    is_proved = np.array(explained["step_proved"])
    name = "regret against hindsight" if explained["against_hindsight"] else "regret"
    axes.stairs(regret * is_proved, step_edges(day), fill=True, color="tab:red", label=f"each step's {name}")
    if not is_proved.all():
        axes.stairs(regret * ~is_proved, step_edges(day), fill=True, color="0.7", label="not proved")
    draw_time_axis(axes, day)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_ylabel("regret", fontsize=9)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    return figure
