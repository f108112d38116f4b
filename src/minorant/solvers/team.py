"""Running compiled kernels on several cores.

Kernels release the GIL, so plain threads serve. Numba's own parallel loops would compile several
times more slowly and are not safe to fork.
"""

import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
_MOST_THREADS = 8


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def cores() -> int:
    """As many as BLAS may use, so that OMP_NUM_THREADS and threadpoolctl govern us too."""
    allowed = [library["num_threads"] for library in _blas().info()]
    return max(1, min(_MOST_THREADS, os.cpu_count() or 1, *allowed))


def blas_threads(count: int) -> Any:
    """A context in which BLAS uses this many threads."""
    return _blas().limit(limits=count)


class Team:
    """`size` threads, of which the caller's is one."""

    def __init__(self, size: int, pool: ThreadPoolExecutor) -> None:
        self.size = size
        self._pool = pool

    def run(self, work: Callable[[int], T]) -> list[T]:
        """`work(part)` for every part, at the same time."""
        others = [self._pool.submit(work, part) for part in range(1, self.size)]
        return [work(0), *(other.result() for other in others)]


@contextmanager
def team(size: int) -> Iterator[Team]:
    # Idle BLAS threads spin, and would take the cores from ours.
    with blas_threads(1), ThreadPoolExecutor(max(1, size - 1)) as pool:
        yield Team(size, pool)
