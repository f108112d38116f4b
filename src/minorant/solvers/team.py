"""Running compiled kernels on several cores.

Kernels release the GIL, so plain threads serve. Numba's own parallel loops would compile several
times more slowly and are not safe to fork.
"""

import functools
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import psutil
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
_MOST_THREADS = 8
_UNTHREADED = ("disabled", "sequential")


@functools.cache
def _blas() -> ThreadpoolController:
    """The libraries that can use threads. One built without, as SCS's is, always reports 1."""
    blas = ThreadpoolController().select(user_api="blas")
    threaded = [b for b in blas.info() if b.get("threading_layer") not in _UNTHREADED]
    return blas.select(filepath=[b["filepath"] for b in threaded]) if threaded else blas


class _Limits:
    """BLAS has one thread count for the whole process, which threads and nested calls share."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._counts: list[int] = []
        self._restore: Callable[[], None] = lambda: None
        self._allowed = 1

    def allowed(self) -> int:
        """What BLAS may use outside any limit of ours."""
        with self._lock:
            if not self._counts:
                self._allowed = min([_MOST_THREADS, *(b["num_threads"] for b in _blas().info())])
            return self._allowed

    def enter(self, count: int) -> None:
        with self._lock:
            if not self._counts:
                self.allowed()
                self._restore = _blas().limit(limits=count).restore_original_limits
            elif count != self._counts[-1]:
                _blas().limit(limits=count)
            self._counts.append(count)

    def leave(self, count: int) -> None:
        with self._lock:
            del self._counts[len(self._counts) - 1 - self._counts[::-1].index(count)]
            if not self._counts:
                self._restore()
            elif count != self._counts[-1]:
                _blas().limit(limits=self._counts[-1])


class _Load:
    """How many cores other processes have kept busy, since the last look."""

    def __init__(self) -> None:
        self._last, self._others = self._sample(), 0.0

    @staticmethod
    def _sample() -> tuple[float, float]:
        times = psutil.cpu_times()
        return time.monotonic(), times.user + times.system - time.process_time()

    def others(self) -> float:
        if time.monotonic() - self._last[0] > 0.25:
            (then, before), self._last = self._last, self._sample()
            self._others = (self._last[1] - before) / (self._last[0] - then)
        return self._others


_LIMITS, _LOAD = _Limits(), _Load()


def cores() -> int:
    """As many as BLAS may use, so that OMP_NUM_THREADS and threadpoolctl govern us too."""
    return max(1, min(os.cpu_count() or 1, _LIMITS.allowed()))


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """A context in which BLAS uses this many threads, or fewer if fewer cores are free.

    BLAS threads wait for each other by spinning, so one that has no core stalls all of them. A
    whole solve therefore runs with one, and only large dense steps ask for more.
    """
    if count > 1:
        count = max(1, min(count, int((os.cpu_count() or 1) - _LOAD.others() + 0.3)))
    _LIMITS.enter(count)
    try:
        yield
    finally:
        _LIMITS.leave(count)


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
