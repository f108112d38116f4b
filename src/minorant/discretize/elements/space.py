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

    def in_pieces(self, barycentric: Floats) -> Floats:
        """The same points of each polynomial piece of a cell, as reference points."""
        return barycentric[:, 1:]

    def roundings(self, order: int) -> float:
        """The error in `tabulate`, in units of machine epsilon times a function's largest size."""
        return 1 if order == self.degree else 2 * self.degree

    def sample(
        self,
        dofs: Floats,
        orders: tuple[int, ...],
        reference: Floats,
        cells: Integers | None = None,
    ) -> Floats:
        """A derivative of a field at the same reference points in `cells`: (cells, points)."""
        cells = np.arange(len(self.cell_dofs)) if cells is None else cells
        chunks = np.array_split(
            cells, 1 + min(len(cells) * len(reference) // _CHUNK, len(cells) - 1)
        )
        tables = ((self.tabulate(orders, reference[None], c), self.cell_dofs[c]) for c in chunks)
        return np.concatenate([(table @ dofs[own][:, :, None])[:, :, 0] for table, own in tables])

    def differenced(
        self, field: Callable[[Floats], Floats], points: Floats, orders: tuple[int, ...]
    ) -> Floats:
        """A function's values, or a first derivative by differences that stay inside the mesh."""
        if not any(orders):
            return field(points)
        cells, step = self.mesh.locate(points)[0], 1e-6
        corners = self.mesh.points[self.mesh.cells[cells]]
        near = points[:, None] + step * (corners - points[:, None])
        values = field(near.reshape(-1, self.mesh.dimension)).reshape(near.shape[:2])
        rises = (values[:, 1:] - values[:, :1]) / step
        return (self.mesh.inverses[cells, orders.index(1)] * rises).sum(axis=1)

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
