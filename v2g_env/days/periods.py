"""The word for a `Scenario` in what people read. The code calls it a day, however long it lasts."""

from collections.abc import Iterable

from v2g_env.model.scenario import Scenario

_DAY_HOURS = 24
_WEEK_HOURS = 168


def period_of(days: Iterable[Scenario]) -> str:
    """``"day"`` if none lasts over 24 hours, ``"week"`` if all last one, and else ``"episode"``."""
    lengths_in_hours = {round(day.n_steps * day.step_hours, 3) for day in days}
    if all(hours <= _DAY_HOURS for hours in lengths_in_hours):
        return "day"
    return "week" if lengths_in_hours == {_WEEK_HOURS} else "episode"
