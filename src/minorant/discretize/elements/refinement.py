"""Carrying a candidate to finer meshes, with Newton descent on each.

The result is a local minimizer of a finer problem. It has the declared constraints and boundary
conditions, but no `bound` or `ball`: those served the relaxation of the coarse problem.
"""

import functools
from collections.abc import Iterator

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.errors import InputError
from minorant.discretize.elements.assembly import structured_problem
from minorant.discretize.elements.problem import ElementProblem
from minorant.numerics.local.descent import descend
from minorant.numerics.local.problem import FAR


def refinements(coarse: ElementProblem, point: Floats) -> Iterator[tuple[ElementProblem, Floats]]:
    """The problem on successively halved meshes, each with the local minimizer that is reached."""
    while True:
        method = coarse.method
        fine = ElementProblem(coarse.problem, method, method.space(coarse.space.mesh.refined()))
        form = structured_problem(fine, limited=False)
        reached = descend(form, form.completed(_carried(coarse, point, fine)))
        if reached is None:
            raise InputError("descent found no feasible point")
        if np.abs(reached).max(initial=0) >= FAR:
            raise InputError("without the limit on the degrees of freedom, descent ran away")
        coarse, point = fine, reached
        yield coarse, point


def _carried(coarse: ElementProblem, point: Floats, fine: ElementProblem) -> Floats:
    """The same fields and variables as a point of the finer problem."""
    fields = zip(coarse.spaces, coarse.dofs(point), fine.spaces, strict=True)
    dofs = np.array([new.interpolate(functools.partial(old.at, u)) for old, u, new in fields])
    return np.append(dofs[fine.dof_unknowns >= 0], point[coarse.free_count : coarse.size])
