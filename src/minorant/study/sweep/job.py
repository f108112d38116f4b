"""What all points of a sweep share, and how one of them becomes a row of the table."""

import dataclasses
import hashlib
import json
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import sympy

from minorant.core.errors import InputError, brief
from minorant.core.registry import STAGES, Method, Stage, load, register
from minorant.driver.problem import Problem
from minorant.language.reader import read_method
from minorant.report.document import Listing, listing
from minorant.report.plain import plain
from minorant.report.result import Result
from minorant.report.tables import Cell
from minorant.study.failures import explanation, status_of
from minorant.study.stored import restored
from minorant.study.sweep.grid import Point, label
from minorant.study.sweep.records import Records, recorded

Row = dict[str, Cell]
#: The columns that every table has. Parameters come first, and details stand between these two.
LEADING = ("status", "value", "bound", "continuum_bound", "gap", "rigor", "sense")
TRAILING = ("seconds", *STAGES, "reason", "warnings", "point", "fingerprint")
#: Older tables lack these, and get them with their next row.
ENCLOSURE = ("enclosure[0]", "enclosure[1]")
_LISTED = 16  # the longest list of details that gets columns, and the most variables that do


def column(parameter: str) -> str:
    return f"param.{parameter}" if parameter in (*LEADING, *TRAILING) else parameter


@dataclass(frozen=True)
class Job:
    """`source` is a problem file with its data, or a function from parameters to a problem.

    `spelled` are methods as text, which is read at each point since it may use the parameters.
    `tolerances` are those of `gap`, `absolute_gap` and `enclose` that differ from their defaults.
    `kinds` are the classes of the file's methods, for those that only this process registered.
    """

    source: Listing | Callable[..., Problem]
    names: tuple[str, ...]
    fixed: Mapping[str, Any]
    methods: tuple[Method, ...]
    spelled: tuple[tuple[Stage, str], ...]
    kinds: tuple[type[Method], ...]
    solver: str
    seed: int
    time_limit: float | None
    tolerances: Mapping[str, float]
    records: Records

    def fingerprint(self) -> str:
        """Of everything that decides a row, apart from its point and a function's code."""
        source = _content(self.source) if isinstance(self.source, Listing) else None
        methods = sorted(map(str, self.methods))
        spelled = sorted((stage, "".join(text.split())) for stage, text in self.spelled)
        limit = self.time_limit and float(self.time_limit)
        content = [source, sorted(self.names), methods, spelled, self.solver, self.seed, limit]
        # Options that came later count only if they are given, so that older tables resume.
        records = {name: "".join(text.split()) for name, text in self.records}
        reductions = [str(method) for method in self.methods if method.stage == "reduce"]
        reductions += ["".join(text.split()) for stage, text in self.spelled if stage == "reduce"]
        later = [dict(self.tolerances), records, reductions]
        return _digest(content + later if any(later) else content)

    def fingerprint_at(self, problem: Problem) -> str:
        """A function is known only by the problems that it makes."""
        if isinstance(self.source, Listing):
            return self.fingerprint()
        listed = listing(problem)
        content = _content(listed) if listed.text else _spelled_out(problem)
        return f"{self.fingerprint()}-{_digest(content)}"

    @contextmanager
    def problem(self, point: Point) -> Iterator[Problem]:
        if isinstance(self.source, Listing):
            values = {**self.source.parameters, **{value.name: value.text for value in point}}
            with restored(dataclasses.replace(self.source, parameters=values)) as problem:
                yield problem
            return
        problem = self.source(**self.fixed, **{value.name: value.given for value in point})
        if not isinstance(problem, Problem):
            raise InputError(f"the function gave {brief(problem)}", "Return a problem from it.")
        yield problem

    def methods_for(self, problem: Problem) -> list[Method]:
        parameters = problem.origin.parameters if problem.origin else {}
        return [*self.methods, *(read_method(*pair, parameters) for pair in self.spelled)]

    def prepare(self) -> None:
        """Make this job's methods known in a process other than the one that made it."""
        load()
        for kind in self.kinds:
            register(kind)

    def solve(self, point: Point) -> Row:
        start = time.perf_counter()
        try:
            with self.problem(point) as problem:
                result = problem.solve(
                    *self.methods_for(problem),
                    solver=self.solver,
                    seed=self.seed,
                    time_limit=self.time_limit,
                    **self.tolerances,
                )
                cells = self._recorded(result) | {"fingerprint": self.fingerprint_at(problem)}
        except Exception as error:
            cells = {"status": status_of(error), "reason": explanation(error)}
        return self.row(point, cells | {"seconds": round(time.perf_counter() - start, 4)})

    def _recorded(self, result: Result) -> Row:
        """An expression that cannot be evaluated costs a warning, and not the solve."""
        cells = _cells(result)
        try:
            return recorded(self.records, result) | cells
        except InputError as error:
            return cells | {"warnings": f"{cells['warnings']} Not recorded: {error}".strip()}

    def row(self, point: Point, cells: Row) -> Row:
        row: Row = {column(value.name): value.number for value in point}
        row |= {"point": label(point)} | cells
        return row if "fingerprint" in row else row | {"fingerprint": self.fingerprint()}

    def failed(self, point: Point, reason: str) -> Row:
        return self.row(point, {"status": "failed", "reason": reason})


def _content(listed: Listing) -> list[Any]:
    """Comments, blank lines and the width of spaces make no difference."""
    text = re.sub(r'("[^"\n]*")|#[^\n]*|([^\S\n])+', lambda m: m[1] or " ", listed.text or "")
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    return [lines, dict(listed.parameters), dict(listed.files)]


def _spelled_out(problem: Problem) -> list[Any]:
    """For a problem that the language cannot say. A symbol prints only its name."""
    parts = sympy.Tuple(*problem.expressions())
    tags = sorted(getattr(symbol, "_digest", "") for symbol in parts.atoms(sympy.Symbol))
    return [repr(problem), sympy.srepr(parts), tags]


def _digest(content: Any) -> str:
    # The letter keeps a spreadsheet from reading a digest as a number.
    return "p" + hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:15]


def _cells(result: Result) -> Row:
    cells: Row = {key: plain(getattr(result, key)) for key in LEADING}
    cells |= dict(zip(ENCLOSURE, result.enclosure or (None, None), strict=True))
    assert result._problem is not None
    if len(result._problem.variables) <= _LISTED:
        scalars = result._problem.scalars(result.solution).items()
        cells |= {f"solution.{name}": plain(x) for name, x in scalars if isinstance(x, float)}
    for name, value in plain(result.details).items():
        if isinstance(value, str | int | float):
            cells[f"details.{name}"] = value
        elif _is_short_list(value):
            cells |= {f"details.{name}[{index}]": item for index, item in enumerate(value)}
    cells |= {stage: getattr(result.methods, stage) for stage in STAGES}
    return cells | {"reason": result.reason, "warnings": " ".join(result.warnings)}


def _is_short_list(value: Any) -> bool:
    short = isinstance(value, list) and len(value) <= _LISTED
    return short and all(isinstance(item, int | float) for item in value)
