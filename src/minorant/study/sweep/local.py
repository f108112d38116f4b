"""Points on this machine's cores."""

import itertools
import os
import queue
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack

from minorant.study.sweep.grid import Point
from minorant.study.sweep.job import Job, Row
from minorant.study.sweep.worker import Worker, WorkerLost


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def solve_locally(
    job: Job, pickled: bytes, points: Iterable[Point], count: int
) -> Generator[Row, None, None]:
    """Rows as they end. Only a few points are handed out ahead, so memory stays flat."""
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def solve(point: Point) -> Row:
        worker = idle.get()
        try:
            return worker.solve(pickled, point)
        except WorkerLost as error:
            return job.failed(point, str(error))
        finally:
            idle.put(worker)

    # The workers are closed first, which frees the threads that wait for them.
    with ThreadPoolExecutor(count) as pool, ExitStack() as stack:
        for _ in range(count):
            worker = Worker()
            stack.callback(worker.close)
            idle.put(worker)
        futures = (pool.submit(solve, point) for point in points)
        running = set(itertools.islice(futures, 2 * count))
        while running:
            ended, running = wait(running, return_when=FIRST_COMPLETED)
            running.update(itertools.islice(futures, len(ended)))
            yield from (future.result() for future in ended)
