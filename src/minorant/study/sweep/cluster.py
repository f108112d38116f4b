"""Points on a Dask cluster.

Each thread of a Dask worker drives a process of its own, as a local sweep does. So points run
side by side whatever the cluster's threads, with one BLAS thread each, and a point that crashes
takes no Dask worker with it. Those processes end after a minute without work.
"""

import itertools
import logging
import queue
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from minorant.core.errors import InputError, MinorantError, brief
from minorant.study.sweep.grid import Point
from minorant.study.sweep.job import Job, Row
from minorant.study.sweep.worker import Worker, WorkerLost

_CONNECT_SECONDS = 10
_AHEAD = 256  # points handed out beyond twice the cluster's threads, for workers that join
_idle: "queue.SimpleQueue[Worker]" = queue.SimpleQueue()


def solve_on_cluster(
    job: Job, pickled: bytes, points: Iterable[Point], address: str, say: Callable[[str], None]
) -> Generator[Row, None, None]:
    """Rows as they end. Dask itself gives the points of a lost worker to the others."""
    with _connected(address) as client:
        from distributed import KilledWorker

        if not client.nthreads():
            say(f"waiting for a worker to join {address}")
        # The result of a task, unlike scattered data, is made again if its worker is lost.
        shared = client.submit(bytes, pickled, pure=False)
        suspects = []
        for point, answer in _answers(client, shared, points, alone=False):
            if isinstance(answer, KilledWorker):
                suspects.append(point)
            else:
                yield _row(job, point, answer)
        # Dask gives up on every task that was near several deaths, so these get a turn alone.
        for point, answer in _answers(client, shared, suspects, alone=True):
            yield _row(job, point, answer)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError:
        raise InputError(
            "a scheduler needs Dask", 'Install it with: pip install "minorant[dask]".'
        ) from None
    try:
        resolve_address(address)  # a client that fails on a malformed one hangs when it is freed
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, OverflowError, ImportError) as error:
        raise InputError(
            f'cannot reach a Dask scheduler at "{address}": {brief(error, 120)}',
            "Give the address that the scheduler printed, such as tcp://127.0.0.1:8786.",
        ) from None
    # Dask logs tracebacks when it loses its scheduler, where one sentence says it all.
    log = logging.getLogger("distributed.client")
    log.addFilter(quiet := lambda record: not record.exc_info)
    try:
        yield client
    except Exception as error:
        if isinstance(error, CancelledError) or client.status != "running":
            raise MinorantError("the scheduler was lost. The same command resumes.") from None
        raise
    finally:
        client.close()
        log.removeFilter(quiet)


def _answers(
    client: Any, shared: Any, points: Iterable[Point], alone: bool
) -> Iterator[tuple[Point, Row | Exception]]:
    from distributed import as_completed

    waiting, running, ended = iter(points), {}, as_completed(loop=client.loop)
    release = version("minorant")

    def hand_out(count: int) -> None:
        for point in itertools.islice(waiting, count):
            future = client.submit(_solve, release, shared, point, pure=False)
            running[future.key] = point
            ended.add(future)

    hand_out(1 if alone else _AHEAD + 2 * sum(client.nthreads().values()))
    for future in ended:
        try:
            answer = future.result()
        except CancelledError:
            raise
        except Exception as error:
            answer = error
        yield running.pop(future.key), answer
        future.release()
        hand_out(1)


def _row(job: Job, point: Point, answer: Row | Exception) -> Row:
    if isinstance(answer, MinorantError) and not isinstance(answer, WorkerLost):
        raise answer
    return job.failed(point, str(answer)) if isinstance(answer, Exception) else answer


def _solve(release: str, job: bytes, point: Point) -> Row:
    """Runs on the cluster."""
    if release != (own := version("minorant")):
        raise MinorantError(f"a Dask worker has Minorant {own}, not {release}. Install the same.")
    try:
        worker = _idle.get_nowait()
    except queue.Empty:
        worker = Worker()
    try:
        return worker.solve(job, point)
    finally:
        _idle.put(worker)
