"""Essential boundary conditions, as fixed degrees of freedom.

A condition is imposed at each boundary node at which its `where` holds, and at all nodes of each
boundary facet inside which it holds. So an open part of the boundary acts as its closure does.
"""

import numpy as np
import sympy

from minorant.arrays import Booleans, Floats
from minorant.discretize.elements.space import Space
from minorant.discretize.elements.traces import Part, Prescribed, at_points, fix_slopes
from minorant.errors import InputError, NotApplicable
from minorant.model.constraints import Fix
from minorant.model.declaration import Declaration
from minorant.model.numeric import evaluate, evaluate_finite


def prescribe(problem: Declaration, space: Space) -> list[Prescribed]:
    """What the boundary conditions make of each field."""
    parts, warnings = [], []
    for condition in problem.boundary:
        dofs, facets, ragged = _where(condition, problem, space)
        parts += [Part(condition, jet, value, dofs, facets) for jet, value in condition.values]
        if ragged:
            warnings.append(
                f"The part of the boundary where {condition.where} ends between two nodes. The "
                "condition was imposed up to the last node inside it."
            )
    return [
        _field([part for part in parts if part.jet.field == field], space, tuple(warnings))
        for field in problem.fields
    ]


def _where(condition: Fix, problem: Declaration, space: Space) -> tuple[Booleans, Booleans, bool]:
    """The degrees of freedom and the facets of a condition, and whether it ends inside a facet."""
    mesh = space.mesh
    assert problem.domain is not None
    if not len(mesh.boundary):
        raise InputError(
            "a torus has no boundary",
            "Remove this condition, or use an interval, a rectangle or a box.",
            about=condition,
        )
    coordinates = problem.domain.coordinates
    slack = 1e-9 * float(np.ptp(mesh.points, axis=0).min())

    def holds(points: Floats, part: sympy.Basic = condition.where) -> Booleans:
        return evaluate(part, at_points(coordinates, mesh.onto_boundary(points)), slack)

    corners = mesh.points[mesh.boundary]
    centres = corners.mean(axis=1, keepdims=True)
    rim, core = (holds(centres + t * (corners - centres)) for t in (0.999, 0.6))
    facets = rim.all(axis=1) & core.all(axis=1) & holds(centres[:, 0])
    dofs = space.on_boundary.copy()
    dofs[dofs] = holds(space.dof_points[dofs])
    dofs[space.facet_dofs[facets]] = True
    if not dofs.any():
        raise InputError(
            "this boundary condition holds at no node of the boundary",
            "Check the part after where, or refine the mesh.",
            about=condition,
        )
    return dofs, facets, bool((core.any(axis=1) & ~facets).any())


def _field(parts: list[Part], space: Space, warnings: tuple[str, ...]) -> Prescribed:
    """Where two conditions disagree at a node, such as a corner, the later one holds."""
    fixed, author = np.full(space.size, np.nan), np.full(space.size, -1)
    stated = np.zeros(space.size, dtype=bool)
    for number, part in enumerate(parts):
        dofs = np.flatnonzero(part.dofs & (space.dof_orders == part.jet.orders).all(axis=1))
        if not len(dofs):
            raise NotApplicable(
                f"these elements cannot fix {part.jet} on the boundary",
                "A condition on a derivative as high as the integrand's is natural: leave it out, "
                "or put its work into the energy.",
                about=part.condition,
            )
        places = at_points(part.jet.field.args, space.dof_points[dofs])
        wanted = evaluate_finite(part.value, places)
        # A node that belongs only to the closure of a part yields to a condition that names it.
        named = evaluate(
            part.condition.where, places, 1e-9 * np.ptp(space.mesh.points, axis=0).min()
        )
        scale = max(np.abs(wanted).max(), np.nanmax(np.abs(fixed[dofs]), initial=0))
        differs = np.abs(fixed[dofs] - wanted) > 1e-10 * scale + 1e-14
        if differs.any():
            clash = dofs[differs & named & stated[dofs]]
            if len(clash) and (
                space.mesh.dimension == 1 or np.isin(author, author[clash]).sum() == len(clash)
            ):
                raise InputError(
                    f"this condition contradicts an earlier one on {part.jet}",
                    "Keep one, or confine each to its part with where.",
                    about=part.condition,
                )
            warnings += (
                f"Two boundary conditions on {part.jet} disagree at {differs.sum()} of the nodes, "
                "so the energy may grow without limit on finer meshes. Where both name a node, "
                "the later one holds.",
            )
        taken = named | ~stated[dofs]
        fixed[dofs[taken]], author[dofs[taken]] = wanted[taken], number
        stated[dofs] |= named
    prescribed = Prescribed(space, fixed, warnings=warnings)
    planar_slopes = space.smoothness and space.mesh.dimension == 2
    return fix_slopes(prescribed, parts) if parts and planar_slopes else prescribed
