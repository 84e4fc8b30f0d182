"""Python's cycle collector rests while a kernel is compiled."""

import gc
from typing import Any

from numba.core import event


class CollectorPause(event.Listener):  # type: ignore[misc]
    """The compiler makes millions of objects, and each full collection that they set off also walks all of torch's."""

    def __init__(self) -> None:
        self._kernels: set[Any] = set()
        self._paused_for: Any = None  # the outermost kernel's compilation, as numba describes it

    def watch(self, dispatcher: Any) -> None:
        """Count a kernel as ours. Users' own numba functions send the same event."""
        self._kernels.add(dispatcher)

    def on_start(self, compilation: Any) -> None:
        """A collector that is off already is left alone."""
        if compilation.data["dispatcher"] in self._kernels and gc.isenabled():
            self._paused_for = compilation.data
            gc.disable()

    def on_end(self, compilation: Any) -> None:
        """numba also sends this when a compilation fails or is interrupted."""
        if compilation.data is self._paused_for:
            self._paused_for = None
            gc.enable()
