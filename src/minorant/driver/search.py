"""Starting points from the user, and the local search that stands in where nothing relaxes."""

from collections.abc import Mapping, Sequence
from typing import Any

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, brief
from minorant.core.settings import Settings
from minorant.discretize.base import Discretized
from minorant.driver.attempt import Found, evaluated
from minorant.driver.route import Path
from minorant.methods.recovery import Candidate
from minorant.model.declaration import Declaration
from minorant.numerics.local.explore import Exploration, explore
from minorant.report.result import Result


def starting_points(discretized: Discretized, start: Any) -> tuple[Floats, ...]:
    """The problem's own `start` lines, and the option `start`, as points."""
    problem = discretized.problem
    given = (problem.starts, _values(problem, start))
    return tuple(discretized.interpolated(values) for values in given if values)


def _values(problem: Declaration, start: Any) -> Mapping[str, Any] | None:
    if isinstance(start, Result):
        values = (start._problem or problem).scalars(start.solution)
        if not (shared := {u.name: values[u.name] for u in problem.unknowns if u.name in values}):
            raise InputError(
                "the start is a result that holds no unknown of this problem",
                "Give one with a candidate whose unknowns have the same names.",
            )
        return shared
    if start is None or isinstance(start, Mapping):
        return start and problem.read_start(start)
    raise InputError(
        f"{brief(start)} is not a start",
        "Give an earlier result, or a dictionary from unknowns to expressions.",
    )


def searched(path: Path, starts: Sequence[Floats], settings: Settings) -> tuple[Found, bool]:
    """The best local minimizer that is found, and whether the objective was seen to run away."""
    if (own := path.discretized.minimizers(settings)) is not None:
        seen = Exploration(own, runs_away=False)
    else:
        seen = explore(
            path.base, starts, seed=settings.seed, deadline=settings.deadline, thorough=True
        )
    found = (evaluated(path, point) for point in seen.minimizers)
    nothing = Found(Candidate(None, reason="The local search found no feasible point."))
    return next((one for one in found if one.value is not None), nothing), seen.runs_away
