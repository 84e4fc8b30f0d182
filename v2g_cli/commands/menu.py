"""``v2g menu``."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

import v2g_baselines
from v2g_cli.day_choice import DayChoice
from v2g_cli.flags import Day, Force, Json, PresetFlags, Scenarios, Seed, Split
from v2g_cli.targets import new_file
from v2g_cli.terminal import say, show_grids, show_json

_MOST_ROWS = 12
_COLUMNS = 5  # of charges


def menu(
    *,
    day: Day = None,
    car: Annotated[int, Option(min=0, help="The car, counted from 0.")] = 0,
    surcharge: Annotated[
        str | None, Option(help="A number for each kWh, a run of --task surcharge, or module:function.")
    ] = None,
    plot: Annotated[Path | None, Option(help="A picture of the menu: .png, .svg or .pdf.")] = None,
    out: Annotated[Path | None, Option(help="A .csv file for all the contracts.")] = None,
    scenarios: Scenarios = None,
    index: Annotated[int, Option(min=0, help="The day of the file or the preset, counted from 0.")] = 0,
    split: Split = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
    preset: PresetFlags,
) -> None:
    """List the contracts that the mechanism `menu` offers one car.

    \b
    Examples:
      v2g menu jan17-congested --car 3 --plot menu.png
      v2g menu workplace --car 12 --surcharge 0.05 --out contracts.csv
    """
    from v2g_env.render.pictures import PICTURE_ENDINGS, save_figure
    from v2g_training.pages.csv_files import write_csv

    choice = DayChoice(scenarios=scenarios, preset=preset, split=split, seed=seed, drawn_count=index + 1)
    (chosen_day,) = choice.named(day, index)
    files = {file: endings for file, endings in ((plot, PICTURE_ENDINGS), (out, (".csv",))) if file}
    with ExitStack() as stack:
        for file, endings in files.items():
            stack.enter_context(new_file(file, force, endings))
        offered = v2g_baselines.list_menu(chosen_day, car, surcharge=surcharge)
        if plot:
            save_figure(offered.plot(), plot)
        if out:
            write_csv(out, offered.contracts)
    if as_json:
        parts = {"chosen": offered.chosen, "surcharge_per_kwh": offered.surcharge_per_kwh.tolist()}
        show_json({"format": 1, "name": chosen_day.name, "car": car, **parts, "contracts": offered.contracts})
        return
    _show(offered)
    say(*(f"Wrote {file}" for file in files))


def _show(offered: "v2g_baselines.Menu") -> None:
    """Print the contracts' prices near the driver's desired departure and charge."""
    from v2g_training.pages.page import Grid

    ev = offered.day.evs[offered.car]
    chosen = offered.chosen
    fullest = {contract["departure_step"]: contract["soc_kwh"] for contract in offered.contracts}
    first = max(min(fullest), ev.desired_departure_step - _MOST_ROWS // 3)
    spacing = 1 + (chosen["departure_step"] - first) // _MOST_ROWS
    steps = sorted({*[step for step in fullest if step >= first][::spacing][:_MOST_ROWS], chosen["departure_step"]})
    rise_kwh = (ev.desired_soc_kwh - ev.initial_soc_kwh) / (_COLUMNS - 1)
    charges = sorted({ev.initial_soc_kwh + column * rise_kwh for column in range(_COLUMNS)})
    rows = []
    for step in steps:
        prices = [f"{offered.price(step, kwh):z,.2f}".replace("inf", "-") for kwh in charges]
        rows.append([str(step), *prices, f"{fullest[step]:,.1f}"])
    say(
        f"Car {offered.car} arrives in step {ev.arrival_step} with {ev.initial_soc_kwh:,.1f} kWh, and wants to leave "
        f"in step {ev.desired_departure_step} with {ev.desired_soc_kwh:,.1f} kWh. Some of its prices:"
    )
    show_grids(Grid(["departure step", *(f"{kwh:,.1f} kWh" for kwh in charges), "most kWh"], rows))
    say(
        f"Its contract is to leave in step {chosen['departure_step']} with {chosen['soc_kwh']:,.2f} kWh. It pays "
        f"{chosen['price']:z,.2f} with the surcharge, and is refunded its wear."
    )
