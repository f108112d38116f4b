"""The problem that users hold, and the ways to make one."""

import functools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from minorant.core import limits
from minorant.core.errors import InputError, brief
from minorant.core.files import read_text
from minorant.core.registry import Method
from minorant.core.settings import BUILTIN, RELATIVE_GAP, Settings
from minorant.driver.enclose import enclosed
from minorant.driver.pipeline import Compiled, compile_problem, solve_problem
from minorant.driver.route import Plan
from minorant.language.reader import read_declaration
from minorant.model.constraints import Fix
from minorant.model.declaration import Declaration
from minorant.report.result import Result


class Problem(Declaration):
    """A declared problem. Make one with `minimize`, `maximize`, `read` or `parse`.

    Example:
        >>> round(mn.parse("variable a\\nminimize a^4 - 2*a^2").solve().value, 6)
        -1.0
    """

    def compile(self, *methods: Method) -> Compiled:
        """Discretize and relax, without solving.

        Args:
            methods: In any order. Each replaces the file's method for its stage.

        Returns:
            The compiled problem, which can be inspected, exported or solved.
        """
        return compile_problem(self, self._plan(methods), Settings())

    def solve(
        self,
        *methods: Method,
        solver: str = BUILTIN,
        seed: int = 0,
        time_limit: float | None = None,
        gap: float = RELATIVE_GAP,
        absolute_gap: float | None = None,
        enclose: float | None = None,
        start: Any = None,
    ) -> Result:
        """Find a candidate, a bound and the gap between them.

        Args:
            methods: In any order. Each replaces the file's method for its stage.
            solver: "builtin", or the name of a CVXPY solver.
            seed: For the random starts of recovery.
            time_limit: Seconds for the whole run. The bound stays valid if they run out.
            gap: The share of the value within which a gap counts as closed.
            absolute_gap: A gap that counts as closed whatever the value is. By default it is
                1e-7 of the objective's weakest term.
            enclose: Refine until `enclosure` is this narrow, relative to its larger end.
            start: One more starting point for recovery: an earlier result, or a dictionary
                from unknowns to expressions.

        Returns:
            The result.
        """
        settings = Settings(solver, seed, time_limit, gap, absolute_gap, enclose)
        solve = functools.partial(solve_problem, start=start)
        if enclose is None:
            return solve(self, self._plan(methods), settings)
        return enclosed(self, self._plan(methods), settings, solve)

    def _plan(self, methods: Iterable[Method]) -> Plan:
        given: dict[str, Any] = {}
        for method in methods:
            if not isinstance(method, Method):
                raise InputError(
                    f"{brief(method)} is not a method", "Pass one such as moment(order=2)."
                )
            if method.stage in given and method.stage != "reduce":
                raise InputError(
                    f"two {method.stage} methods were given", "Pass one, or use compare."
                )
            given[method.stage] = method
        chosen: dict[str, Any] = {method.stage: method for method in self.methods} | given
        source = methods if "reduce" in given else self.methods
        chosen["reduce"] = tuple(method for method in source if method.stage == "reduce")
        return Plan(**chosen)


def _listed(things: Any) -> list[Any]:
    return (
        list(things) if isinstance(things, Iterable) and not isinstance(things, str) else [things]
    )


def minimize(
    objective: Any, *, subject_to: Any = (), boundary: Fix | Iterable[Fix] = ()
) -> Problem:
    """Minimize an objective, subject to relations and to conditions made by `fix`.

    Args:
        objective: An expression in the unknowns that is one number, such as an `integral`.
        subject_to: One relation or several: `a <= b`, `Eq(a, b)` or `psd(matrix)`.
        boundary: One essential boundary condition or several.

    Returns:
        The problem.

    Example:
        >>> a = mn.variable("a")
        >>> round(mn.minimize(a**2, subject_to=a >= 1).solve().value, 6)
        1.0
    """
    return Problem.of("minimize", objective, _listed(subject_to), _listed(boundary))


def maximize(
    objective: Any, *, subject_to: Any = (), boundary: Fix | Iterable[Fix] = ()
) -> Problem:
    """Maximize an objective, subject to relations and to conditions made by `fix`.

    Args:
        objective: An expression in the unknowns that is one number, such as an `integral`.
        subject_to: One relation or several: `a <= b`, `Eq(a, b)` or `psd(matrix)`.
        boundary: One essential boundary condition or several.

    Returns:
        The problem.

    Example:
        >>> a = mn.variable("a")
        >>> round(mn.maximize(-(a**2), subject_to=a >= 1).solve().value, 6)
        -1.0
    """
    return Problem.of("maximize", objective, _listed(subject_to), _listed(boundary))


def read(path: str | os.PathLike[str], params: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file.

    Args:
        path: The file. Its data files are looked for beside it.
        params: Values for its parameters, as numbers or as text like "3/8".

    Returns:
        The problem.

    Example:
        >>> mn.read("examples/two_well.mnt", {"k": 4}).sense
        'minimize'
    """
    file = Path(path)
    text = read_text(file, limits.FILE_BYTES)
    return read_declaration(Problem, text, str(file), file.parent, params or {})


def parse(text: str, params: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem from text. Its data files are looked for in the working directory.

    Args:
        text: What a problem file would hold.
        params: Values for its parameters, as numbers or as text like "3/8".

    Returns:
        The problem.

    Example:
        >>> mn.parse("variable a\\nminimize a^4 - 2*a^2").sense
        'minimize'
    """
    return read_declaration(Problem, text, "<text>", Path(), params or {})
