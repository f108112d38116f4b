"""Continuous Lagrange elements of degree 1 and 2."""

from dataclasses import dataclass

import numpy as np
import skfem

from minorant.arrays import Floats, Integers, unique_rows
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.method import ElementMethod
from minorant.discretize.elements.space import Space
from minorant.errors import NotApplicable
from minorant.methods import option, register, whole
from minorant.solution import FieldSolution

_ELEMENTS = {
    (1, 1): skfem.ElementLineP1,
    (1, 2): skfem.ElementLineP2,
    (2, 1): skfem.ElementTriP1,
    (2, 2): skfem.ElementTriP2,
    (3, 1): skfem.ElementTetP1,
}
# The simplices into which a quadratic element's nodes cut its cell, for drawing.
_PIECES = {1: [[0, 2], [2, 1]], 2: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]}


@register
@dataclass(frozen=True, kw_only=True)
class Lagrange(ElementMethod):
    """Continuous piecewise polynomials, for integrands with first derivatives."""

    name = "lagrange"
    rank = 30
    derivatives = 1

    degree: int = option(1, whole(1, 2))

    def space(self, mesh: Mesh) -> Space:
        if (mesh.dimension, self.degree) not in _ELEMENTS:
            raise NotApplicable("lagrange is linear in three dimensions", "Use degree = 1.")
        return LagrangeSpace(mesh, self.degree)


class LagrangeSpace(Space):
    """The degrees of freedom are the values at the nodes, in lexical order of position."""

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh, self.degree = mesh, degree
        self._element = _ELEMENTS[mesh.dimension, degree]()
        self.nodes = self._element.doflocs
        # A node is the midpoint of two vertices, which may be the same one.
        inside = np.column_stack([1 - self.nodes.sum(axis=1), self.nodes]) > 0
        corners = [np.flatnonzero(row)[[0, -1]] for row in inside]
        ends, ranks = unique_rows(np.sort(mesh.cells[:, corners].reshape(-1, 2), axis=1))
        points = mesh.points[ends].mean(axis=1)
        order = np.lexsort(points.T[::-1])
        self.dof_points = points[order]
        self.cell_dofs = np.argsort(order)[ranks].reshape(len(mesh.cells), -1)
        self.dof_orders = np.zeros(points.shape, dtype=np.int64)
        codes = np.array([len(mesh.points), 1])
        outer = mesh.boundary[:, :, None] * codes[0] + mesh.boundary[:, None, :]
        self.on_boundary = np.isin(ends[order] @ codes, outer)

    def tabulate(
        self, orders: tuple[int, ...], reference: Floats, cells: Integers | slice = slice(None)
    ) -> Floats:
        inverses, local = self.mesh.inverses[cells], len(self.nodes)
        flat = reference.reshape(-1, self.mesh.dimension).T
        values, slopes = zip(*(self._element.lbasis(flat, k) for k in range(local)), strict=True)
        if not any(orders):
            table = np.transpose(values).reshape(*reference.shape[:2], local)
            return np.broadcast_to(table, (len(inverses), *table.shape[1:]))
        table = np.transpose(slopes).reshape(*reference.shape, local)
        return (inverses[:, None, None, orders.index(1)] @ table)[:, :, 0]

    def solution(self, dofs: Floats) -> FieldSolution:
        dimension = self.mesh.dimension
        cells = self.cell_dofs if self.degree == 1 else self.cell_dofs[:, _PIECES[dimension]]
        return FieldSolution(
            self.dof_points, dofs, cells.reshape(-1, dimension + 1), None, self.interpolant(dofs)
        )


lagrange = Lagrange
