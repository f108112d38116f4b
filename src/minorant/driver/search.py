"""Starting points from the user, and the local search that stands in where nothing relaxes."""

from collections.abc import Mapping, Sequence
from typing import Any

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, brief, did_you_mean
from minorant.core.settings import Settings
from minorant.discretize.base import Discretized
from minorant.driver.attempt import Found, evaluated
from minorant.driver.route import Path
from minorant.methods.recovery import Candidate
from minorant.numerics.local.explore import explore
from minorant.report.result import Result


def starting_points(discretized: Discretized, start: Any) -> tuple[Floats, ...]:
    """The problem's own `start` lines, and the option `start`, as points."""
    problem = discretized.problem
    given = [values for values in (getattr(problem, "starts", None), _values(start)) if values]
    names = [unknown.name for unknown in problem.unknowns]
    points = []
    for values in given:
        if strangers := [name for name in values if name not in names]:
            raise InputError(
                f"the start names {strangers[0]}, which is no unknown of this problem",
                f"{did_you_mean(strangers[0], names)}Use {brief(', '.join(names))}.",
            )
        points.append(discretized.interpolated(values))
    return tuple(points)


def _values(start: Any) -> Mapping[str, Any] | None:
    if isinstance(start, Result):
        if not start.solution:
            raise InputError("the start is a result with no candidate", "Give another.")
        return {name: start.solution[name] for name in start.solution}
    if start is None or isinstance(start, Mapping):
        return start and {getattr(key, "name", key): value for key, value in start.items()}
    raise InputError(
        f"{brief(start)} is not a start",
        "Give an earlier result, or a dictionary from unknowns to expressions.",
    )


def searched(path: Path, starts: Sequence[Floats], settings: Settings) -> tuple[Found, bool]:
    """The best local minimizer that is found, and whether the objective was seen to run away."""
    seen = explore(path.base, starts, seed=settings.seed, deadline=settings.deadline, thorough=True)
    found = (evaluated(path, point) for point in seen.minimizers)
    nothing = Found(Candidate(None, reason="The local search found no feasible point."))
    return next((one for one in found if one.value is not None), nothing), seen.runs_away
