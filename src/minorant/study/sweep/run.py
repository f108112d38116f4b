"""A sweep from start to end: check the request, find what is left to do, and do it."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, get_args

from minorant.core.errors import InputError, Location, brief, did_you_mean
from minorant.core.registry import Method, Stage, registered, whole
from minorant.core.settings import BUILTIN, RELATIVE_GAP, Settings
from minorant.driver.problem import Problem, read
from minorant.language.reader import read_method, read_number
from minorant.language.writer import write_expression
from minorant.report.document import Listing, listing
from minorant.study.sweep.cluster import solve_on_cluster
from minorant.study.sweep.grid import Grid, label
from minorant.study.sweep.job import ENCLOSURE, LEADING, TRAILING, Job, Row
from minorant.study.sweep.ledger import Ledger, sole_writer
from minorant.study.sweep.local import cores, solve_locally
from minorant.study.sweep.meter import Meter
from minorant.study.sweep.records import check_records, read_records
from minorant.study.sweep.table import Sweep

Source = str | os.PathLike[str] | Problem | Callable[..., Problem]
_UNSOLVED = ("failed", "not_applicable")
_TRIED_POINTS = 10  # in search of one whose problem can be declared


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
    gap: float = RELATIVE_GAP,
    absolute_gap: float | None = None,
    enclose: float | None = None,
    record: Any = (),
) -> Sweep:
    """Solve a problem at every point of a grid of parameters.

    Args:
        problem: A file, a problem from `read` or `parse`, or a function that takes the parameters
            by name and returns a problem.
        vary: The values of each parameter, as a list or as "START:STOP:COUNT".
        *methods: Each replaces the file's method for its stage.
        params: Values for parameters that are not varied.
        output: A CSV file, to which each point is saved as it ends. The same call resumes.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        solver: As for `Problem.solve`, at each point.
        seed: As for `Problem.solve`.
        time_limit: Seconds for each point.
        progress: Whether to show how far it has come.
        gap: As for `Problem.solve`.
        absolute_gap: As for `Problem.solve`.
        enclose: As for `Problem.solve`.
        record: Expressions such as "integral(u^2)" to evaluate at each candidate and keep as
            columns: a list, or a dictionary from the columns' names.

    Returns:
        The table, with one row for each point.

    Example:
        >>> problem = mn.parse("param r = 1\\nvariable a\\nminimize a^4/4 - r*a^2/2")
        >>> table = mn.sweep(problem, {"r": [-1, 4]}, record=["a^2"], workers=1, progress=False)
        >>> table.array("a^2").round(3).tolist()
        [0.0, 4.0]
    """
    grid, settings = Grid(vary), Settings(solver, seed, time_limit, gap, absolute_gap, enclose)
    job = plan(problem, grid, params or {}, methods, (), settings, record)
    return run(job, grid, None if output is None else Path(output), workers, scheduler, progress)


def plan(
    problem: Source,
    grid: Grid,
    params: Mapping[str, Any],
    methods: Sequence[Method],
    spelled: Sequence[tuple[Stage, str]],
    settings: Settings,
    record: Any = (),
) -> Job:
    """Refuse now whatever would fail at every point."""
    if twice := [name for name in grid.names if name in params]:
        raise InputError(f"{twice[0]} is both set and varied", "Keep one.")
    if stray := [method for method in methods if not isinstance(method, Method)]:
        raise InputError(f"{brief(stray[0])} is not a method", "Pass one such as moment(order=2).")
    single = [method.stage for method in methods if method.stage != "reduce"]
    if len(set(single)) < len(single):
        raise InputError("two methods were given for one stage", "Pass one, or use compare.")
    source: Listing | Callable[..., Problem]
    if callable(problem):
        source, fixed = problem, dict(params)
        stages = get_args(Stage)
        kinds = [k for stage in stages for k in registered(stage) if k.__module__ == "__main__"]
    else:
        declared = read(problem, params) if isinstance(problem, str | os.PathLike) else problem
        source, fixed = _listing(declared, grid, params), {}
        assert declared.origin is not None
        named = [read_method(*pair, declared.origin.parameters) for pair in spelled]
        kinds = [type(method) for method in (*declared.methods, *named)]
    records = read_records(record, (*grid.names, *LEADING, "enclosure", *ENCLOSURE, *TRAILING))
    options = settings.solver, settings.seed, settings.time_limit, _tolerances(settings), records
    job = Job(source, grid.names, fixed, tuple(methods), tuple(spelled), tuple(kinds), *options)
    if records or settings.solver != BUILTIN:
        _check_at_a_point(job, grid)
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


def _tolerances(settings: Settings) -> dict[str, float]:
    given = {name: getattr(settings, name) for name in ("gap", "absolute_gap", "enclose")}
    return {name: float(x) for name, x in given.items() if x != getattr(Settings, name)}


def _check_at_a_point(job: Job, grid: Grid) -> None:
    """Only a problem knows its names, and only a compiled one the names of its solvers."""
    for point in itertools.islice(grid, _TRIED_POINTS):
        with ExitStack() as stack:
            try:
                problem = stack.enter_context(job.problem(point))
            except Exception:  # that point's row will say why
                continue
            check_records(job.records, problem)
            if job.solver == BUILTIN:
                return
            try:
                compiled = problem.compile(*job.methods_for(problem))
            except Exception:
                return
            compiled._require_solver(job.solver)
            return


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
    return Sweep(grid, ledger, [name for name, _ in job.records])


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
