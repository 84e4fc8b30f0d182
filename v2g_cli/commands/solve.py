"""``v2g solve``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from v2g_cli.day_choice import DayChoice
from v2g_cli.each_day import for_each_day, show_records, solver_option
from v2g_cli.flags import Count, Day, Force, Index, Json, Method, Scenarios, Seed, Solver, Split, TimeLimit
from v2g_cli.targets import new_file
from v2g_cli.terminal import say, show_grids


def solve(
    day: Day = None,
    scenarios: Scenarios = None,
    index: Index = None,
    split: Split = None,
    count: Count = None,
    seed: Seed = 0,
    method: Method = "exact",
    solver: Solver = None,
    time_limit: TimeLimit = None,
    gap: Annotated[float, Option(help="Stop at this relative gap.")] = 1e-6,
    discharge: Annotated[bool, Option(help="Whether cars may discharge.")] = True,
    delays: Annotated[bool, Option(help="Whether cars may be held.")] = True,
    plot: Annotated[
        Path | None, Option("--plot", "--out", help="Draw the first day's schedule: a .png, .svg or .pdf, or a folder.")
    ] = None,
    animate: Annotated[Path | None, Option(help="Save the first day unfolding as a .gif.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find the optimal schedule of each day of a file, or of a named day.

    \b
    Examples:
      v2g solve jan17-congested --plot schedule.png
      v2g solve workplace --seed 3 --animate day.gif
      v2g solve days.jsonl --index 3 --method miqp --json
    """
    import v2g_baselines
    import v2g_env
    from v2g_env._support.checks import choice
    from v2g_env.render.ansi import clock
    from v2g_env.render.pictures import PICTURE_ENDINGS, save_figure
    from v2g_training.evaluation.measures import measure
    from v2g_training.pages.page import Grid

    days = DayChoice(scenarios=scenarios, split=split, count=count, seed=seed, usual_count=1).named(day, index)
    plot = plot / "schedule.png" if plot and not plot.suffix else plot
    for path, endings in ((plot, PICTURE_ENDINGS), (animate, (".gif",))):
        if path:
            choice("file ending", new_file(path, force).suffix.lower(), endings)
    options: dict[str, Any] = {"discharge": discharge, "delays": delays} | solver_option(solver)
    solutions = for_each_day(days, lambda one: v2g_baselines.solve(one, method, time_limit, gap, **options))
    if plot:
        save_figure(v2g_env.plot_schedule(days[0], solutions[0].schedule), plot)
    if animate:
        v2g_env.save_animation(days[0], solutions[0].schedule, animate)
    pairs = list(zip(days, solutions, strict=True))
    if as_json:
        raw = ("raw_cost", "raw_overload_kw") if method == "admm" else ()
        show_records(days, solutions, lambda d, s: measure(d, s.schedule) | {n: getattr(s, n) for n in ("gap", *raw)})
        return
    if len(days) > 1:
        rows = [[d.name, str(d.n_evs), f"{s.cost:,.4f}", f"{s.gap:.4%}", s.status] for d, s in pairs]
        show_grids(Grid(["day", "cars", "cost", "gap", "status"], rows))
    else:
        (one, solution) = pairs[0]
        costs = v2g_env.evaluate(days[0], solutions[0].schedule)
        rows = [
            [str(n), clock(one, ev.desired_departure_step), clock(one, solution.schedule.departure_step[n])]
            + [f"{part[n]:z,.2f}" for part in (costs.energy, costs.wear, costs.delay, costs.shortfall)]
            for n, ev in enumerate(one.evs)
        ]
        say(f"{one.name}: {solution}".removeprefix(": "))
        if method == "admm":
            say(f"Before its repair: cost {solution.raw_cost:.6f}, overload {solution.raw_overload_kw:.4f} kW")
        show_grids(Grid(["car", "desired", "leaves", "energy", "wear", "delay", "shortfall"], rows))
    say(*(f"Wrote {path}" for path in (plot, animate) if path))
