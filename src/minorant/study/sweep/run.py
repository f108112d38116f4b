"""A sweep from start to end: check the request, find what is left to do, and do it."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from minorant.core.errors import InputError, Location, brief, did_you_mean
from minorant.core.registry import Method, Stage, registered, whole
from minorant.core.settings import BUILTIN, Settings
from minorant.driver.problem import Problem, read
from minorant.language.reader import read_method, read_number
from minorant.language.writer import write_expression
from minorant.methods.base import require_solver
from minorant.report.document import Listing, listing
from minorant.study.sweep.cluster import solve_on_cluster
from minorant.study.sweep.grid import Grid, Point, label
from minorant.study.sweep.job import Job, Row
from minorant.study.sweep.ledger import Ledger, sole_writer
from minorant.study.sweep.local import cores, solve_locally
from minorant.study.sweep.meter import Meter
from minorant.study.sweep.table import Sweep

Source = str | os.PathLike[str] | Problem | Callable[..., Problem]
_UNSOLVED = ("failed", "not_applicable")


def sweep(
    problem: Source,
    vary: Mapping[str, Iterable[Any] | str],
    *methods: Method,
    params: Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    solver: str = BUILTIN,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = True,
) -> Sweep:
    """Solve at every combination of the values in `vary`, each a list or "START:STOP:COUNT".

    `problem` is a file, a problem from `read` or `parse`, or a function that takes the parameters
    by name and returns a problem. Each point is saved in the CSV file `output` as it ends, and
    the same call resumes. `scheduler` is the address of a Dask scheduler.
    """
    grid = Grid(vary)
    job = plan(problem, grid, params or {}, methods, (), Settings(solver, seed, time_limit))
    return run(job, grid, None if output is None else Path(output), workers, scheduler, progress)


def plan(
    problem: Source,
    grid: Grid,
    params: Mapping[str, Any],
    methods: Sequence[Method],
    spelled: Sequence[tuple[Stage, str]],
    settings: Settings,
) -> Job:
    """Refuse now whatever would fail at every point."""
    if twice := [name for name in grid.names if name in params]:
        raise InputError(f"{twice[0]} is both set and varied", "Keep one.")
    if stray := [method for method in methods if not isinstance(method, Method)]:
        raise InputError(f"{brief(stray[0])} is not a method", "Pass one such as moment(order=2).")
    if len({method.stage for method in methods}) < len(methods):
        raise InputError("two methods were given for one stage", "Pass one, or use compare.")
    source: Listing | Callable[..., Problem]
    if callable(problem):
        source, fixed = problem, dict(params)
        stages: tuple[Stage, ...] = ("discretize", "relax", "recover")
        kinds = [k for stage in stages for k in registered(stage) if k.__module__ == "__main__"]
    else:
        declared = read(problem, params) if isinstance(problem, str | os.PathLike) else problem
        source, fixed = _listing(declared, grid, params), {}
        assert declared.origin is not None
        named = [read_method(*pair, declared.origin.parameters) for pair in spelled]
        kinds = [type(method) for method in (*declared.methods, *named)]
    options = settings.solver, settings.seed, settings.time_limit
    job = Job(source, grid.names, fixed, tuple(methods), tuple(spelled), tuple(kinds), *options)
    if settings.solver != BUILTIN:
        _check_solver(job, next(iter(grid)))
    return job


def _listing(problem: Any, grid: Grid, params: Mapping[str, Any]) -> Listing:
    if not isinstance(problem, Problem) or problem.origin is None:
        raise InputError(
            "this problem has no parameters to vary",
            "Pass a problem file, or a function that makes the problem from its parameters.",
        )
    known = problem.origin.parameters
    for name in (*grid.names, *params):
        if name not in known:
            listed = f"It has {', '.join(known)}." if known else "Declare it with param."
            raise InputError(
                f"the problem has no parameter {name}",
                did_you_mean(name, known) + listed,
                Location(problem.origin.source),
            )
    stored = listing(problem)
    if stored.text is None:
        raise InputError(str(stored.reason), "Read the problem again.")
    values = {name: text for name, text in stored.parameters.items() if name not in grid.names}
    values |= {name: write_expression(read_number(v, name)) for name, v in params.items()}
    return dataclasses.replace(stored, parameters=values)


def _check_solver(job: Job, point: Point) -> None:
    """Only a compiled problem knows the names of its own solvers."""
    try:
        with job.problem(point) as problem:
            compiled = problem.compile(*job.methods_for(problem))
    except Exception:  # that point's row will say why
        return
    require_solver(compiled._route.relaxed, job.solver)


def run(
    job: Job, grid: Grid, path: Path | None, workers: int | None, scheduler: str | None, shown: bool
) -> Sweep:
    count = _workers(workers, scheduler)
    with sole_writer(path):
        ledger = Ledger(path, grid.names, job.fingerprint())
        if not isinstance(job.source, Listing):
            _check_function(job, grid, ledger)
        saved = {name for name in map(label, grid) if _is_solved(ledger.get(name))}
        points, left = (p for p in grid if label(p) not in saved), len(grid) - len(saved)
        with closing(Meter(len(grid), len(saved), shown)) as meter:
            if left:
                if scheduler is None:
                    rows = solve_locally(job, _pickled(job), points, min(count, left))
                else:
                    rows = solve_on_cluster(job, _pickled(job), points, scheduler, meter.say)
                with closing(rows):
                    for row in rows:
                        ledger.add(row)
                        meter.count(not _is_solved(row))
        ledger.arrange(map(label, grid))
    return Sweep(grid, ledger)


def _workers(workers: int | None, scheduler: str | None) -> int:
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
        raise InputError(f"the scheduler cannot be {scheduler!r}", "Give its address as text.")
    if workers is not None and scheduler is not None:
        raise InputError("a cluster has its own workers", "Give workers or a scheduler, not both.")
    try:
        return cores() if workers is None else whole(1, 1024)(workers)
    except ValueError as error:
        raise InputError(f"there cannot be {brief(workers)} workers", f"Give {error}.") from None


def _is_solved(row: Row | None) -> bool:
    return row is not None and row["status"] not in _UNSOLVED


def _check_function(job: Job, grid: Grid, ledger: Ledger) -> None:
    """The function must still give the problems whose rows are saved."""
    shared = False
    for point in grid:
        if (row := ledger.get(label(point))) and _is_solved(row):
            shared = True
            with job.problem(point) as problem:
                if job.fingerprint_at(problem) != row["fingerprint"]:
                    ledger.refuse()
    # With no point in common, nothing shows that the table is this function's.
    if not shared and any(_is_solved(ledger.get(name)) for name in ledger):
        ledger.refuse()


def _pickled(job: Job) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        raise InputError(
            f"the problem cannot be sent to the workers: {brief(error, 120)}",
            "Keep open files, locks and the like out of its function and its methods.",
        ) from None
