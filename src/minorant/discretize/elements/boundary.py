"""Essential boundary conditions, as fixed degrees of freedom."""

import numpy as np

from minorant.arrays import Floats
from minorant.discretize.elements.space import Space
from minorant.errors import InputError, NotApplicable
from minorant.model.declaration import Declaration
from minorant.model.numeric import evaluate, evaluate_finite


def fixed_values(problem: Declaration, space: Space) -> tuple[Floats, tuple[str, ...]]:
    """Each field's prescribed degrees of freedom, NaN where free: (fields, size); and warnings.

    Where two conditions disagree at a node, such as a corner, the later one holds.
    """
    assert problem.domain is not None
    fixed = np.full((len(problem.fields), space.size), np.nan)
    author = np.full(fixed.shape, -1)
    coordinates = problem.domain.coordinates
    everywhere = dict(zip(coordinates, space.dof_points.T, strict=True))
    slack = 1e-9 * float(np.ptp(space.mesh.points, axis=0).min())
    warnings = []
    for number, condition in enumerate(problem.boundary):
        chosen = space.on_boundary & evaluate(condition.where, everywhere, slack)
        if not chosen.any():
            raise InputError(
                "this boundary condition holds at no node of the boundary",
                "Check the part after where, or refine the mesh.",
                about=condition,
            )
        for jet, value in condition.values:
            dofs = np.flatnonzero(chosen & (space.dof_orders == jet.orders).all(axis=1))
            if not len(dofs):
                raise NotApplicable(
                    f"these elements cannot fix {jet} on the boundary", about=condition
                )
            row = problem.fields.index(jet.field)
            wanted = evaluate_finite(
                value, dict(zip(coordinates, space.dof_points[dofs].T, strict=True))
            )
            clash = dofs[np.abs(fixed[row, dofs] - wanted) > 1e-10 * (1 + np.abs(wanted))]
            if len(clash):
                if space.mesh.dimension == 1 or (author[row] == author[row, clash[0]]).sum() == len(
                    clash
                ):
                    raise InputError(
                        f"this condition contradicts an earlier one on {jet}",
                        "Keep one, or confine each to its part with where.",
                        about=condition,
                    )
                warnings.append(
                    f"Two boundary conditions on {jet} disagree at {len(clash)} of the nodes; "
                    "the later one holds there."
                )
            fixed[row, dofs], author[row, dofs] = wanted, number
    return fixed, tuple(warnings)
