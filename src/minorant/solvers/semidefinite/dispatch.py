"""Handing a program to the solver that the settings name."""

from minorant.core.settings import BUILTIN, Settings
from minorant.solvers.semidefinite import builtin
from minorant.solvers.semidefinite.program import Program, Run


def solve(program: Program, settings: Settings) -> Run:
    if settings.solver == BUILTIN:
        return builtin.solve(program, settings)
    from minorant.solvers.semidefinite import external  # CVXPY is slow to import

    return external.solve(program, settings)
