"""Essential boundary conditions, as fixed degrees of freedom.

A condition is imposed at each boundary node at which its `where` holds, and at all nodes of each
boundary facet inside which it holds. So an open part of the boundary acts as its closure does.
"""

import numpy as np
import sympy

from minorant.core.arrays import Booleans
from minorant.core.errors import InputError, NotApplicable, brief
from minorant.discretize.elements.geometry import Geometry
from minorant.discretize.elements.space import Space
from minorant.discretize.elements.traces import Part, Prescribed, fix_slopes
from minorant.model.constraints import Fix
from minorant.model.declaration import Declaration
from minorant.model.parts import MeshPart
from minorant.model.shapes import MeshFile

#: A facet is tested at its centre, and these shares of the way from there to each corner.
RIM, CORE = sympy.Rational(999, 1000), sympy.Rational(3, 5)


def prescribe(problem: Declaration, space: Space, geometry: Geometry) -> list[Prescribed]:
    """What the boundary conditions make of each field."""
    parts, warnings = [], []
    for condition in problem.boundary:
        dofs, facets, own = _where(condition, geometry, space)
        parts += [Part(condition, *given, dofs, facets, geometry) for given in condition.values]
        warnings += own
    return [
        _field([part for part in parts if part.jet.field == field], space, tuple(warnings))
        for field in problem.fields
    ]


def facets_where(
    where: sympy.Basic, geometry: Geometry, needed_by: object = None
) -> tuple[Booleans, bool]:
    """The boundary facets inside which a condition holds, and whether it ends inside another."""
    mesh = geometry.mesh
    corners = mesh.points[mesh.boundary]
    centres = corners.mean(axis=1, keepdims=True)
    rim, core = (
        geometry.holds(where, centres + float(t) * (corners - centres)) for t in (RIM, CORE)
    )
    facets = rim.all(axis=1) & core.all(axis=1) & geometry.holds(where, centres[:, 0])
    if isinstance(geometry.domain, MeshFile) and not where.has(MeshPart):
        # Its facets may be chords of a curve, such as x^2 + y^2 == 1, that holds only their ends.
        facets |= geometry.holds(where, corners).all(axis=1)
    if needed_by is not None and not facets.any():
        raise InputError(
            f"{brief(where)} holds on no whole facet of the boundary",
            "Check the condition, or refine the mesh.",
            about=needed_by,
        )
    return facets, bool((core.any(axis=1) & ~facets).any())


def _where(
    condition: Fix, geometry: Geometry, space: Space
) -> tuple[Booleans, Booleans, list[str]]:
    """The degrees of freedom and the boundary facets of a condition, and warnings."""
    if not len(space.mesh.boundary):
        raise InputError(
            "a torus has no boundary",
            "Remove this condition, or use an interval, a rectangle or a box.",
            about=condition,
        )
    facets, partial = facets_where(condition.where, geometry)
    dofs = space.on_boundary.copy()
    dofs[dofs] = geometry.holds(condition.where, space.dof_points[dofs])
    dofs[space.facet_dofs[facets]] = True
    if not dofs.any():
        raise InputError(
            "this boundary condition holds at no node of the boundary",
            "Check the part after where, or refine the mesh.",
            about=condition,
        )
    part, warnings = f"The part of the boundary where {brief(condition.where)}", []
    if partial:
        warnings.append(
            f"{part} ends between two nodes. Its condition ends at the last one inside."
        )
    elif not space.smoothness and dofs.sum() > len(np.unique(space.facet_dofs[facets])):
        warnings.append(
            f"{part} holds nodes but not the boundary between them. A condition at single points "
            "loses its effect on finer meshes."
        )
    return dofs, facets, warnings


def _field(parts: list[Part], space: Space, warnings: tuple[str, ...]) -> Prescribed:
    """Where two conditions disagree at a node, such as a corner, the later one holds."""
    fixed, author = np.full(space.size, np.nan), np.full(space.size, -1)
    stated, radii = np.zeros(space.size, dtype=bool), np.zeros(space.size)
    for number, part in enumerate(parts):
        dofs = np.flatnonzero(part.dofs & (space.dof_orders == part.jet.orders).all(axis=1))
        if not len(dofs):
            raise NotApplicable(
                f"these elements cannot fix {part.jet} on the boundary",
                "A condition on a derivative as high as the integrand's is natural: leave it out, "
                "or put its work into the energy.",
                about=part.condition,
            )
        wanted, errors = part.geometry.values(part.value, space.dof_points[dofs])
        # A node that belongs only to the closure of a part yields to a condition that names it.
        named = part.geometry.holds(part.condition.where, space.dof_points[dofs])
        scale = max(np.abs(wanted).max(), np.nanmax(np.abs(fixed[dofs]), initial=0))
        differs = np.abs(fixed[dofs] - wanted) > 1e-10 * scale + errors + radii[dofs]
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
        radii[dofs[taken]] = errors[taken]
        stated[dofs] |= named
    if not np.isnan(fixed).any():
        warnings += (
            f"Boundary conditions fix all of {parts[0].jet.field.name} on this mesh. Refine it.",
        )
    prescribed = Prescribed(space, fixed, radii, warnings=warnings)
    planar_slopes = space.smoothness and space.mesh.dimension == 2
    return fix_slopes(prescribed, parts) if parts and planar_slopes else prescribed
