"""``v2g vcg``."""

from v2g_cli.day_choice import DayChoice
from v2g_cli.each_day import for_each_day, show_records, solver_option
from v2g_cli.flags import Count, Day, Index, Json, Method, Scenarios, Seed, Solver, Split, TimeLimit
from v2g_cli.terminal import say, show_grids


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

    days = DayChoice(scenarios=scenarios, split=split, count=count, seed=seed, usual_count=1).named(day, index)
    results = for_each_day(days, lambda one: v2g_baselines.vcg(one, method, time_limit, **solver_option(solver)))
    if as_json:
        show_records(days, results, lambda *_: {})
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
