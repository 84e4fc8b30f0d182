"""A way to compile the solvers' hottest loops, beside `kernel` and `inline`."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def borrowing(function: _Function) -> _Function:
    """Compile a part of a kernel that only borrows its caller's arrays: it can neither allocate nor return one.

    Otherwise numba counts references to every array of a tuple wherever the tuple is passed on, which doubles the
    time of a tree search. The `inline` functions that this one calls are spared the counting too.
    """
    return cast(_Function, numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function))
