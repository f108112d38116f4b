"""The problem that users hold, and the ways to make one."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from minorant.core import limits
from minorant.core.errors import InputError, brief
from minorant.core.files import read_text
from minorant.core.registry import Method
from minorant.core.settings import BUILTIN
from minorant.driver.pipeline import Compiled, Plan, compile_problem
from minorant.language.reader import read_declaration
from minorant.model.constraints import Fix
from minorant.model.declaration import Declaration
from minorant.report.result import Result


class Problem(Declaration):
    """A declared problem. Make one with `minimize`, `maximize`, `read` or `parse`."""

    def compile(self, *methods: Method) -> Compiled:
        """Discretize and relax. Each method, in any order, replaces the file's for its stage."""
        given: dict[str, Any] = {}
        for method in methods:
            if not isinstance(method, Method):
                raise InputError(
                    f"{brief(method)} is not a method", "Pass one such as moment(order=2)."
                )
            if method.stage in given:
                raise InputError(
                    f"two {method.stage} methods were given", "Pass one, or use compare."
                )
            given[method.stage] = method
        declared: dict[str, Any] = {method.stage: method for method in self.methods}
        return compile_problem(self, Plan(**declared | given))

    def solve(
        self,
        *methods: Method,
        solver: str = BUILTIN,
        seed: int = 0,
        time_limit: float | None = None,
    ) -> Result:
        """Find a candidate and a bound. `solver` is "builtin" or the name of a CVXPY solver."""
        return self.compile(*methods).solve(solver=solver, seed=seed, time_limit=time_limit)


def _listed(things: Any) -> list[Any]:
    return (
        list(things) if isinstance(things, Iterable) and not isinstance(things, str) else [things]
    )


def minimize(
    objective: Any, *, subject_to: Any = (), boundary: Fix | Iterable[Fix] = ()
) -> Problem:
    """Minimize an objective, subject to relations and to conditions made by `fix`."""
    return Problem.of("minimize", objective, _listed(subject_to), _listed(boundary))


def maximize(
    objective: Any, *, subject_to: Any = (), boundary: Fix | Iterable[Fix] = ()
) -> Problem:
    """Maximize an objective, subject to relations and to conditions made by `fix`."""
    return Problem.of("maximize", objective, _listed(subject_to), _listed(boundary))


def read(path: str | os.PathLike[str], params: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file. `params` overrides its parameters, by numbers or text like "3/8"."""
    file = Path(path)
    text = read_text(file, limits.FILE_BYTES)
    return read_declaration(Problem, text, str(file), file.parent, params or {})


def parse(text: str, params: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem from text. Its data files are looked for in the working directory."""
    return read_declaration(Problem, text, "<text>", Path(), params or {})
