"""A process that solves points, and the handle through which another process drives it.

The standard process pool would run the user's script again in each worker, leave them behind
after a kill, and fail every pending point when one crashes. Here each worker holds one point, so
a crash is charged to that point alone, and a worker ends as soon as its parent's pipe closes.
Pickles pass only between processes that the user started; none is stored.
"""

import contextlib
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
from typing import IO, TYPE_CHECKING, Any

from minorant.core.errors import MinorantError

if TYPE_CHECKING:
    from minorant.study.sweep.grid import Point
    from minorant.study.sweep.job import Row

_THREADS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _THREADS} | {"VECLIB_MAXIMUM_THREADS": "1"}
_IDLE_SECONDS = 60.0
_TRIES = 2


class WorkerLost(MinorantError):
    """The process ended while it was solving a point."""


class Worker:
    """Starts its process at once, and again whenever it has ended."""

    def __init__(self) -> None:
        self._closed, self._lock = False, threading.Lock()
        self._start()

    def _start(self) -> None:
        self._job: bytes | None = None
        self._scratch = tempfile.mkdtemp(prefix="minorant-")
        places = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", self._scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | places | {"TMPDIR": self._scratch},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
        )

    def solve(self, job: bytes, point: "Point") -> "Row":
        """`job` is a pickled `Job`. A lost point is tried again, as it may not be to blame."""
        for _ in range(_TRIES):
            with self._lock:
                if self._closed:
                    break
                if self._process.poll() is not None:
                    self._stop()
                    self._start()
            assert self._process.stdin
            assert self._process.stdout
            try:
                _send(self._process.stdin, (None if job == self._job else job, point))
                answer = pickle.load(self._process.stdout)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(5)
                self._process.kill()
                self._process.wait()
                continue
            if isinstance(answer, str):
                raise MinorantError(f"a worker cannot load the sweep: {answer}")
            self._job = job
            return answer
        code = self._process.returncode or 0
        how = f"by signal {-code}" if code < 0 else f"with status {code}"
        raise WorkerLost(f"Its worker ended {how}, {_TRIES} times. It may have run out of memory.")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._stop()

    def _stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve() -> None:
    """Answer each point with its row, or with text if the job cannot be loaded."""
    questions, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(2, 1)  # whatever a solver prints must stay out of the answers
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def leave() -> None:
        shutil.rmtree(sys.argv[1], ignore_errors=True)  # the scratch folder that was made for it
        os._exit(0)

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(questions))
        finally:
            leave()

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(queue.Empty, BrokenPipeError):
        while True:
            pickled, point = inbox.get(timeout=_IDLE_SECONDS)
            try:
                if pickled is not None:
                    job = pickle.loads(pickled)
                    job.prepare()
            except Exception as error:
                _send(answers, repr(error))
            else:
                _send(answers, job.solve(point))
    leave()
