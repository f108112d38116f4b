"""Compiled kernels: cached on disk, free of the GIL, and announced when they must be built."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from minorant.core import progress

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile with Numba.

    The cache is keyed on the kernel's own file, so after editing a kernel that another file
    calls, delete the `__pycache__` folders.
    """
    return numba.njit(cache=True, nogil=True, error_model="numpy")(function)


class _Stopwatch(event.Listener):
    """Times Numba's compilations, which nest. Numba's own lock admits one thread at a time."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._began = 0.0, 0, 0.0

    def on_start(self, _: event.Event) -> None:
        if self._depth == 0:
            if not self.seconds:
                progress.report("Compiling numerical kernels; later runs reuse them.", lasting=True)
            self._began = time.monotonic()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.monotonic() - self._began


_STOPWATCH = _Stopwatch()
event.register("numba:compile", _STOPWATCH)


def compile_seconds() -> float:
    """The time that this process has spent compiling kernels so far."""
    return _STOPWATCH.seconds
