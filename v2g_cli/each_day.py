"""What ``solve`` and ``vcg`` share: the same work on each day, with a record for each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from v2g_cli.flags import SweepFlags
from v2g_cli.terminal import as_plain_json, show_json
from v2g_env._support.blame import UserCodeError

if TYPE_CHECKING:
    from v2g_env import Scenario

Work = Callable[..., dict[str, Any]]  # from a day and some keyword arguments to the fields of its record


def record_of(day: "Scenario", fields: dict[str, Any]) -> dict[str, Any]:
    """A day's record, as JSON can hold it."""
    # An MIQP that ran out of time may have no bound, and JSON has no infinity.
    finite = {name: None if value in (math.inf, -math.inf) else value for name, value in as_plain_json(fields).items()}
    return {"name": day.name, **finite}


@dataclass(frozen=True)
class Worked:
    """The days on which the work succeeded, each with its record, and the others."""

    done: "list[tuple[Scenario, dict[str, Any]]]"
    failures: list[dict[str, Any]]

    @property
    def summary(self) -> dict[str, Any]:
        """For the file in ``--out``."""
        return {"days": [record for _, record in self.done], "failures": self.failures}

    def show_json(self) -> None:
        """One object for one day, and a list for several."""
        records = self.summary["days"]
        show_json(records if len(records) + len(self.failures) > 1 else records[0])


def work_through(
    label: str, work: Work, days: "list[Scenario]", arguments: dict[str, Any], workers: SweepFlags, journal: Path | None
) -> Worked:
    """Do the work on each day, with these arguments."""
    from v2g_baselines.sweeps.sweep import Failure, failures_of

    def record(day: "Scenario") -> Any:
        try:
            fields = work(day, **arguments)
        except ValueError as error:
            raise UserCodeError(str(error)) from error
        return record_of(day, fields)

    with workers.sweep(journal, resumable=journal is not None) as sweep:
        results = sweep.map(label, record, days, arguments)
    done = [(day, result) for day, result in zip(days, results, strict=True) if not isinstance(result, Failure)]
    if not done:
        raise ValueError(results[0].message)
    return Worked(done, failures_of(days, results))
