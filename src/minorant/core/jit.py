"""Compiled kernels: cached on disk, free of the GIL, and announced when they must be built."""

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


class _Announcer(event.Listener):
    announced = False

    def on_start(self, _: event.Event) -> None:
        if not self.announced:
            self.announced = True
            progress.report("Compiling numerical kernels; later runs reuse them.", lasting=True)

    def on_end(self, _: event.Event) -> None:
        """Nothing to say: the next progress message shows that work has resumed."""


event.register("numba:compile", _Announcer())
