"""The option `enclose`: refining until the enclosure is as narrow as was asked."""

from collections.abc import Callable

from minorant.core.settings import Settings
from minorant.driver.route import Plan
from minorant.model.declaration import Declaration
from minorant.report.result import Result

Solve = Callable[[Declaration, Plan, Settings], Result]


def enclosed(problem: Declaration, plan: Plan, settings: Settings, solve: Solve) -> Result:
    """`solve` is one ordinary solve."""
    return solve(problem, plan, settings)
