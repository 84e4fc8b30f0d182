"""Array types, and the decorator that compiles the kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba, and cache the result where a folder is writable.

    A kernel calls only formulas and kernels of its own file, because numba does not notice changes in other files.
    """
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(_Function, numba.njit(error_model="numpy")(function))


def inline(function: _Function) -> _Function:
    """Compile a part of a hot loop into its caller, which saves the reference counting of a call."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def formula(function: _Function) -> _Function:
    """Leave a function as it is for NumPy arrays, and let any kernel call it on numbers."""
    return cast(_Function, register_jitable(inline="always")(function))


def borrowing(function: _Function) -> _Function:
    """Compile a part of a kernel that only borrows its caller's arrays: it can neither allocate nor return one.

    Otherwise numba counts references to every array of a tuple wherever the tuple is passed on, which doubles the
    time of a tree search. The `inline` functions that this one calls are spared the counting too.
    """
    return cast(_Function, numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function))
