"""``v2g solve`` and ``v2g vcg``."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from v2g_cli.flags import Count, Force, Json, Scenarios, Seed, Split, TimeLimit
from v2g_cli.terminal import progress_bars, say, show_grids, show_json

Day = Annotated[
    str | None,
    Argument(
        metavar="FILE_OR_NAME", help="A scenario file, a day such as jan17-congested, or a preset to draw a day from."
    ),
]
Method = Annotated[str, Option(help="exact, miqp or admm.")]
Solver = Annotated[str | None, Option(help="For the MIQP: HIGHS (the default), SCIP or another installed solver.")]
Index = Annotated[int | None, Option(min=0, help="Only this day of the file, counted from 0.")]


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
    from v2g_training.pages.outputs import new_file
    from v2g_training.pages.page import Grid

    days = _days(day, scenarios, index, split, count, seed)
    plot = plot / "schedule.png" if plot and not plot.suffix else plot
    for path, endings in ((plot, PICTURE_ENDINGS), (animate, (".gif",))):
        if path:
            choice("file ending", new_file(path, force).suffix.lower(), endings)
    options: dict[str, Any] = {"discharge": discharge, "delays": delays} | _solver(solver)
    solutions = _each(days, lambda one: v2g_baselines.solve(one, method, time_limit, gap, **options))
    if plot:
        save_figure(v2g_env.plot_schedule(days[0], solutions[0].schedule), plot)
    if animate:
        v2g_env.save_animation(days[0], solutions[0].schedule, animate)
    pairs = list(zip(days, solutions, strict=True))
    if as_json:
        raw = ("raw_cost", "raw_overload_kw") if method == "admm" else ()
        _show_records(days, solutions, lambda d, s: measure(d, s.schedule) | {n: getattr(s, n) for n in ("gap", *raw)})
        return
    if len(days) > 1:
        rows = [[d.name, str(d.n_evs), f"{s.cost:,.4f}", f"{s.gap:.4%}", s.status] for d, s in pairs]
        show_grids(Grid(["day", "cars", "cost", "gap", "status"], rows))
    else:
        (one, solution), costs = pairs[0], v2g_env.evaluate(days[0], solutions[0].schedule)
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


def vcg(
    day: Day = None,
    scenarios: Scenarios = None,
    index: Index = None,
    split: Split = None,
    count: Count = None,
    seed: Seed = 0,
    method: Method = "exact",
    solver: Solver = None,
    time_limit: TimeLimit = None,
    as_json: Json = False,
) -> None:
    """Work out each driver's VCG payment, for each day of a file or for a named day.

    \b
    Examples:
      v2g vcg jan17-full-battery
      v2g vcg days.jsonl --split test --time-limit 5 --json
    """
    import v2g_baselines
    from v2g_training.pages.page import Grid

    days = _days(day, scenarios, index, split, count, seed)
    results = _each(days, lambda one: v2g_baselines.vcg(one, method, time_limit, **_solver(solver)))
    if as_json:
        _show_records(days, results, lambda *_: {})
        return
    for one, result in zip(days, results, strict=True):
        columns = (
            result.payments,
            result.energy_payments,
            result.externalities,
            result.utilities,
            result.staying_away,
        )
        rows = [[str(n), *(f"{column[n]:z,.2f}" for column in columns)] for n in range(one.n_evs)]
        say(
            (
                f"{one.name}: social cost {result.cost:,.2f}, station's balance {result.station_balance:z,.2f}"
            ).removeprefix(": ")
        )
        if not result.proved:
            say(
                "Not every solve was proved, so truthfulness does not follow. Utilities are within "
                f"{result.error_bound:,.4f}."
            )
        show_grids(Grid(["car", "payment", "for energy", "for effect on others", "utility", "staying away"], rows))


def _days(
    day: str | None, scenarios: str | None, index: int | None, split: str | None, count: int | None, seed: int
) -> list[Any]:
    from v2g_env import load_scenarios, sample_days
    from v2g_env._support.checks import whole
    from v2g_env.days.sources import PRESETS
    from v2g_env.days.splits import part_of

    if (day is None) == (scenarios is None):
        raise ValueError("name one scenario file or day, as in `v2g solve jan17-congested`")
    if day in PRESETS and not Path(day).is_file():
        days = sample_days(count or 1, day, seed=seed, split=split or "test")
    else:
        days = part_of(load_scenarios(day or scenarios or ""), split or "all", "all")[:count]
    return days if index is None else [days[whole("--index", index, 0, len(days) - 1)]]


def _solver(solver: str | None) -> dict[str, Any]:
    return {} if solver is None else {"solver": solver}


def _each(days: list[Any], work: Any) -> list[Any]:
    results = []
    with progress_bars(resumable=False) as progress:
        for day in days:
            results.append(work(day))
            progress("solving", len(results), len(days))
    return results


def _show_records(days: list[Any], results: list[Any], extra: Any) -> None:
    """One object for one day, and a list for several."""
    records = [{"name": d.name, **dataclasses.asdict(r), **extra(d, r)} for d, r in zip(days, results, strict=True)]
    for record in records:
        if record.get("lower_bound") == float("-inf"):  # The MIQP ran out of time before it had a bound.
            record["lower_bound"] = record["gap"] = None
    show_json(records if len(records) > 1 else records[0])
