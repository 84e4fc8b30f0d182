"""Telling the user that a number rests on a solve that ran out of time."""

import warnings


def warn_of_unproved(what: str, seconds: float) -> None:
    """A training loop never looks at ``info``. Python shows each such warning once."""
    warnings.warn(
        f"{what} was not proved within time_limit={seconds:g} s, and the best schedule found is used; "
        'info["proved"] is False in such steps. Raise time_limit, or use fewer cars',
        RuntimeWarning,
        stacklevel=2,
    )
