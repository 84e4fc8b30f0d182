"""The flags that commands share, defined once so that they mean the same everywhere."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from v2g_baselines import Sweep
    from v2g_env import Scenario

Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Seed = Annotated[int, Option(min=0, help="Seed of every random choice.")]
Force = Annotated[bool, Option("--force", help="Replace earlier results.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the work that --out holds.")]
Folder = Annotated[Path | None, Option("--out", help="Folder for the results; by default a new one under runs/.")]
Count = Annotated[
    int | None, Option("--days", min=1, help="Number of days: drawn from a preset, or the first of a file.")
]
Scenarios = Annotated[
    str | None,
    Option("--scenarios", "--scenario", help="A scenario file or a day's name, in place of the preset."),
]
Split = Annotated[
    str | None,
    Option(
        help="Of a preset: train, validation or test. Of a file: train, test (its last fifth of dates) or all. By "
        "default, training takes train and the rest take test; solve and vcg, and any command on a file "
        "without dates, take all."
    ),
]
TimeLimit = Annotated[float | None, Option(help="Seconds for each solve.")]
MECHANISM_HELP = "vcg, none, energy, naive, vcg-admm, vcg-POLICY for any policy of `v2g compare`, or module:object."


def _preset_flag(text: str) -> Any:
    return Option(help=text, rich_help_panel="Preset")


@dataclass(frozen=True)
class PresetFlags:
    """A preset and its options."""

    preset: Annotated[str | None, _preset_flag("paper (the default) or workplace.")] = None
    n_evs: Annotated[int | None, _preset_flag("Cars a day: 5, or 20 at the workplace.")] = None
    bus_kw: Annotated[float | None, _preset_flag("Bus limit: 15, or 20 at the workplace.")] = None
    wear_cost: Annotated[float | None, _preset_flag("Wear per kWh: 0.13.")] = None
    delay_weight: Annotated[float | None, _preset_flag("One delay weight for all, in place of the survey's.")] = None
    delay_scale: Annotated[float | None, _preset_flag("Factor on the delay weights: 1.")] = None
    shortfall_weight: Annotated[float | None, _preset_flag("Cost per squared kWh missing: 10.")] = None
    step_minutes: Annotated[float | None, _preset_flag("Length of a step: 15.")] = None
    forecast_error: Annotated[float | None, _preset_flag("Relative error of the workplace's price forecast: 0.")] = None

    @property
    def options(self) -> dict[str, Any]:
        """Those that were given."""
        return {name: value for name, value in dataclasses.asdict(self).items() if value is not None}

    def days(
        self,
        scenarios: str | None,
        split: str | None,
        count: int | None,
        usual: int,
        seed: int,
        part: str = "test",
    ) -> "tuple[list[Scenario], str]":
        """The days that the flags choose, and a sentence that describes them."""
        from v2g_env.days.sources import Source
        from v2g_env.days.splits import part_of

        source = Source(scenarios, **self.options)
        if scenarios is not None:
            days = part_of(source.days, split, part)[:count]
            rest = "" if len(days) == len(source.days) else " (--split and --days choose them)"
            return days, f"{len(days):,} of the {len(source.days):,} days of {scenarios}{rest}."
        days = source.sample(count or usual, seed, split or part)
        station = f"{days[0].n_evs} cars, {days[0].bus_kw:g} kW"
        others = "".join(f", {k} {v:g}" for k, v in self.options.items() if k not in ("preset", "n_evs", "bus_kw"))
        return (
            days,
            f"{len(days):,} {split or part} days of the {self.preset or 'paper'} "
            f"preset ({station}{others}), seed {seed}.",
        )


@dataclass(frozen=True)
class SweepFlags:
    """Where the work runs."""

    jobs: Annotated[int, Option(min=1, help="Processes on this machine.", rich_help_panel="Workers")] = 1
    ray: Annotated[str | None, Option(metavar="ADDRESS", help="A running Ray cluster.", rich_help_panel="Workers")] = (
        None
    )

    def sweep(self, folder: Path | None, progress: Callable[[str, int, int], None]) -> "Sweep":
        """A sweep whose journal is in `folder`."""
        from v2g_baselines import Sweep
        from v2g_training.pages.outputs import JOURNAL

        return Sweep(self.jobs, self.ray, folder and folder / JOURNAL, progress)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Spread a command's dataclass parameters into one flag a field, which typer cannot do by itself."""
    parameters, groups = list[inspect.Parameter](), {}
    for parameter in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        command(**given)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
