"""The candidate's end of the enclosure of an integral energy: local descent on a fine mesh."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from minorant.core import progress
from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.core.settings import Settings
from minorant.core.solution import Solution
from minorant.discretize.elements.problem import ElementProblem
from minorant.forms.structured import StructuredProblem
from minorant.methods.polish.method import RefinedDetails
from minorant.numerics.local.descent import descend
from minorant.numerics.local.problem import FAR
from minorant.proof.admissible import attained_by_fields
from minorant.proof.balls import Unprovable
from minorant.reductions.corrected.meshes import Resolution, conforming


@dataclass(frozen=True, eq=False)
class FineCandidate:
    """A local minimizer, with the objective turned to be minimized.

    Admissible fields reach `end`. If that is not shown it is infinite, and `objection` says why.
    """

    discretized: ElementProblem
    resolution: Resolution
    point: Floats
    value: float
    end: float
    objection: str

    @property
    def fields(self) -> Solution:
        return self.discretized.lift(self.point)

    def stored(self) -> dict[str, Any]:
        space, values = self.discretized.space, self.discretized.dofs(self.point)
        mesh = self.resolution.stored(space.mesh)
        return {"mesh": mesh, "degree": space.degree, "values": values}

    def details(self) -> RefinedDetails:
        problem, cells = self.discretized.problem, len(self.discretized.space.mesh.cells)
        value = problem.sign * self.value
        return RefinedDetails(value, (value,), cells, problem.grouped(self.fields))


def fine_candidates(
    resolution: Resolution, order: int, starts: Sequence[Solution], settings: Settings
) -> Iterator[FineCandidate]:
    """Quadratic elements are the more accurate for first derivatives, and linear ones keep limits
    more easily. Second derivatives take Hermite's, on twice the cells.
    """
    problem, resolution = resolution.problem, resolution.finer(order)
    mesh = resolution.mesh()
    for degree in (3,) if order == 2 else (2, 1):
        discretized = conforming(problem, mesh, degree)
        progress.report(f"descending on {discretized.describe()}")
        form = discretized.form(StructuredProblem)
        points = (form.completed(discretized.interpolated(values)) for values in starts)
        reached = (descend(form, point, deadline=settings.deadline) for point in points)
        near = [own for own in reached if own is not None and abs(own).max(initial=0) < FAR]
        if not near:
            continue
        point, end, objection = min(near, key=form.value), math.inf, ""
        try:
            end = problem.sign * attained_by_fields(discretized, discretized.dofs(point))
        except (NotApplicable, Unprovable) as error:
            objection = str(error)
        yield FineCandidate(discretized, resolution, point, form.value(point), end, objection)
        if end < math.inf and not (problem.constraints and settings.remaining):
            return
