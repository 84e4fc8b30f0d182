"""The tasks by name. It loads nothing heavy, so that the command's help can list them."""

from pathlib import Path

TASKS = ("paper", "congested", "workplace", "fleet", "office", "apartments", "campus", "depot")
"""Each has the days of the preset with its name."""
VERSION = 1
_AS_SCENARIOS = "benchmark:"


def task_in(scenarios: object) -> str | None:
    """The task, as yet unchecked, where ``benchmark:TASK`` is given in place of a scenario file."""
    if not isinstance(scenarios, str | Path) or Path(scenarios).suffix:
        return None
    name = str(scenarios)
    return name.removeprefix(_AS_SCENARIOS) if name.startswith(_AS_SCENARIOS) else None
