"""Compiling a kernel that calls into other files."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from v2g_env._support.arrays import borrowing_kernel

_SOLVERS = Path(__file__).parents[2]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def linked_kernel(function: _Function) -> _Function:
    """A `borrowing_kernel` that may call any file of the solvers.

    numba renews a cached kernel only when its own file changes. The cache is found by the kernel's name, so that name
    gets a checksum of the other files.
    """
    checksum = 0
    for path in sorted(_SOLVERS.rglob("*.py")):
        checksum = zlib.crc32(path.read_bytes(), checksum)
    function.__qualname__ += f"_{checksum:08x}"
    return borrowing_kernel(function)
