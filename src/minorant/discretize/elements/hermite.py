"""Cubic Hermite elements on an interval.

They are written in local coordinates, because scikit-fem's lose digits on fine meshes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial as series

from minorant.arrays import Floats, Integers
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.method import ElementMethod
from minorant.discretize.elements.space import Space
from minorant.methods import register
from minorant.solution import FieldSolution

# Columns: the basis for u(0), u'(0), u(1), u'(1). Rows: the powers of t from 0 to 3.
BASIS = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]], dtype=float).T


@register
@dataclass(frozen=True, kw_only=True)
class Hermite(ElementMethod):
    """Cubics with a continuous slope, for second derivatives in one dimension."""

    name = "hermite"
    rank = 31
    derivatives = 2
    dimensions = (1,)

    def space(self, mesh: Mesh) -> Space:
        return HermiteSpace(mesh)


class HermiteSpace(Space):
    """Vertex v has the value as degree of freedom 2v, and the slope as 2v + 1."""

    degree = 3
    nodes = np.array([[0.0], [1.0]])

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.cell_dofs = (2 * mesh.cells[:, :, None] + np.arange(2)).reshape(-1, 4)
        self.dof_points = mesh.points.repeat(2, axis=0)
        self.dof_orders = np.tile([[0], [1]], (len(mesh.points), 1))
        self.on_boundary = np.isin(np.arange(self.size) // 2, mesh.boundary)

    def tabulate(
        self, orders: tuple[int, ...], reference: Floats, cells: Integers | slice = slice(None)
    ) -> Floats:
        (order,) = orders
        table = series.polyval(reference, series.polyder(BASIS, order), tensor=False)
        return table * self.mesh.edges[cells] ** (np.array([0.0, 1, 0, 1]) - order)

    def solution(self, dofs: Floats) -> FieldSolution:
        mesh = self.mesh
        return FieldSolution(
            mesh.points, dofs[::2], mesh.cells, dofs[1::2, None], self.interpolant(dofs)
        )


hermite = Hermite
