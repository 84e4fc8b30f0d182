"""Array types, and the decorators that compile the kernels."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ClassVar, NoReturn, TypeVar, cast, get_args, get_type_hints

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

from v2g_env._support.collector_pause import CollectorPause
from v2g_env._support.compile_notice import CompileNotice

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]
# A record's field is 64 bits wide, unless its type says otherwise.
Float32 = Annotated[float, np.float32]
Int32 = Annotated[int, np.int32]
Uint32 = Annotated[int, np.uint32]
Uint64 = Annotated[int, np.uint64]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No kernel is passed as a value, so none needs the C entry point that numba would compile for that.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_NOTICE = CompileNotice()
_PAUSE = CollectorPause()
event.register("numba:compile", _NOTICE)
event.register("numba:compile", _PAUSE)


class Record:
    """A row of a structured array, as a kernel sees it. A subclass names the fields, in the order of its `dtype`."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls, align: bool = False) -> None:
        fields = get_type_hints(cls, include_extras=True)
        del fields["dtype"]
        widths = {int: np.int64, float: np.float64, bool: np.bool_}
        cls.dtype = np.dtype([(name, widths.get(kind) or get_args(kind)[1]) for name, kind in fields.items()], align)


def kernel(function: _Function) -> _Function:
    """Compile with numba, and cache the result where a folder is writable. The first compilation says so on stderr.

    Unless it is `linked`, it calls only formulas and its own file, because numba does not notice changes in others.
    """
    return _cached(function, _OPTIONS)


def borrowing_kernel(function: _Function) -> _Function:
    """A `kernel` that, like a `borrowing` part, can neither allocate an array nor return one.

    It compiles faster than a kernel that allocates and then calls such a part, which LLVM optimises twice.
    """
    return _cached(function, {**_OPTIONS, "_nrt": False})


def linked(*folders: Path) -> Callable[[_Function], _Function]:
    """Goes beneath a kernel's decorator, and lets it call any file of these folders.

    numba renews a cached kernel only when its own file changes. The cache is found by the kernel's name, so that name
    gets a checksum of the other files.
    """
    checksum = 0
    for path in sorted(path for folder in folders for path in folder.rglob("*.py")):
        checksum = zlib.crc32(path.read_bytes(), checksum)

    def rename(function: _Function) -> _Function:
        function.__qualname__ += f"_{checksum:08x}"
        return function

    return rename


def _cached(function: _Function, options: dict[str, Any]) -> _Function:
    if numba.config.DISABLE_JIT:
        return cast(_Function, _refuse_to_interpret)
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
        _NOTICE.watch(dispatcher, cached=True)
    except RuntimeError:
        dispatcher = numba.njit(**options)(function)
        _NOTICE.watch(dispatcher, cached=False)
    _PAUSE.watch(dispatcher)
    return cast(_Function, dispatcher)


def _refuse_to_interpret(*_: Any, **__: Any) -> NoReturn:
    """Stands in for each kernel. Python has neither their processor instructions nor their records' attributes."""
    raise ValueError("NUMBA_DISABLE_JIT is set, and v2g-env's kernels run only when compiled; unset it, or set it to 0")


def inline(function: _Function) -> _Function:
    """Compile a part of a hot loop into its caller, which saves the reference counting of a call.

    numba copies its code for each call, and takes long over a large caller. There `borrowing` compiles faster.
    """
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def formula(function: _Function) -> _Function:
    """Leave a function as it is for NumPy arrays, and let any kernel call it on numbers."""
    return cast(_Function, register_jitable(forceinline=True, no_cfunc_wrapper=True)(function))


def borrowing(function: _Function) -> _Function:
    """Compile a part of a kernel that only borrows its caller's arrays: it can neither allocate nor return one.

    Otherwise numba counts references to every array of a tuple wherever the tuple is passed on, which doubles the
    time of a tree search. The `inline` functions that this one calls are spared the counting too. It gets no entry
    point for Python, where it stays a plain function.
    """
    return cast(_Function, register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))
