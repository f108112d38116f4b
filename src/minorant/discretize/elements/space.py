"""A finite-element space for one scalar field."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from minorant.core.arrays import Booleans, Floats, Integers, groups
from minorant.core.solution import FieldSolution
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.quadrature import simplex_rule

#: A field's derivative of the given orders at points (count, dimension).
Derivatives = Callable[[Floats, tuple[int, ...]], Floats]
_CHUNK = 1 << 17  # points at which the basis is tabulated at once


class Space(ABC):
    """Each degree of freedom is a derivative of the field, perhaps of order 0, at a point."""

    mesh: Mesh
    degree: int  #: of the polynomial pieces
    smoothness: int  #: the highest derivative that is continuous across cells
    cell_dofs: Integers  #: (cells, local)
    dof_points: Floats  #: (size, dimension)
    dof_orders: Integers  #: (size, dimension), the differentiations along each axis
    #: (boundary facets, some): the degrees of freedom on each row of `mesh.boundary`
    facet_dofs: Integers
    nodes: Floats  #: the reference points that carry degrees of freedom

    @property
    def size(self) -> int:
        return len(self.dof_points)

    @functools.cached_property
    def on_boundary(self) -> Booleans:
        return np.isin(np.arange(self.size), self.facet_dofs)

    @abstractmethod
    def tabulate(
        self, orders: tuple[int, ...], reference: Floats, cells: Integers | slice = slice(None)
    ) -> Floats:
        """A derivative of the local basis, (cells, points, local).

        `reference` is (1, points, dimension), or has its own points for each of `cells`.
        """

    @abstractmethod
    def solution(self, dofs: Floats) -> FieldSolution:
        """The field with these degrees of freedom, as the user sees it."""

    @abstractmethod
    def sites(self, order: int, equality: bool) -> Floats:
        """The reference points at which a pointwise constraint with such derivatives is enforced.

        An equality in a derivative that jumps between cells is collocated inside them. On both
        sides of a facet it would forbid the jump, and leave too few functions to converge.
        """

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        """Reference points, and weights that sum to 1, exact for pieces of this degree."""
        return simplex_rule(self.mesh.dimension, degree)

    def sample(self, dofs: Floats, orders: tuple[int, ...], reference: Floats) -> Floats:
        """A derivative of a field at the same reference points in every cell: (cells, points)."""
        stride, local = max(1, _CHUNK // len(reference)), dofs[self.cell_dofs][:, :, None]
        chunks = (slice(start, start + stride) for start in range(0, len(local), stride))
        return np.concatenate(
            [(self.tabulate(orders, reference[None], c) @ local[c])[:, :, 0] for c in chunks]
        )

    def at(self, dofs: Floats, points: Floats, orders: tuple[int, ...] | None = None) -> Floats:
        """A field or its derivative at any points (count, dimension)."""
        if not len(points):
            return np.empty(0)
        cells, reference = self.mesh.locate(points)
        basis = self.tabulate(orders or (0,) * self.mesh.dimension, reference[:, None], cells)
        return (basis[:, 0] * dofs[self.cell_dofs[cells]]).sum(axis=1)

    def interpolant(self, dofs: Floats) -> "functools.partial[Floats]":
        return functools.partial(self.at, dofs)

    def interpolate(self, field: Derivatives) -> Floats:
        """The degrees of freedom of a smooth enough function."""
        dofs = np.empty(self.size)
        for alike in groups(self.dof_orders):
            dofs[alike] = field(self.dof_points[alike], tuple(self.dof_orders[alike[0]].tolist()))
        return dofs


class VertexSpace(Space):
    """The degrees of freedom are the value and then the gradient, vertex by vertex."""

    degree = 3
    smoothness = 1

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, each = mesh, mesh.dimension + 1
        self.nodes = np.eye(each)[:, 1:]
        distinct, numbers = mesh.joined(mesh.points)
        #: (vertices, 1 + dimension)
        self.vertex_dofs = each * numbers[:, None] + np.arange(each)
        self.cell_dofs = self.vertex_dofs[mesh.cells].reshape(-1, each**2)
        self.facet_dofs = self.vertex_dofs[mesh.boundary].reshape(-1, each * mesh.dimension)
        self.dof_points = distinct.repeat(each, axis=0)
        self.dof_orders = np.tile(self.nodes.astype(np.int64), (len(distinct), 1))

    def gradients(self, dofs: Floats) -> Floats:
        """At the mesh's points, (vertices, dimension)."""
        return dofs[self.vertex_dofs[:, 1:]]

    def solution(self, dofs: Floats) -> FieldSolution:
        mesh, values = self.mesh, dofs[self.vertex_dofs[:, 0]]
        return FieldSolution(
            mesh.points, values, mesh.cells, self.gradients(dofs), self.interpolant(dofs)
        )
