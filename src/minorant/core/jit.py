"""Compiled kernels: cached on disk, free of the GIL, and announced when they must be built."""

import gc
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from minorant.core import progress

F = TypeVar("F", bound=Callable[..., Any])


_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _cached(function: F, **options: bool) -> F:
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # Numba finds no folder that it may write to
        _STOPWATCH.caching = False
        return numba.njit(**_OPTIONS, **options)(function)


def kernel(function: F) -> F:
    """Compile with Numba.

    The cache is keyed on the kernel's own file, so after editing a kernel that another file
    calls, delete the `__pycache__` folders.
    """
    return _cached(function)


def in_place_kernel(function: F) -> F:
    """A kernel that neither makes nor returns an array. It needs no reference counts."""
    return _cached(function, _nrt=False)


def subroutine(function: F) -> F:
    """An in-place kernel that only kernels may call. It needs no entry from Python either."""
    return numba.njit(**_OPTIONS, _nrt=False, no_cpython_wrapper=True)(function)


class _Stopwatch(event.Listener):
    """Times Numba's compilations, which nest. Numba's own lock admits one thread at a time."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._began = 0.0, 0, 0.0
        self._collecting, self.caching = False, True

    def on_start(self, _: event.Event) -> None:
        if self._depth == 0:
            if not self.seconds:
                later = (
                    "later runs reuse them" if self.caching else "set NUMBA_CACHE_DIR to keep them"
                )
                progress.report(f"Compiling numerical kernels; {later}.", lasting=True)
            # Compiling makes millions of objects, and searching them for cycles only costs time.
            self._began, self._collecting = time.monotonic(), gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.monotonic() - self._began
            if self._collecting:
                gc.enable()


_STOPWATCH = _Stopwatch()
event.register("numba:compile", _STOPWATCH)


def compile_seconds() -> float:
    """The time that this process has spent compiling kernels so far."""
    return _STOPWATCH.seconds


@contextmanager
def compiling_beside(module: str) -> Iterator[None]:
    """While the block compiles some kernels, run `module` in another process to compile others.

    They reach this process through the cache. If that fails, they are simply compiled here when
    they are needed. Numba compiles under one lock, so a thread would not serve.
    """
    process = None
    if _STOPWATCH.caching and sys.executable and not getattr(sys, "frozen", False):
        paths = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", module],
                env=os.environ | {"PYTHONPATH": paths},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    began, before = time.monotonic(), _STOPWATCH.seconds
    try:
        yield
        with suppress(subprocess.TimeoutExpired):
            if process:
                process.wait(10 + 2 * (time.monotonic() - began))
    finally:
        if process:
            process.kill()
            process.wait()
        _STOPWATCH.seconds = before + time.monotonic() - began
