"""``v2g solve``."""

import dataclasses
import math
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import v2g_baselines
import v2g_env
from v2g_cli.day_choice import NamedDayFlags
from v2g_cli.each_day import Worked, record_of, work_through
from v2g_cli.flags import Force, Json, Resume, SolverFlags, SweepFlags
from v2g_cli.targets import Claim, new_file, results_folder
from v2g_cli.terminal import end_with, say, show_grids
from v2g_cli.watching import watching

_PICTURE = "schedule.png"
_CARS_ON_A_SCREEN = 15  # After a longer table, the result is printed again.


def solve(
    *,
    day_flags: NamedDayFlags,
    solving: SolverFlags,
    gap: Annotated[float, Option(help="Stop at this relative gap.")] = 1e-6,
    discharge: Annotated[bool, Option(help="Whether cars may discharge.")] = True,
    delays: Annotated[bool, Option(help="Whether cars may be held.")] = True,
    plot: Annotated[
        Path | None, Option(help="Draw the first day's schedule: a .png, .svg or .pdf, or a folder.")
    ] = None,
    animate: Annotated[Path | None, Option(help="Save the first day unfolding as a .gif.")] = None,
    out: Annotated[
        Path | None, Option(help="A folder for solutions.json and schedule.png, or a picture as for --plot.")
    ] = None,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
    workers: SweepFlags,
) -> None:
    """Find the optimal schedule of each day of a file, or of a named day.

    A long solve shows its cost and bound as it works. Ctrl-C stops it, and prints the best schedule so far.

    \b
    Examples:
      v2g solve jan17-congested --plot schedule.png
      v2g solve workplace --seed 3 --animate day.gif
      v2g solve days.jsonl --index 3 --method miqp --json
    """
    from v2g_env.render.pictures import PICTURE_ENDINGS, save_figure

    days = day_flags.days()
    arguments = solving.arguments(gap=gap, discharge=discharge, delays=delays)
    is_watched = workers.ray is None and (workers.jobs == 1 or len(days) == 1)  # Then it solves in this process.
    work = partial(_solve_day, is_watched)
    folder = out if out and not out.suffix else None
    pictures = {path if path.suffix else path / _PICTURE for path in (plot, out) if path and path != folder}
    with ExitStack() as claims:
        for picture in pictures:
            claims.enter_context(new_file(picture, force or resume, PICTURE_ENDINGS))
        if animate:
            claims.enter_context(new_file(animate, force or resume, [".gif"]))
        claim = Claim("solve", folder, resume, force, ("solutions.json", _PICTURE))
        results = claims.enter_context(results_folder(claim)) if folder or resume else None
        try:
            worked = work_through("solving", work, days, arguments, workers, results.journal if results else None)
        except _Interrupted as stopped:
            worked = Worked([stopped.args], [])
            if results:  # The day is not in the journal, so --resume solves it anew.
                results.journal.touch()
            if len(days) > 1:  # The other days are missing, so nothing is written.
                _show(worked, as_json, as_table=True)
                raise
        first_day, first_record = worked.done[0]
        schedule = v2g_env.Schedule(**first_record["schedule"])
        for picture in [*pictures, results.staging / _PICTURE] if results else pictures:
            save_figure(v2g_env.plot_schedule(first_day, schedule), picture)
        if animate:
            v2g_env.save_animation(first_day, schedule, animate)
        if results:
            results.publish(worked.summary, days)
    _show(worked, as_json, as_table=len(days) > 1)
    if not as_json:
        say(*(f"Wrote {path}" for path in (*sorted(pictures), animate, folder) if path))
    if first_record["status"] == "interrupted":
        raise KeyboardInterrupt
    end_with(worked.failures)


class _Interrupted(KeyboardInterrupt):
    """Carries a day and its best record so far past the sweep, whose journal must not take the day as finished."""


def _solve_day(is_watched: bool, day: "v2g_env.Scenario", time_limit: float | None, **arguments: Any) -> dict[str, Any]:
    from v2g_baselines.solvers.limit import limit_of
    from v2g_baselines.solvers.methods import solve_within
    from v2g_training.evaluation.measures import measure, measure_bill

    limit = limit_of(time_limit)
    with watching(limit, day.name) if is_watched else nullcontext():
        solution = solve_within(limit, day, **arguments)
    record = dataclasses.asdict(solution) | measure(day, solution.schedule) | {"gap": solution.gap}
    record |= measure_bill(day, solution.schedule)
    if isinstance(solution, v2g_baselines.AdmmSolution):
        record |= {"raw_cost": solution.raw_cost, "raw_overload_kw": solution.raw_overload_kw}
    if limit.interrupted:
        raise _Interrupted(day, record_of(day, record))
    return record


def _show(worked: Worked, as_json: bool, as_table: bool) -> None:
    if as_json:
        worked.show_json()
    elif as_table:
        _show_days([record for _, record in worked.done])
    else:
        _show_cars(*worked.done[0])


def _bound_and_gap(record: dict[str, Any]) -> list[str]:
    if record["lower_bound"] is None:
        return ["none", "unknown"]
    return [f"{record['lower_bound']:,.4f}", f"{record['gap']:z.4%}"]


def _show_days(records: list[dict[str, Any]]) -> None:
    from v2g_training.evaluation.measures import BILL_MEASURES
    from v2g_training.pages.bill_grid import bill_grid
    from v2g_training.pages.page import Grid

    rows = []
    for record in records:
        cars = len(record["schedule"]["departure_step"])
        rows.append([record["name"], str(cars), f"{record['cost']:,.4f}", *_bound_and_gap(record), record["status"]])
    sites = [record for record in records if "bill" in record]
    means = {name: sum(record[name] for record in sites) / len(sites) for name in BILL_MEASURES if sites}
    bills = [bill_grid("mean of the sites", {"with cars": means})] if sites else []
    show_grids(Grid(["day", "cars", "cost", "lower bound", "gap", "status"], rows), *bills)


def _show_cars(day: "v2g_env.Scenario", record: dict[str, Any]) -> None:
    from v2g_env.render.ansi import clock
    from v2g_training.pages.bill_grid import bill_grid
    from v2g_training.pages.page import Grid

    schedule = v2g_env.Schedule(**record["schedule"])
    bound = -math.inf if record["lower_bound"] is None else record["lower_bound"]
    outcome = {name: record[name] for name in ("cost", "status", "method", "seconds")}
    solution = v2g_baselines.Solution(schedule=schedule, lower_bound=bound, **outcome)
    headline = f"{day.name}: {solution}".removeprefix(": ")
    say(headline)
    if "raw_cost" in record:
        say(f"Before its repair: cost {record['raw_cost']:.6f}, overload {record['raw_overload_kw']:.4f} kW")
    costs = v2g_env.evaluate(day, schedule)
    rows = []
    for n, ev in enumerate(day.evs):
        times = [clock(day, step) for step in (ev.desired_departure_step, schedule.departure_step[n])]
        parts = [f"{part[n]:z,.2f}" for part in (costs.energy, costs.wear, costs.delay, costs.shortfall)]
        rows.append([str(n), *times, *parts])
    bills = [bill_grid("site", {"with cars": record})] if "bill" in record else []
    show_grids(Grid(["car", "desired", "leaves", "energy", "wear", "delay", "shortfall"], rows), *bills)
    if day.n_evs > _CARS_ON_A_SCREEN:
        say(headline)
