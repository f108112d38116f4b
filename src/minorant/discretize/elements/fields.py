"""The fields of a problem on one mesh: their spaces, boundary values and unknowns."""

import functools
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import Floats, Integers
from minorant.discretize.elements.boundary import prescribe
from minorant.discretize.elements.geometry import Geometry
from minorant.discretize.elements.space import Space
from minorant.model.declaration import Declaration
from minorant.model.jets import Jet


class Fields:
    """A point holds the free degrees of freedom, field by field, and then the variables."""

    def __init__(self, problem: Declaration, space: Space) -> None:
        assert problem.domain is not None
        self.problem, self.geometry = problem, Geometry(problem.domain, space.mesh)
        fields = prescribe(problem, space, self.geometry)
        #: The numbering and the mesh that all fields share.
        self.space = space
        #: Each field's own space, in which slopes on the boundary may point other ways.
        self.spaces = tuple(field.space for field in fields)
        #: For each field, the equations that its boundary conditions set between free unknowns.
        self.edge_equations = tuple(field.edge_equations for field in fields)
        self.boundary_warnings = tuple(dict.fromkeys(w for field in fields for w in field.warnings))
        #: (fields, space.size): the prescribed values, and NaN for each free degree of freedom.
        self.fixed = np.array([field.fixed for field in fields])
        self.fixed_radii = np.array([field.radii for field in fields])
        free = np.isnan(self.fixed)
        self.free_count = int(free.sum())
        #: Each degree of freedom's index in a point, or -1 if it is prescribed.
        self.dof_unknowns: Integers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
        self.size = self.free_count + len(problem.variables)

    @functools.cached_property
    def cell_unknowns(self) -> Integers:
        """`dof_unknowns` for each cell's degrees of freedom, field after field."""
        return np.hstack(list(self.dof_unknowns[:, self.space.cell_dofs]))

    def dofs(self, point: Floats) -> Floats:
        """All degrees of freedom, (fields, space.size)."""
        return np.where(
            self.dof_unknowns >= 0, np.append(point, 0.0)[self.dof_unknowns], self.fixed
        )

    def row(self, jet: Jet) -> int:
        """The row of a jet's field in `fixed`, `dof_unknowns` and `dofs`."""
        return self.problem.fields.index(jet.field)

    def coordinates(self, reference: Floats) -> dict[sympy.Basic, Any]:
        """Each coordinate at the same reference points in every cell: (cells, points)."""
        return self.geometry.coordinates(self.space.mesh.positions(reference))
